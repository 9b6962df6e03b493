"""Reading files, whose kind is told by their content and not by their name."""

import csv
import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np
import polars as pl

from tickwatch.errors import InputError
from tickwatch.tables.dates import AmbiguousOrder, unevenness
from tickwatch.tables.decoding import as_utf8
from tickwatch.tables.delimited import cut_off, read_delimited
from tickwatch.tables.frames import from_array, from_sheet
from tickwatch.tables.numbers import style_of
from tickwatch.tables.options import ReadOptions
from tickwatch.tables.records import is_json, read_records
from tickwatch.tables.rows import in_order, joined
from tickwatch.tables.sheets import Sheet
from tickwatch.tables.table import Table
from tickwatch.tables.workbooks import read_workbook

LARGE = 4 << 20
LARGEST_BODY = 128 << 20
LARGEST_FILE = 8 << 30
"""The most that a request's body, and a file, may unpack to."""

_DAMAGE = (
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    csv.Error,
    zipfile.BadZipFile,
    zlib.error,
    ValueError,
    EOFError,
    OSError,
    NotImplementedError,
)


def read_files(paths: Sequence[str | os.PathLike[str]], options: ReadOptions) -> Table:
    """One table from one or more files with the same columns, in order of time."""
    try:
        return _together(paths, options)
    except AmbiguousOrder:
        if len(paths) > 1 and (table := _settled_together(paths, options)):
            return table
        raise


def _together(paths: Sequence[str | os.PathLike[str]], options: ReadOptions) -> Table:
    tables = [_read(Path(path), options) for path in paths]
    table = tables[0] if len(tables) == 1 else joined(tables)
    return in_order(replace(table, files=[Path(path).name for path in paths]))


def _settled_together(
    paths: Sequence[str | os.PathLike[str]], options: ReadOptions
) -> Table | None:
    """A file for each day shows day against month only beside the others."""
    readings = []
    for order in ("dmy", "mdy"):
        with suppress(InputError):
            table = _together(paths, options.model_copy(update={"date_order": order}))
            note = f"the files together show the --date-order to be {order}"
            assert table.times is not None
            readings.append((unevenness(table.times), replace(table, notes=[*table.notes, note])))
    readings.sort(key=lambda reading: reading[0])
    if not readings:
        return None
    (least, best), *rivals = readings
    return best if all(2 * least < uneven for uneven, _ in rivals) else None


def read_bytes(content: bytes, name: str, options: ReadOptions | None = None) -> Table:
    """As a file with this content would be read. `name` is what messages call it."""
    with _as_input_error(name):
        return in_order(_table(content, name, options or ReadOptions(), LARGEST_BODY))


@contextmanager
def _as_input_error(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"cannot read {source} as a table ({cause}); export it again") from None


def _read(path: Path, options: ReadOptions) -> Table:
    try:
        with path.open("rb") as file:
            content = file.read(LARGE)
            sheet = _large_and_plain(path, content, options) if len(content) == LARGE else None
            if sheet is None:
                content += file.read()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with _as_input_error(str(path)):
        if sheet is not None:
            return from_sheet(sheet, str(path), options, [])
        return _table(content, str(path), options, LARGEST_FILE)


def _table(content: bytes, source: str, options: ReadOptions, largest: int) -> Table:
    notes: list[str] = []
    if content.startswith(b"\x1f\x8b"):
        content = _unpacked(content, source, largest)
    if content.startswith(b"\x93NUMPY"):
        table = from_array(_array(content), source, options)
    else:
        sheet = _sheet(content, source, options, notes, largest)
        table = from_sheet(sheet, source, options, notes)
    if not table.rows:
        raise InputError(f"{source} has no rows of data")
    return table


def _sheet(
    content: bytes, source: str, options: ReadOptions, notes: list[str], largest: int
) -> Sheet:
    if content.startswith(b"PAR1"):
        return Sheet(_parquet(content, source, largest))
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, source, options.sheet, notes, largest)
    text = as_utf8(content, source, options.encoding, notes)
    if is_json(text):
        return Sheet(read_records(text, source))
    return read_delimited(text, source, notes)


def _unpacked(content: bytes, source: str, largest: int) -> bytes:
    unpacked = io.BytesIO()
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
        while chunk := file.read(1 << 20):
            unpacked.write(chunk)
            if unpacked.tell() > largest:
                raise InputError(f"{source} unpacks to over {largest >> 20:,} MB; split it")
    return unpacked.getvalue()


def _array(content: bytes) -> np.ndarray:
    try:
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
    except (MemoryError, SyntaxError, TypeError, OverflowError, TokenError) as error:
        raise ValueError("its header is damaged") from error


def _parquet(content: bytes, source: str, largest: int) -> pl.DataFrame:
    scan = pl.scan_parquet(io.BytesIO(content))
    if 8 * scan.select(pl.len()).collect().item() * len(scan.collect_schema()) > largest:
        raise InputError(f"{source} unpacks to over {largest >> 20:,} MB; split it")
    return scan.collect()


def _large_and_plain(path: Path, start: bytes, options: ReadOptions) -> Sheet | None:
    """Reading every cell as text first takes several times the memory. So where the start of a
    large file shows plain numbers they are read as such, and any surprise falls back to text."""
    try:
        lines = start[: start.rindex(b"\n") + 1].decode("utf-8-sig").replace("\r\n", "\n")
        if options.encoding or "\0" in lines or is_json(start) or not path.is_file():
            return None
        notes: list[str] = []
        sheet = read_delimited(lines.encode(), str(path), notes)
        sample = sheet.frame
        separator = sheet.separator or ","
        header = next(csv.reader([lines.partition("\n")[0]], delimiter=separator))
        if notes or [name.strip() for name in header] != sample.columns or len(header) < 2:
            return None
        if style_of(sample, options, separator).ambiguous_points:
            return None
        with path.open("rb") as file:
            file.seek(-LARGE // 4, os.SEEK_END)
            if cut_off(file.read(), separator):
                return None
        schema = {column.name: _plain_type(column) for column in sample}
        scan = pl.scan_csv(path, separator=separator, schema=schema, glob=False)
        frame = scan.filter(pl.any_horizontal(pl.all().is_not_null())).collect(engine="streaming")
        # A total or a footer at the end has no digit where the first column's cells have one.
        if _starts_with_digit(sample.head(1)) != _starts_with_digit(frame.tail(1)):
            return None
        return replace(sheet, frame=frame)
    except _DAMAGE:
        return None


def _starts_with_digit(row: pl.DataFrame) -> bool:
    return bool(row.to_series().cast(pl.String).str.contains(r"^\s*-?\d").any())


def _plain_type(sample: pl.Series) -> type[pl.DataType]:
    numbers = sample.cast(pl.Float64, strict=False)
    exact = not (numbers.abs() > 2**53).any()  # nanoseconds since 1970 are not
    return pl.Float64 if exact and numbers.null_count() == sample.null_count() else pl.String
