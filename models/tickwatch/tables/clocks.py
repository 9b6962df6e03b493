"""Finding the column, or the two columns, that hold a table's times."""

import re

import numpy as np
import polars as pl

from tickwatch.arrays import F64, I64, Flags
from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.tables.dates import LOOKS_LIKE_A_DATE, read_clock_times, read_dates
from tickwatch.tables.numbers import Style, read_column
from tickwatch.tables.places import Place, plain
from tickwatch.tables.table import Text
from tickwatch.tables.zones import to_utc
from tickwatch.times import DAY, END_OF_TIME, SECOND, epoch_unit

_NAMES = (
    "timestamp", "datetime", "time", "date", "ts", "timestring", "zeitstempel", "zeit", "datum",
    "uhrzeit", "fecha", "hora", "heure", "epoch", "unixtime", "epochtime", "unixtimestamp",
    "elapsed", "elapsedtime", "seconds",
)  # fmt: skip
"""Of a time column, the likeliest first."""
_DAYS = ("date", "datum", "fecha")
_UNITS = {"s": 1e6, "sec": 1e6, "seconds": 1e6, "ms": 1e3, "us": 1.0, "µs": 1.0, "ns": 1e-3}
_UNITS |= {"min": 6e7, "minutes": 6e7, "h": 3.6e9, "hours": 3.6e9, "d": 8.64e10, "days": 8.64e10}
_NAME = re.compile(f"({'|'.join(_NAMES)})({'|'.join(_UNITS)}|utc|local)?")
_TIME_OF_DAY = r"^\s*\d{1,2}(:\d\d|\.\d\d\.\d\d)"
_DIGITS_OF_A_DATE = r"^(19[7-9]|20\d)\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?$"
_SERIAL_1970 = 25_569
"""1 January 1970, as a spreadsheet counts days."""


def is_time_name(name: str) -> bool:
    return _NAME.fullmatch(plain(name)) is not None


def find_clock(frame: pl.DataFrame, source: str, asked: str | None) -> list[str]:
    """No column, one, or a date and then its time of day."""
    if asked is not None and asked not in frame.columns:
        hint = suggestion(asked, frame.columns)
        raise InputError(f"{source} has no time column {quoted(asked)}; {hint}")
    named = _named_for_time(frame.columns)
    dated, times_of_day = _dates_and_times_of_day(frame)
    times_of_day.sort(key=lambda name: name not in named)
    days = [name for name in named if plain(name) in _DAYS]

    # Dates in a column such as "calibrated" do not outrank a column named for time.
    ranked = [name for name in named if name in dated]
    ranked += [name for name in named if _holds_epochs(frame[name])]
    ranked += dated
    if times_of_day:
        ranked += days
    ranked += named
    ranked += [name for name in times_of_day if name == frame.columns[0]]
    first = asked or next(iter(ranked), None)
    if first is None:
        return []
    if asked and asked in times_of_day:
        times_of_day = [asked]
        first = dated[0] if dated else asked
    if first in dated + days and _whole_days(frame[first]):
        hours = [n for n in frame.columns if plain(n) in ("time", "hour") and n not in dated]
        partners = [name for name in times_of_day + hours if name != first]
        if partners:
            return [first, partners[0]]
    return [first]


def _named_for_time(names: list[str]) -> list[str]:
    ranks = {}
    for name in names:
        match = _NAME.fullmatch(plain(name))
        if match and match[0] != "tsh":  # a high-temperature switch, not `ts` in hours
            ranks[name] = _NAMES.index(match[1])
    return sorted(ranks, key=lambda name: ranks[name])


def _dates_and_times_of_day(frame: pl.DataFrame) -> tuple[list[str], list[str]]:
    """The columns whose cells look like each."""
    dated = [
        c.name for c in frame if c.dtype in (pl.Datetime, pl.Date) or _shows(c, LOOKS_LIKE_A_DATE)
    ]
    timed = [c.name for c in frame if c.dtype == pl.Time or _shows(c, _TIME_OF_DAY)]
    # 18.00.00 has the form of a date too, and is a time where another column has the date.
    if len(dated) > 1:
        surest = min(dated, key=lambda name: (name in timed, plain(name) not in _DAYS))
        dated = [name for name in dated if name == surest or name not in timed]
    return dated, [name for name in timed if name not in dated]


def read_times(
    columns: list[pl.Series],
    place: Place,
    style: Style,
    unit: str | None,
    notes: list[str],
    series: I64 | None = None,
) -> I64:
    column = columns[0]
    time_of_day = columns[1] if len(columns) == 2 else None
    if not len(column):
        return np.empty(0, np.int64)
    if time_of_day is not None:
        notes.append(f"the times are from {quoted(column.name)} and {quoted(time_of_day.name)}")
        if _shows(column, LOOKS_LIKE_A_DATE) and _shows(time_of_day, _TIME_OF_DAY):
            date = column.str.strip_chars().str.replace(r"[ T]00:00(:00)?$", "")
            column = date + " " + time_of_day.str.strip_chars()
            time_of_day = None
    times, local = _read(column, place, style, unit, notes)
    if time_of_day is not None:
        times = times + _time_of_day(time_of_day, place, style)
    _refuse_outside((times >= 0) & (times < END_OF_TIME), column, place)
    zone = style.options.timezone
    if zone and local.any():
        times = to_utc(times, local, zone, column, place, series)
        _refuse_outside(times >= 0, column, place)
    return np.array(times, np.int64)


