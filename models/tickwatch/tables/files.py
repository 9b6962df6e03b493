"""Reading files: delimited text, Parquet and `.npy`."""

import codecs
import csv
import io
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from tickwatch.errors import InputError, listed, quoted
from tickwatch.tables.frames import from_array, from_frame, refuse_repeated_names
from tickwatch.tables.table import Table

SEPARATORS = ",;\t|"
LARGE = 4 << 20


def read_files(paths: Sequence[str | os.PathLike[str]]) -> Table:
    """One table from one or more files with the same columns, in order of time."""
    tables = [_read(Path(path)) for path in paths]
    table = tables[0] if len(tables) == 1 else _joined(tables)
    table = replace(table, files=[Path(path).name for path in paths])
    if table.times is None or (np.diff(table.times) >= 0).all():
        return table
    order = np.argsort(table.times, kind="stable")
    return replace(
        table,
        times=table.times[order],
        columns={name: column[order] for name, column in table.columns.items()},
        notes=[*table.notes, "the rows were put in order of time"],
    )


def _read(path: Path) -> Table:
    try:
        with path.open("rb") as file:
            content = file.read(LARGE)
            frame = _large_and_plain(path, content) if len(content) == LARGE else None
            content = content + file.read() if frame is None else b""
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        if frame is not None:
            table = from_frame(frame, str(path))
        elif content.startswith(b"\x93NUMPY"):
            table = from_array(np.load(io.BytesIO(content), allow_pickle=False), str(path))
        elif content.startswith(b"PAR1"):
            table = from_frame(pl.read_parquet(content), str(path))
        else:
            table = from_frame(_delimited(_utf8(content, path), path), str(path))
    except InputError:
        raise
    except (pl.exceptions.PolarsError, csv.Error, ValueError, EOFError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"cannot read {path} as a table ({cause}); export it again") from None
    if not table.rows:
        raise InputError(f"{path} has no rows of data")
    return table


def _large_and_plain(path: Path, start: bytes) -> pl.DataFrame | None:
    """Reading every cell as text first takes several times the memory. So where the start of a
    large file shows plain numbers they are read as such, and any surprise falls back to text."""
    try:
        lines = start[: start.rindex(b"\n") + 1].decode().encode()
        sample, first_line = _delimited(lines, path), lines[: lines.index(b"\n")].decode()
        header = next(csv.reader([first_line], delimiter=_separator(first_line)))
        if header != sample.columns or len(header) < 2 or not path.is_file():
            return None
        numeric = [
            c.name
            for c in sample
            if c.cast(pl.Float64, strict=False).null_count() == c.null_count()
        ]
        schema = {name: pl.Float64 if name in numeric else pl.String for name in header}
        scan = pl.scan_csv(path, separator=_separator(first_line), schema=schema, glob=False)
        return scan.filter(pl.any_horizontal(pl.all().is_not_null())).collect(engine="streaming")
    except (pl.exceptions.PolarsError, csv.Error, ValueError):
        return None


def _separator(first_line: str) -> str:
    return max(SEPARATORS, key=lambda mark: len(next(csv.reader([first_line], delimiter=mark))))


def _utf8(content: bytes, path: Path) -> bytes:
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text, Parquet or .npy; save it as CSV in UTF-8")
    return (text if "\n" in text else text.replace("\r", "\n")).lstrip("\r\n").encode()


def _delimited(content: bytes, path: Path) -> pl.DataFrame:
    first_line = io.BytesIO(content).readline().decode()
    if not first_line.strip():
        raise InputError(f"{path} is empty")
    separator = _separator(first_line)
    try:
        cells = pl.read_csv(content, separator=separator, has_header=False, infer_schema=False)
    except pl.exceptions.ComputeError as error:
        if "more fields" not in str(error):
            raise
        raise InputError(
            f"{path} has rows with more cells than its first line, {quoted(first_line.strip())}; "
            "the first line must name every column"
        ) from None
    header = [(cell or "").strip() for cell in cells.row(0)]
    as_numbers = pl.Series(header[1:] or header).cast(pl.Float64, strict=False)
    if not as_numbers.has_nulls() and (as_numbers % 1).sum():  # whole numbers can be names
        raise InputError(f"{path} starts with numbers; its first line must name the columns")
    names = [name or f"column{index + 1}" for index, name in enumerate(header)]
    refuse_repeated_names(names, str(path))
    frame = cells.slice(1).rename(dict(zip(cells.columns, names, strict=True)))
    if len(names) > 1:  # in a single column, an empty line is a missing value
        frame = frame.filter(pl.any_horizontal(pl.all().str.strip_chars() != ""))
    unnamed = [name for name, given in zip(names, header, strict=True) if not given]
    return frame.drop([name for name in unnamed if frame[name].is_null().all()])


def _joined(tables: list[Table]) -> Table:
    first = tables[0]
    for table in tables[1:]:
        if differing := set(table.names) ^ set(first.names):
            raise InputError(
                f"{first.source} and {table.source} differ in {listed(sorted(differing))}; "
                "give files with the same columns"
            )
        if (table.times is None) != (first.times is None):
            raise InputError(f"only one of {first.source} and {table.source} has a time column")
    text = {name: why for table in tables for name, why in table.text.items()}
    times = [table.times for table in tables if table.times is not None]
    return replace(
        first,
        source=f"{first.source} (with {len(tables) - 1} more)",
        rows=sum(table.rows for table in tables),
        times=np.concatenate(times) if times else None,
        columns={
            name: np.concatenate([table.columns[name] for table in tables])
            for name in first.columns
            if name not in text
        },
        text=text,
    )
