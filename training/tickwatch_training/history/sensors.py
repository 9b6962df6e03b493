"""What the history says of each sensor by itself."""

import numpy as np

from tickwatch.arrays import F64, I64, Flags
from tickwatch.bundle.manifest import Sensor
from tickwatch.detection import parameters
from tickwatch.detection.uncertainty import resolution_of
from tickwatch.detection.windows import LARGEST_VALUE
from tickwatch.errors import InputError, quoted

SAMPLE = 100_000
"""The costlier statistics are taken from about this many rows."""


def describe(name: str, column: F64, *, context: bool) -> Sensor:
    here = np.abs(column) <= LARGEST_VALUE
    values = column[here]
    if len(values) < 2:
        raise InputError(f"column {quoted(name)} has no values in the rows used; --ignore it")
    centre = float(values.mean())
    scale = float(values.std())
    resolution = resolution_of(values[:: len(values) // SAMPLE + 1])
    constant = scale <= max(1e-12 * abs(centre), 1e-100)
    if constant:
        # A constant has no spread to measure by. With the smallest limit, this scale lets it
        # move by 0.3%, or flicker in its last decimal.
        centre = float(values[0])
        flicker = parameters.CONSTANT_SCALE_STEPS * resolution if resolution < 1 else 0
        share = parameters.CONSTANT_SCALE_SHARE
        scale = max(share * abs(centre), flicker, 1e-100) if centre else share
    elif context:  # a command that is seldom given would otherwise be hundreds of deviations out
        scale = max(scale, float(np.ptp(values)) / 2)
    changes = np.diff(values) / scale
    large_change = float(np.quantile(np.abs(changes), parameters.JUMP_QUANTILE))
    whole = resolution == 1 and np.abs(values).max() < 2**24
    return Sensor(
        name=name,
        context=context,
        centre=centre,
        scale=scale,
        resolution=resolution,
        still=_longest_run(changes == 0),
        absence=_longest_run(~here),
        change=min(float(changes.std()), parameters.MOST_STALENESS),
        leap=max(parameters.JUMP_FACTOR * large_change, parameters.SMALLEST_JUMP),
        actuator=bool(
            whole and not context and 2 <= len(np.unique(values)) <= parameters.MOST_ACTUATOR_STATES
        ),
    )


def _longest_run(flags: Flags) -> int:
    return int(np.diff(np.flatnonzero(~flags), prepend=-1, append=len(flags)).max()) - 1


def rate_of(column: F64, times: I64, interval: int) -> F64 | None:
    """If it is a totaliser, its rise in each interval. A totaliser only rises, or starts again."""
    values = column[np.abs(column) <= LARGEST_VALUE]
    rises = np.diff(values)
    fell = rises < 0
    if len(rises) < parameters.FEWEST_TOTALISER_TICKS or values.min() < 0:
        return None
    if np.mean(rises > 0) < parameters.TOTALISER_RISING_SHARE:
        return None
    if fell.mean() > parameters.TOTALISER_RESET_SHARE:
        return None
    if (values[1:][fell] > parameters.RESET_REMAINDER_SHARE * values[:-1][fell]).any():
        return None
    rises = np.diff(np.where(np.abs(column) <= LARGEST_VALUE, column, np.nan), prepend=np.nan)
    return np.where(rises >= 0, rises * interval / np.diff(times, prepend=times[0] - 1), np.nan)


def wander_of(centred: F64) -> float:
    """How far a sensor's level may move beyond its history, in scaled units.

    A history says little of the range of a level that changes slowly. Its effective sample size,
    from the autocorrelation time, says how little: a steady trend has about three samples.
    """
    stride = len(centred) // SAMPLE + 1
    series = centred[: len(centred) // stride * stride].reshape(-1, stride).mean(axis=1)
    power = np.abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    covariance = np.fft.irfft(power)[: max(len(series) // 2, 1)]
    if np.ptp(centred) == 0 or covariance[0] <= 0:
        return 0.0
    positive = covariance[np.logical_and.accumulate(covariance > 0)]
    samples = len(series) / max(2 * positive.sum() / covariance[0] - 1, 1)
    return float(min((parameters.TRUSTED_SAMPLES / samples) ** 2, parameters.MOST_WANDER))
