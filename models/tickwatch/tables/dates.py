"""Dates and times written as text."""

import numpy as np
import polars as pl

from tickwatch.arrays import I64, Flags
from tickwatch.errors import InputError
from tickwatch.tables.places import Place
from tickwatch.times import DAY, SECOND

_MONTH_NAMES = (
    "jan ene gen", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aoû ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTHS = {name: at + 1 for at, names in enumerate(_MONTH_NAMES) for name in names.split()}
_MONTH = f"(?:{'|'.join(sorted(_MONTHS, key=len, reverse=True))})"
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "jst": 9}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DATE = (
    rf"(?P<a>\d{{1,4}}|{_MONTH})(?:[a-zé]*\.? +|[-/.年] ?)"
    rf"(?P<b>\d{{1,2}}|{_MONTH})(?:[a-zé]*\.?,? +|[a-zé]*[-/.月] ?)(?P<c>\d{{1,4}})[.日]?"
)
LOOKS_LIKE_A_DATE = (
    rf"(?i)^'?{_WEEKDAY}(?:\d{{1,4}}[-/.年] ?\d{{1,2}}[-/.月] ?\d{{1,4}}(?:$|[ T_,日])"
    rf"|\d{{1,4}}[a-z.]{{0,2}}[-/. ]{_MONTH}\w*[-/., ]+\d|{_MONTH}\w*[-/. ]+\d\w*[-/., ]+\d\d"
    r"|(?:19|20)\d{6}[T _]\d\d)"
)
CLOCK = (
    r"(?P<h>\d{1,2})(?:[:.h]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d)(?:[.,:](?P<f>\d+))?)?)?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?"
)
_ZONE = rf"\s*(?P<zone>{'|'.join(_ZONES)})?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?(?: utc)?"
_WHOLE = rf"^{_WEEKDAY}{_DATE}(?:(?:[t_:]|,?\s+(?:at |- )?){CLOCK}{_ZONE})?$"
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d:?\d\d.*))?$"
_ISO = ("%Y-%m-%dT%H:%M:%S%.fZ", "%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f")
_SAID = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class AmbiguousOrder(InputError):
    """The dates may be day first or month first."""


def read_dates(
    column: pl.Series, place: Place, order: str | None, notes: list[str]
) -> tuple[I64, Flags]:
    """The times, and which of them are local because they name no zone."""
    if (iso := _read_iso(column)) is not None:
        return iso

    text = column.str.strip_chars().str.strip_chars_start("'").str.to_lowercase()
    text = text.str.replace(_COMPACT, "${1}-${2}-${3} ${4}").str.strip_chars()
    parts = text.str.extract_groups(_WHOLE).struct.unnest()
    clock, valid = _clock(parts)
    valid &= parts["a"].is_not_null().to_numpy() & (_whole(parts["zh"]) <= 14)
    clock -= _offsets(parts)
    local = (parts["zone"].is_null() & parts["sign"].is_null()).to_numpy()

    readings = {name: _days(parts, name) for name in ([order] if order else _SAID)}
    times = {
        name: days * DAY + clock for name, (days, fits) in readings.items() if (fits & valid).all()
    }
    if not times:
        nearest = max(readings, key=lambda name: int(readings[name][1].sum()))
        row = int((readings[nearest][1] & valid).argmin())
        remedy = "write it like 2026-01-31T08:00:00Z, or remove that row"
        if valid[row]:
            remedy = f"the dates are {_SAID[nearest]}; mend that row, or see --date-order"
        raise InputError(f"{place.of(column, row)} is not a time; {remedy}")
    if order or (parts["a"].str.len_chars() == 4).all():
        return next(iter(times.values())), local
    return _settled(times, column, place, notes), local


