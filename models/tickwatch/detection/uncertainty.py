"""How far each value in the window may be from the truth, for reasons that are no fault.

There are two: the sender rounds more coarsely than the history did, or the value is missing and
the last one stands in. Scoring widens the limits of whatever depends on an uncertain value.

`tracked` [ROWS, S] is what a stream remembers of this for each sensor.
"""

import math

import numpy as np

from tickwatch.arrays import F32, F64
from tickwatch.detection import parameters
from tickwatch.detection.compiled import compiled

STEPS = np.array([m * 10.0**power for power in range(3, -9, -1) for m in (1, 0.5)] + [0.0])
"""The steps to which a sender may round. Each divides the one before; the last is "not rounded"."""
UNKNOWN = 0
"""The index in `STEPS` of a sensor that has only been zero, which lies on every grid."""
COARSEST = 1
WHOLE_NUMBERS = 6

ROWS = 3
ROUNDING, STREAK, STALENESS = range(ROWS)
"""An index in `STEPS`; how many changes in a row have fitted a coarser step; and how far a held
value may be out, in scaled units."""

# In steps. This lets through values that have been float32 on their way here.
ABSOLUTE_TOLERANCE = 1e-9
RELATIVE_TOLERANCE = 2e-7
LARGEST_TOLERANCE = 0.01
LARGEST_ROUNDING = 1e3
"""In scaled units, so that its square stays well within float32."""


@compiled
def on_grid(value: float, step: float) -> bool:
    if step == 0:
        return True
    steps = value / step
    tolerance = min(ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * abs(steps), LARGEST_TOLERANCE)
    return bool(abs(steps - np.rint(steps)) <= tolerance)


@compiled
def follow_rounding(tracked: F32, sensor: int, value: float, changed: bool) -> None:
    """One fine value refines the grid. Only many changes coarsen it, so a stuck sensor cannot."""
    if value == 0:
        return
    index = int(tracked[ROUNDING, sensor])
    if index == UNKNOWN:
        index = WHOLE_NUMBERS
    while not on_grid(value, STEPS[index]):
        index += 1
    if index == COARSEST or not on_grid(value, STEPS[index - 1]):
        tracked[STREAK, sensor] = 0
    elif changed:
        tracked[STREAK, sensor] += 1
        if tracked[STREAK, sensor] >= parameters.CHANGES_TO_COARSEN:
            index -= 1
            # Half the streak stands, so the next changes may soon coarsen it further.
            tracked[STREAK, sensor] = parameters.CHANGES_TO_COARSEN // 2
    tracked[ROUNDING, sensor] = index


@compiled
def follow_staleness(tracked: F32, sensor: int, change: float, fresh: bool) -> None:
    """A held value gets staler by its sensor's usual change at each tick."""
    staleness = float(tracked[STALENESS, sensor])
    if not fresh:
        staleness = min(staleness + change, parameters.MOST_STALENESS)
    elif staleness > parameters.LEAST_STALENESS:  # held values stay in the window for a while
        staleness *= parameters.STALENESS_DECAY
    else:
        staleness = 0.0
    tracked[STALENESS, sensor] = staleness


@compiled
def rounding_step(tracked: F32, sensor: int) -> float:
    """In the sensor's own units, or 0 if none is known."""
    index = int(tracked[ROUNDING, sensor])
    return 0.0 if index == UNKNOWN else float(STEPS[index])


@compiled
def measure(tracked: F32, resolution: F64, scale: F64, variance: F32) -> None:
    """Write each sensor's uncertainty as a variance in scaled units."""
    finest = UNKNOWN
    for sensor in range(len(scale)):
        finest = max(finest, int(tracked[ROUNDING, sensor]))
    for sensor in range(len(scale)):
        index = int(tracked[ROUNDING, sensor])
        if index == UNKNOWN:
            index = finest  # a sender usually rounds all its sensors alike
        step = 0.0 if index == UNKNOWN else STEPS[index]
        rounding = 0.0
        if step > parameters.COARSE_ROUNDING_FACTOR * resolution[sensor]:
            rounding = step / scale[sensor] / math.sqrt(12)  # of an error spread evenly over a step
        variance[sensor] = min(rounding, LARGEST_ROUNDING) ** 2 + tracked[STALENESS, sensor] ** 2


def resolution_of(values: F64) -> float:
    """The coarsest step, up to 1, on which all these values lie."""
    for step in STEPS[WHOLE_NUMBERS:-1]:
        steps = values / step
        tolerance = ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * np.abs(steps)
        if (np.abs(steps - np.rint(steps)) <= np.minimum(tolerance, LARGEST_TOLERANCE)).all():
            return float(step)
    return 0.0
