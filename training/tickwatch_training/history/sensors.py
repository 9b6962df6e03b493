"""What the history says of each sensor by itself."""

import numpy as np

from tickwatch.arrays import F64, I64, Flags
from tickwatch.bundle.manifest import Sensor
from tickwatch.detection.uncertainty import MOST_STALE, resolution_of
from tickwatch.detection.windows import LARGEST_VALUE
from tickwatch.errors import InputError, quoted

SAMPLE = 100_000
"""The costlier statistics are taken from about this many rows."""
MOST_STATES = 5
SMALLEST_LEAP = 0.1


def describe(name: str, column: F64, context: bool) -> Sensor:
    here = np.abs(column) <= LARGEST_VALUE
    values = column[here]
    if len(values) < 2:
        raise InputError(f"column {quoted(name)} has no values in the rows used; --ignore it")
    centre, scale = float(values.mean()), float(values.std())
    resolution = resolution_of(values[:: len(values) // SAMPLE + 1])
    constant = scale <= max(1e-12 * abs(centre), 1e-100)
    if constant:
        # A constant has no spread to measure by. With the noise floor, this scale lets it move
        # by 0.3%, or flicker in its last decimal.
        centre = float(values[0])
        flicker = 50 * resolution if resolution < 1 else 0
        scale = max(0.1 * abs(centre), flicker, 1e-100) if centre else 0.1
    elif context:  # a command that is seldom given would otherwise be hundreds of deviations out
        scale = max(scale, float(np.ptp(values)) / 2)
    changes = np.diff(values) / scale
    whole = resolution == 1 and np.abs(values).max() < 2**24
    return Sensor(
        name=name,
        context=context,
        centre=centre,
        scale=scale,
        resolution=resolution,
        still=_longest_run(changes == 0),
        absence=_longest_run(~here),
        change=min(float(changes.std()), MOST_STALE),
        leap=max(1.5 * float(np.quantile(np.abs(changes), 0.995)), SMALLEST_LEAP),
        actuator=bool(whole and not context and 2 <= len(np.unique(values)) <= MOST_STATES),
    )


def _longest_run(flags: Flags) -> int:
    return int(np.diff(np.flatnonzero(~flags), prepend=-1, append=len(flags)).max()) - 1


def rate_of(column: F64, times: I64, interval: int) -> F64 | None:
    """If it is a totaliser, its rise in each interval. A totaliser only rises, or starts again."""
    values = column[np.abs(column) <= LARGEST_VALUE]
    rises = np.diff(values)
    fell = rises < 0
    if len(rises) < 20 or values.min() < 0 or np.mean(rises > 0) < 0.2 or fell.mean() > 0.01:
        return None
    if (values[1:][fell] > 0.05 * values[:-1][fell]).any():
        return None
    rises = np.diff(np.where(np.abs(column) <= LARGEST_VALUE, column, np.nan), prepend=np.nan)
    return np.where(rises >= 0, rises * interval / np.diff(times, prepend=times[0] - 1), np.nan)


def wander_of(centred: F64) -> float:
    """History that holds few independent looks at a sensor's level says little about its range.

    The count comes from the autocorrelation time. With ten looks the level is trusted to within one
    deviation, and with the three or so of a steady trend hardly at all.
    """
    stride = len(centred) // SAMPLE + 1
    series = centred[: len(centred) // stride * stride].reshape(-1, stride).mean(axis=1)
    power = np.abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    covariance = np.fft.irfft(power)[: max(len(series) // 2, 1)]
    if np.ptp(centred) == 0 or covariance[0] <= 0:
        return 0.0
    positive = covariance[np.logical_and.accumulate(covariance > 0)]
    looks = len(series) / max(2 * positive.sum() / covariance[0] - 1, 1)
    return float(min((10 / looks) ** 2, 10))