def read_clock_times(column: pl.Series, place: Place) -> I64:
    """Times of day with no date. A step back of over half a day is midnight."""
    parts = column.str.strip_chars().str.to_lowercase().str.extract_groups(f"^{CLOCK}$")
    times, valid = _clock(parts.struct.unnest())
    valid &= parts.struct.field("m").is_not_null().to_numpy()
    if not valid.all():
        raise InputError(f"{place.of(column, int(valid.argmin()))} is not a time; mend that row")
    steps = np.diff(times, prepend=times[:1])
    newest_first = ((steps + DAY // 2) % DAY - DAY // 2).sum() < 0
    if newest_first:
        days = np.cumsum(np.where(steps > DAY / 2, -1, 0))
    else:
        days = np.cumsum(np.where(steps < -DAY / 2, 1, 0))
    dated: I64 = times + (days - days.min()) * DAY
    return dated


def _read_iso(column: pl.Series) -> tuple[I64, Flags] | None:
    """The quick way, for a column that is all in one of the usual forms of ISO 8601."""
    if not column.str.contains(r"^\d{4}-").all():
        return None
    for form in _ISO:
        if column.head(1).str.to_datetime(form, time_unit="us", strict=False).has_nulls():
            continue
        read = column.str.to_datetime(form, time_unit="us", strict=False, cache=False)
        if not read.has_nulls():
            return read.dt.epoch("us").to_numpy(), np.full(len(read), not form.endswith("Z"))
    return None


def _offsets(parts: pl.DataFrame) -> I64:
    """How far each time is ahead of UTC, by the name of its zone and by its own offset."""
    zone_minutes = _whole(parts["zone"].replace_strict(_ZONES, default=None)) * 60
    sign = np.where((parts["sign"] == "-").fill_null(value=False).to_numpy(), -1, 1)
    own_minutes = sign * (_whole(parts["zh"]) * 60 + _whole(parts["zm"]))
    offsets: I64 = (zone_minutes + own_minutes) * 60 * SECOND
    return offsets


def _settled(times: dict[str, I64], column: pl.Series, place: Place, notes: list[str]) -> I64:
    uneven = {name: unevenness(read) for name, read in times.items()}
    # A year of two digits seldom comes first, so that order must do better than the others.
    if len(times) > 1 and "ymd" in times:
        others = min(value for name, value in uneven.items() if name != "ymd")
        if 2 * uneven["ymd"] >= others:
            del uneven["ymd"]
    best, *rest = sorted(uneven, key=uneven.__getitem__)
    rivals = [name for name in rest if (times[name] != times[best]).any()]
    if rivals and 2 * uneven[best] >= uneven[rivals[0]]:
        row = int((times[best] != times[rivals[0]]).argmax())
        raise AmbiguousOrder(
            f"{place.of(column, row)} may be {_SAID[best]} or {_SAID[rivals[0]]}; "
            f"give --date-order {best} or --date-order {rivals[0]}"
        )
    if rivals:
        notes.append(
            f"the dates were read {_SAID[best]}, since the times then step most evenly; "
            "if that is wrong, give --date-order"
        )
    elif not rest:
        notes.append(f"the dates were read {_SAID[best]}")
    return times[best]


def unevenness(times: I64) -> float:
    steps = np.diff(np.unique(times))
    return float(np.abs(steps - np.median(steps)).sum()) if len(steps) else 0.0


def _whole(cells: pl.Series) -> I64:
    return cells.cast(pl.Int64, strict=False).fill_null(0).to_numpy()


def _clock(parts: pl.DataFrame) -> tuple[I64, Flags]:
    hour, minute, second = (_whole(parts[name]) for name in "hms")
    twelve_hour = parts["half"].is_not_null().to_numpy()
    valid = (minute < 60) & (second < 60) & ~(twelve_hour & (hour > 12))
    afternoon = (parts["half"] == "p").fill_null(value=False).to_numpy()
    hour = np.where(twelve_hour, hour % 12 + np.where(afternoon, 12, 0), hour)
    fraction = _whole(parts["f"].str.slice(0, 6).str.pad_end(6, "0"))
    times = ((hour * 60 + minute) * 60 + second) * SECOND + fraction
    return times, valid & (times <= DAY)


def _days(parts: pl.DataFrame, order: str) -> tuple[I64, Flags]:
    """Days since 1970. `order` is for the rows that neither a year nor a month's name settles."""
    first, first_is_name = _number_or_month(parts["a"])
    second, second_is_name = _number_or_month(parts["b"])
    third = _whole(parts["c"])
    year_first = first > 99
    if order == "ymd":
        has_two_digits = _whole(parts["a"].str.len_chars()) >= 2
        year_first |= ~first_is_name & has_two_digits & (third < 100)
    month_first = first_is_name | ~second_is_name if order == "mdy" else first_is_name
    month_first = month_first & ~year_first
    year = np.where(year_first, first, third)
    year = year + np.select([year < 70, year < 100], [2000, 1900], 0)
    month = np.where(month_first, first, second)
    day = np.select([year_first, month_first], [third, second], first)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    fits = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    if order == "ymd":
        fits &= year_first | first_is_name | second_is_name
    return days.astype(np.int64), fits


def _number_or_month(cells: pl.Series) -> tuple[I64, Flags]:
    """The numbers of one part of the dates, and which were written as the name of a month."""
    numbers = cells.cast(pl.Int64, strict=False)
    months = cells.replace_strict(_MONTHS, default=None)
    return _whole(numbers.fill_null(months)), numbers.is_null().to_numpy()
