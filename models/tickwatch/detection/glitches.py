"""Telling a glitch from a fault by how sensors leap.

One sensor that leaps for one tick and comes back is a bad transmission. Several that leap together
are the plant.
"""

from tickwatch.arrays import F32, F64, Record
from tickwatch.detection.compiled import compiled

CALM = 16
"""Leaps that come closer together than this many ticks are not forgiven."""


@compiled
def mend(window: F32, clock: Record, leap: F64) -> bool:
    """Take the tick before out of the window if it proves a glitch. Says if it proved none."""
    if not clock.glitch:
        return False
    sensor = clock.glitch - 1
    if len(window) < 3 or abs(window[-1, sensor] - window[-3, sensor]) > leap[sensor]:
        return True
    window[-2, sensor] = (window[-1, sensor] + window[-3, sensor]) / 2
    return False


@compiled
def count_leaps(window: F32, clock: Record, leap: F64, watched: int) -> int:
    """How many sensors leapt at the newest tick, or -1 for a lone one that may be a glitch."""
    leaps = last = 0
    for sensor in range(watched if clock.warm else 0):
        if abs(window[-1, sensor] - window[-2, sensor]) > leap[sensor]:
            leaps, last = leaps + 1, sensor
    lone = leaps == 1 and clock.calm >= CALM
    clock.glitch = last + 1 if lone else 0
    clock.calm = 0 if leaps else clock.calm + 1
    return -1 if lone else leaps
