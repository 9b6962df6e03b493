"""How far a sensor has drifted, since when and how fast, and when it will reach its limit."""

from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F64
from tickwatch.detection import parameters
from tickwatch.events import Approach
from tickwatch.settings import Limit
from tickwatch.times import DAY, SECOND, to_datetime

FEWEST_POINTS = 4
"""For a slope with a standard error."""
_ONSETS = 48
"""How many times are tried as the start of a drift."""


class Course(NamedTuple):
    """One sensor's blocks, oldest first."""

    days: F64
    """Counted from the newest block, so none is above 0."""
    ticks: F64
    change: F64


class Line(NamedTuple):
    now: float
    slope: float
    """For each day."""
    error: float
    """The slope's standard error."""


class Fit(NamedTuple):
    onset: float
    """In the days of its `Course`."""
    whole: Line
    """Since the onset."""
    lately: Line
    """Over the later half of that. Wear often quickens, and a season turns."""


def fit(course: Course) -> Fit:
    onset = _onset(course)
    return Fit(onset, _line(course, onset), _line(course, onset / 2))


def _onset(course: Course) -> float:
    """The corner of the best fit that is flat at first, and then straight."""
    days, ticks, change = course
    if len(days) < FEWEST_POINTS:
        return float(days[0])
    corners = np.interp(np.linspace(0, len(days) - 2, _ONSETS), np.arange(len(days)), days)
    ramps = np.maximum(days - corners[:, None], 0)
    ramps -= np.average(ramps, axis=1, weights=ticks)[:, None]
    explained = (ramps @ (ticks * change)) ** 2 / (ramps**2 @ ticks + 1e-30)
    return float(corners[explained.argmax()])


def _line(course: Course, since: float) -> Line:
    count = max(int((course.days >= since).sum()), FEWEST_POINTS)
    days, ticks, change = (column[-count:] for column in course)
    if len(days) < FEWEST_POINTS:
        return Line(float(change[-1]), 0, np.inf)
    middle = np.average(days, weights=ticks)
    mean = np.average(change, weights=ticks)
    spread = ticks @ (days - middle) ** 2
    slope = ticks @ ((days - middle) * change) / spread
    misses = change - mean - slope * (days - middle)
    variance = ticks @ misses**2 / (len(days) - 2)
    return Line(float(mean - slope * middle), float(slope), float(np.sqrt(variance / spread)))


def approach(fitted: Fit, value: float, swing: float, limit: Limit, time: int) -> Approach | None:
    """`value` is the sensor's mean at `time`, and `swing` how far it usually strays from that."""
    if limit.high is not None and value >= limit.high:
        return _reached(fitted, value, limit.high, time)
    if limit.low is not None and value <= limit.low:
        return _reached(fitted, value, limit.low, time)
    direction = 1 if fitted.lately.slope > 0 else -1
    target = limit.high if direction > 0 else limit.low
    if target is None or not np.isfinite(fitted.lately.error):
        return None

    gap = abs(target - value)
    lines = (fitted.whole, fitted.lately)
    reach = parameters.SLOPE_SIGMAS
    steepest = max(direction * line.slope + reach * line.error for line in lines)
    gentlest = min(direction * line.slope - reach * line.error for line in lines)
    earliest, likely, latest = (
        to_datetime(time + round(distance / slope * DAY / SECOND) * SECOND)
        if distance < slope * parameters.FARTHEST_APPROACH_DAYS
        else None
        for distance, slope in (
            (max(gap - swing, 0), steepest),
            (gap, abs(fitted.lately.slope)),
            (gap + swing / 2, gentlest),
        )
    )
    return Approach(target, earliest, likely, latest) if earliest else None


def _reached(fitted: Fit, value: float, limit: float, time: int) -> Approach:
    """Its times are all that at which the drift's line crossed the limit."""
    slope = fitted.whole.slope
    days = float(np.clip((limit - value) / slope, fitted.onset, 0)) if slope else 0
    crossed = to_datetime(time + round(days * DAY / SECOND) * SECOND)
    return Approach(limit, crossed, crossed, crossed, reached=True)
