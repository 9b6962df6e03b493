"""Telling a glitch from a fault by how sensors jump.

One sensor that jumps for one tick and comes back is a bad transmission. Several that jump together
are the plant. In both functions `jump` [S] is the change that counts as one, for each sensor.
"""

from tickwatch.arrays import F32, F64, Record
from tickwatch.detection import parameters
from tickwatch.detection.compiled import compiled

NO_GLITCH = 0
"""Otherwise `clock.glitch` is the sensor that jumped alone, counted from 1."""


@compiled
def resolve_last_jump(window: F32, clock: Record, jump: F64) -> bool:
    """If the tick before proves a glitch, mend the window. Say whether its jump has lasted."""
    if clock.glitch == NO_GLITCH:
        return False
    sensor = clock.glitch - 1
    if len(window) < 3 or abs(window[-1, sensor] - window[-3, sensor]) > jump[sensor]:
        return True
    window[-2, sensor] = (window[-1, sensor] + window[-3, sensor]) / 2
    return False


@compiled
def count_jumps(window: F32, clock: Record, jump: F64, watched: int) -> int:
    """How many sensors jumped at the newest tick. A lone one is noted as a possible glitch."""
    jumps = 0
    last_sensor = 0
    if clock.warm:
        for sensor in range(watched):
            if abs(window[-1, sensor] - window[-2, sensor]) > jump[sensor]:
                jumps += 1
                last_sensor = sensor
    may_be_glitch = jumps == 1 and clock.calm >= parameters.GLITCH_CALM_TICKS
    clock.glitch = last_sensor + 1 if may_be_glitch else NO_GLITCH
    clock.calm = 0 if jumps else clock.calm + 1
    return jumps
