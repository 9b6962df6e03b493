"""Finding the times and the numbers in a frame."""

from typing import Any

import numpy as np
import polars as pl

from tickwatch.arrays import F64, I64
from tickwatch.errors import InputError, quoted
from tickwatch.tables.table import Table, Text
from tickwatch.times import END_OF_TIME, epoch_unit, parse_time

TIME_NAMES = ("timestamp", "datetime", "time", "date", "ts", "_time", "date_time", "time_stamp")
MISSING = ["", "nan", "na", "n/a", "null", "none"]
_LOOKS_LIKE_A_DATE = r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}($|[ T])"


def from_frame(frame: pl.DataFrame, source: str) -> Table:
    clock = _time_column(frame)
    columns: dict[str, F64] = {}
    text: dict[str, Text] = {}
    for column in frame.drop(clock or []):
        numbers = _numbers(column, source)
        if isinstance(numbers, Text):
            text[column.name] = numbers
        else:
            columns[column.name] = numbers
    times = None if clock is None else _times(frame[clock], source)
    return Table(source, frame.height, times, columns, text)


def from_array(array: np.ndarray[Any, Any], source: str) -> Table:
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise InputError(f"{source} must hold numbers, with a row for each tick")
    values = np.asarray(array[:, None] if array.ndim == 1 else array, np.float64)
    columns = {f"sensor{index + 1}": column for index, column in enumerate(values.T)}
    return Table(source, len(values), None, columns, named=False)


def from_pandas(frame: Any) -> Table:
    """By way of numpy, since polars' own conversion needs pyarrow."""
    if frame.index.dtype.kind == "M" or str(frame.index.name).lower() in TIME_NAMES:
        frame = frame.reset_index()
    refuse_repeated_names([str(name) for name in frame.columns], "the table")
    columns = []
    for name, column in frame.items():
        if column.dtype.kind == "M":
            values = column.to_numpy(dtype="datetime64[us]")
        elif column.dtype.kind in "biuf":
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = column.astype("string").to_numpy(dtype=object, na_value="").tolist()
        columns.append(pl.Series(str(name), values))
    return from_frame(pl.DataFrame(columns), "the table")


def refuse_repeated_names(names: list[str], source: str) -> None:
    if len(set(names)) < len(names):
        name = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{source} has two columns named {quoted(name)}; rename one")


def _time_column(frame: pl.DataFrame) -> str | None:
    by_name = {name.lower(): name for name in frame.columns}
    named = [by_name[name] for name in TIME_NAMES if name in by_name]
    dated = [column.name for column in frame if _holds_dates(column)]
    return next(iter([name for name in named if name in dated] + dated + named), None)


def _holds_dates(column: pl.Series) -> bool:
    if column.dtype == pl.String:
        sample = column.head(100).drop_nulls().str.strip_chars()
        return bool(sample.str.contains(_LOOKS_LIKE_A_DATE).any())
    return column.dtype in (pl.Datetime, pl.Date)


def _times(column: pl.Series, source: str) -> I64:
    if column.dtype in (pl.Datetime, pl.Date):
        micros = column.dt.epoch("us")
    else:
        numbers = column.cast(pl.Float64, strict=False)
        if numbers.null_count() < len(column) / 2:
            unit = epoch_unit(float(np.nanmedian(numbers.to_numpy())))
            micros = (numbers * unit).round().cast(pl.Int64, strict=False)
        else:
            return _iso_times(column, source)
    bad = (~micros.is_between(0, END_OF_TIME - 1)).fill_null(True).arg_true()
    if len(bad):
        raise InputError(
            f"{_place(column, bad[0], source)}: {quoted(column[bad[0]])} is not a time "
            "from 1970 on; mend or remove that row"
        )
    return np.array(micros.to_numpy(), np.int64)


def _iso_times(column: pl.Series, source: str) -> I64:
    times = np.empty(len(column), np.int64)
    for row, text in enumerate(column.cast(pl.String).str.strip_chars().fill_null("")):
        try:
            times[row] = parse_time(text)
        except InputError as error:
            raise InputError(f"{_place(column, row, source)}: {error}") from None
    return times


def _numbers(column: pl.Series, source: str) -> F64 | Text:
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
        return column.cast(pl.Float64).to_numpy()
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return Text(
            f"{source}: column {quoted(column.name)} does not hold numbers", throughout=True
        )
    numbers = column.cast(pl.String).cast(pl.Float64, strict=False)
    if numbers.null_count() == column.null_count():
        return numbers.to_numpy()
    words = column.cast(pl.String).str.strip_chars().str.to_lowercase()
    numbers = words.replace({"true": "1", "false": "0"}).cast(pl.Float64, strict=False)
    bad = (numbers.is_null() & ~words.is_in(MISSING)).fill_null(False).arg_true()
    if not len(bad):
        return numbers.to_numpy()
    complaint = (
        f"{_place(column, bad[0], source)}: {quoted(column[bad[0]])} is not a number; "
        "write a number with a decimal point, or leave the cell empty"
    )
    # Values such as "1,5" and "20 °C" are numbers written another way, and must not pass as words.
    digits = words.str.contains(r"^[-+]?[\d.,]*\d").sum()
    return Text(complaint, throughout=digits <= len(column) / 20)


def _place(column: pl.Series, row: int, source: str) -> str:
    return f"{source}, data row {row + 1}, column {quoted(column.name)}"
