"""Runs with labelled faults. They are for evaluation, and for the one threshold that asks."""

import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from tickwatch.arrays import Flags
from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.tables import ReadOptions, Table, TableLike, as_table

FAULTS_FILE = "faults.csv"


@dataclass(frozen=True)
class Fault:
    first: int
    last: int
    """Rows, counted from 0. Both are part of the fault."""
    sensors: Sequence[str] = ()

    @property
    def rows(self) -> slice:
        return slice(self.first, self.last + 1)


@dataclass(frozen=True)
class Run:
    table: TableLike
    faults: Sequence[Fault]

    def truth(self, rows: int) -> Flags:
        faulty = np.zeros(rows, np.bool_)
        for fault in self.faults:
            if not 0 <= fault.first <= fault.last < rows:
                raise InputError(
                    f"a fault in rows {fault.first} to {fault.last} does not fit "
                    f"{as_table(self.table).source}, which has rows 0 to {rows - 1}"
                )
            faulty[fault.rows] = True
        return faulty


def spans(flags: Flags) -> list[tuple[int, int]]:
    """The first and the one-past-last row of each run of true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def read_runs(
    paths: Sequence[str | os.PathLike[str]],
    faults: str | os.PathLike[str] | None = None,
    label: str | None = None,
    options: ReadOptions | None = None,
) -> list[Run]:
    """Labels come from the column `label`, the file `faults`, or the `faults.csv` beside each run.

    A folder stands for its CSV files, other than `train.csv` and `faults.csv`.
    """
    runs = []
    files = [file for given in paths for file in _files(Path(given))]
    for path in files:
        table = as_table(path, options)
        if label:
            runs.append(Run(table, _from_column(table, label)))
            continue
        file = Path(faults or path.with_name(FAULTS_FILE))
        listed = _from_file(file)
        _refuse_misspelt([run for run, _ in listed], file, files)
        runs.append(Run(table, [fault for run, fault in listed if run in (path.stem, path.name)]))
    return runs


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = sorted(f for f in path.glob("*.csv") if f.name not in ("train.csv", FAULTS_FILE))
    if not files:
        raise InputError(f"{path} holds no runs; give CSV files, or a folder that has some")
    return files


def _from_column(table: Table, label: str) -> list[Fault]:
    if label not in table.names:
        hint = suggestion(label, table.names)
        raise InputError(f"{table.source} has no label column {quoted(label)}; {hint}")
    return [Fault(first, end - 1) for first, end in spans(table.select([label])[:, 0] > 0)]


def _from_file(file: Path) -> list[tuple[str, Fault]]:
    """Each fault with the name of its run."""
    try:
        with file.open(newline="", encoding="utf-8-sig") as lines:
            return [(row["run"].strip(), _fault(row)) for row in csv.DictReader(lines)]
    except OSError as error:
        raise InputError(
            f"cannot read the labels {file}: {error.strerror}; give --faults FILE or --label COLUMN"
        ) from None
    except (AttributeError, KeyError, ValueError, TypeError, csv.Error):
        raise InputError(
            f"{file} is not a list of faults; it needs the columns run, first and last, "
            "with rows counted from 0"
        ) from None


def _refuse_misspelt(names: Sequence[str], file: Path, runs: Sequence[Path]) -> None:
    """The list may cover other runs. A name is misspelt if it is like a run's, and is no file's."""
    folders = {path.parent for path in [file, *runs]}
    files = [*runs, *(path for folder in folders for path in folder.glob("*"))]
    known = {path.stem for path in files} | {path.name for path in files}
    stems = {run.stem.casefold(): run.stem for run in runs}
    for name in sorted(set(names) - known):
        if close := get_close_matches(Path(name).stem.casefold(), stems, n=1):
            raise InputError(
                f"{file} has a fault in the run {quoted(name)}, and there is no such file; "
                f"did you mean {quoted(stems[close[0]])}? If not, take that line out"
            )


def _fault(row: dict[str, str]) -> Fault:
    return Fault(int(row["first"]), int(row["last"]), _names(row.get("sensors") or ""))


def _names(cell: str) -> list[str]:
    return cell.strip("|").split("|") if "|" in cell else cell.split()
