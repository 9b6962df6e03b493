"""How far each value in the window may be from the truth, for reasons that are no fault.

There are two: the sender rounds more coarsely than the history did, or the value is missing and
the last one stands in. Scoring widens the limits of whatever depends on a doubtful value.
"""

import math

import numpy as np

from tickwatch.arrays import F32, F64
from tickwatch.detection.compiled import compiled

# Each step divides the one before it. The last means "not rounded".
LADDER = np.array([m * 10.0**power for power in range(3, -9, -1) for m in (1, 0.5)] + [0.0])
WHOLE_NUMBERS = 6
UNKNOWN = 0
"""The rung of a sensor that has only been zero, which lies on every grid."""

ROWS = 3
RUNG, STREAK, STALENESS = range(ROWS)

CHANGES_TO_COARSEN = 24
MOST_STALE = 1.5
FORGETTING = 0.8


@compiled
def on_grid(value: float, step: float) -> bool:
    if step == 0:
        return True
    steps = value / step
    # The tolerance lets through values that have been float32 on their way here.
    return bool(abs(steps - np.rint(steps)) <= min(1e-9 + 2e-7 * abs(steps), 0.01))


@compiled
def follow_rounding(inputs: F32, sensor: int, value: float, changed: bool) -> None:
    """One fine value refines the grid. Only many changes coarsen it, so a stuck sensor cannot."""
    if value == 0:
        return
    rung = int(inputs[RUNG, sensor])
    if rung == UNKNOWN:
        rung = WHOLE_NUMBERS
    while not on_grid(value, LADDER[rung]):
        rung += 1
    if rung == UNKNOWN + 1 or not on_grid(value, LADDER[rung - 1]):
        inputs[STREAK, sensor] = 0
    elif changed:
        inputs[STREAK, sensor] += 1
        if inputs[STREAK, sensor] >= CHANGES_TO_COARSEN:
            rung -= 1  # the streak stands, so the next changes may coarsen it further
            inputs[STREAK, sensor] = CHANGES_TO_COARSEN // 2
    inputs[RUNG, sensor] = rung


@compiled
def follow_staleness(inputs: F32, sensor: int, present: bool, change: float) -> None:
    stale = float(inputs[STALENESS, sensor])
    if not present:
        stale = min(stale + change, MOST_STALE)
    else:  # held values stay in the window for a while
        stale = stale * FORGETTING if stale > 0.01 else 0.0
    inputs[STALENESS, sensor] = stale


@compiled
def step_of(inputs: F32, sensor: int) -> float:
    rung = int(inputs[RUNG, sensor])
    return 0.0 if rung == UNKNOWN else float(LADDER[rung])


@compiled
def measure(inputs: F32, resolution: F64, scale: F64, variance: F32) -> None:
    """Write each sensor's doubt as a variance in scaled units."""
    finest = UNKNOWN
    for sensor in range(len(scale)):
        finest = max(finest, int(inputs[RUNG, sensor]))
    for sensor in range(len(scale)):
        # A sender usually rounds all its sensors alike.
        rung = int(inputs[RUNG, sensor]) or finest
        step = LADDER[rung] if rung != UNKNOWN else 0.0
        rounding = step / scale[sensor] / math.sqrt(12) if step > 1.5 * resolution[sensor] else 0.0
        variance[sensor] = min(rounding, 1e3) ** 2 + inputs[STALENESS, sensor] ** 2


def resolution_of(values: F64) -> float:
    """The coarsest step, up to 1, on which all these values lie."""
    for step in LADDER[WHOLE_NUMBERS:-1]:
        steps = values / step
        if (np.abs(steps - np.rint(steps)) <= np.minimum(1e-9 + 2e-7 * np.abs(steps), 0.01)).all():
            return float(step)
    return 0.0
