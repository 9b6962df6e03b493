"""Time inside Tickwatch is whole microseconds since 1970, in UTC."""

import time
from datetime import UTC, datetime, timedelta
from numbers import Real

import numpy as np

from tickwatch.arrays import I64
from tickwatch.errors import InputError, quoted

SECOND = 1_000_000
DAY = 86_400 * SECOND
UNSTAMPED = -1
"""Stands for the time of a reading that came without one."""
END_OF_TIME = 253_402_300_800 * SECOND  # the year 10000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def now() -> int:
    return time.time_ns() // 1000


def epoch_unit(magnitude: float) -> float:
    """Microseconds in the unit of an epoch number. From 1973 on, its size tells the unit."""
    for below, unit in ((1e11, 1e6), (1e14, 1e3), (1e17, 1.0)):
        if magnitude < below:
            return unit
    return 1e-3


def parse_time(value: object) -> int:
    """Read ISO 8601 text, a datetime or an epoch number. A time with no zone is in UTC."""
    try:
        micros = _micros(value)
    except (ValueError, OverflowError, TypeError):
        raise InputError(
            f"{quoted(value)} is not a time; write it like 2026-01-31T08:00:00Z or in epoch seconds"
        ) from None
    if not 0 <= micros < END_OF_TIME:
        raise InputError(f"the time {quoted(value)} is outside the years 1970 to 9999")
    return micros


def _micros(value: object) -> int:
    if isinstance(value, str):
        value = datetime.fromisoformat(value)
    if isinstance(value, datetime):
        return ((value if value.tzinfo else value.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND
    if isinstance(value, np.datetime64):
        return int(value.astype("datetime64[us]").astype(np.int64))
    if isinstance(value, Real) and not isinstance(value, bool):
        return round(float(value) * epoch_unit(float(value)))
    raise TypeError


def refuse_future(latest: int, clock: int, allowed: int = DAY) -> None:
    """One reading from a wrong clock would make every later reading late."""
    if latest > clock + allowed:
        raise InputError(
            f"the time {format_time(latest)} is more than {format_span(allowed)} in the future; "
            "check the sender's clock"
        )


def to_datetime(micros: int) -> datetime:
    return _EPOCH + timedelta(microseconds=micros)


def format_time(micros: int) -> str:
    return to_datetime(micros).isoformat().replace("+00:00", "Z")


def format_times(micros: I64) -> list[str]:
    """`format_time` for many."""
    if len(micros) < 8:  # numpy takes longer to start than these take
        return [format_time(time) for time in micros.tolist()]
    texts: list[str] = np.datetime_as_string(micros.astype("datetime64[us]")).tolist()
    return [f"{text.removesuffix('.000000')}Z" for text in texts]


def format_span(micros: float) -> str:
    for name, size in (("d", DAY), ("h", 3600 * SECOND), ("min", 60 * SECOND), ("s", SECOND)):
        if micros >= size:
            return f"{micros / size:.4g} {name}"
    return f"{micros / 1000:.4g} ms"