def _read(
    column: pl.Series, place: Place, style: Style, unit: str | None, notes: list[str]
) -> tuple[I64, Flags]:
    """The times, and which of them are local because they name no zone."""
    none_local = np.zeros(len(column), np.bool_)
    if column.dtype in (pl.Datetime, pl.Date):
        naive = getattr(column.dtype, "time_zone", None) is None
        return column.dt.epoch("us").fill_null(-1).to_numpy(), np.full(len(column), naive)
    if column.dtype == pl.Duration:
        return column.dt.total_microseconds().fill_null(-1).to_numpy(), none_local
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        raise InputError(f"{place.of(column, 0)} is not a time; give --time-column")
    if not column.dtype.is_numeric():
        column = column.cast(pl.String)
    if _shows(column, LOOKS_LIKE_A_DATE):
        return read_dates(column, place, style.options.date_order, notes)
    if _shows(column, _TIME_OF_DAY):
        notes.append("the times have no date, so they start on 1 January 1970")
        return read_clock_times(column, place), none_local
    return _read_numbers(column, place, style, unit, notes)


def _read_numbers(
    column: pl.Series, place: Place, style: Style, unit: str | None, notes: list[str]
) -> tuple[I64, Flags]:
    """The digits of a date, a spreadsheet's days, or a count from the epoch or from the start."""
    read = read_column(column, place, style)
    if isinstance(read.values, Text) and not read.values.throughout:
        raise InputError(read.values.complaint)
    if isinstance(read.values, Text) or read.wording is not None:
        raise InputError(f"{place.of(column, 0)} is not a time; mend it, or give --time-column")
    numbers = read.values
    _refuse_outside(np.abs(numbers) < 1e19, column, place)
    compact = pl.Series(column.name, numbers).cast(pl.Int64, strict=False).cast(pl.String)
    if compact.str.contains(_DIGITS_OF_A_DATE).all() and not (numbers % 1).any():
        notes.append("the times were read as the digits of a year, a month and a day")
        return read_dates(compact, place, None, notes)

    name = _NAME.fullmatch(plain(column.name))
    scale = _UNITS.get(read.unit or unit or (name[2] if name else ""))
    if not scale and _are_serial_days(numbers, column.name):
        notes.append("the times were read as a spreadsheet's serial days")
        return _from_serial_days(numbers), np.ones(len(column), np.bool_)
    middle = float(np.median(numbers))
    if middle < 1e8:
        notes.append(f"{quoted(column.name)} was read as {'time' if scale else 'seconds'} elapsed")
    scale = scale or epoch_unit(middle)
    none_local = np.zeros(len(column), np.bool_)
    exact = column.cast(pl.Int64, strict=False)
    if scale < 1 and not exact.has_nulls():  # a float cannot hold nanoseconds since 1970
        return exact.to_numpy() // 1000, none_local
    return np.clip(np.round(numbers * scale), -1, END_OF_TIME).astype(np.int64), none_local


def _are_serial_days(numbers: F64, name: str) -> bool:
    if numbers.min() <= 30_000 or numbers.max() >= 80_000:  # the years 1982 to 2119
        return False
    steps = np.diff(np.unique(numbers))
    within_days = len(steps) > 0 and bool(np.median(steps) < 1)
    return within_days or plain(name).startswith(("dat", "fecha", "timestamp"))


def _from_serial_days(days: F64) -> I64:
    millis = np.round((days - _SERIAL_1970) * (DAY / 1000))
    if (np.abs(millis - millis.round(-3)) <= 50).all():  # days are saved to a few places
        millis = millis.round(-3)
    return millis.astype(np.int64) * 1000


def _time_of_day(column: pl.Series, place: Place, style: Style) -> I64:
    if column.dtype == pl.Time or _shows(column, _TIME_OF_DAY):
        text = column.cast(pl.String) if column.dtype != pl.Time else column.dt.to_string("%T%.f")
        return read_dates("1970-01-01 " + text.alias(column.name), place, None, [])[0]
    numbers = read_column(column, place, style).values
    if isinstance(numbers, Text):
        raise InputError(numbers.complaint)
    fits = (numbers >= 0) & (numbers <= 24)
    if not fits.all():
        raise InputError(f"{place.of(column, int(fits.argmin()))} is no hour; write it like 08:30")
    days = numbers.max() < 1 and plain(column.name) != "hour"  # a spreadsheet's part of a day
    return np.round(numbers * (86_400 if days else 3600)).astype(np.int64) * SECOND


def _refuse_outside(inside: Flags, column: pl.Series, place: Place) -> None:
    if not inside.all():
        raise InputError(
            f"{place.of(column, int(inside.argmin()))} is not a time from 1970 on; "
            "mend or remove that row"
        )


def _shows(column: pl.Series, pattern: str) -> bool:
    """Whether at least half of the first cells with text have this form."""
    if column.dtype != pl.String:
        return False
    cells = list(filter(None, map(str.strip, column.head(100).drop_nulls().to_list())))[:20]
    matching = [cell for cell in cells if re.match(pattern, cell)]
    return bool(matching) and 2 * len(matching) >= len(cells)


def _holds_epochs(column: pl.Series) -> bool:
    if column.dtype != pl.String and not column.dtype.is_numeric():
        return False
    return bool((column.head(5).cast(pl.Float64, strict=False) > 1e8).any())


def _whole_days(column: pl.Series) -> bool:
    if column.dtype == pl.String:
        has_times = column.str.contains(r"[\dT ]:\d").any()
        return not has_times or bool(column.str.contains(r"[ T]00:00(:00)?$").all())
    if column.dtype == pl.Datetime:
        return bool((column.dt.epoch("us") % DAY == 0).all())
    return column.dtype == pl.Date or column.dtype.is_numeric()
