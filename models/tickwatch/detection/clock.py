"""A stream's sense of time: repeated and late readings, gaps, and warm-up."""

from enum import IntEnum

import numpy as np

from tickwatch.arrays import I64, Record
from tickwatch.detection import parameters
from tickwatch.detection.compiled import compiled


class Status(IntEnum):
    """A reading with a status before `DUPLICATE` has become a tick of its stream."""

    SCORED = 0
    WARMING_UP = 1
    INSUFFICIENT_DATA = 2
    DUPLICATE = 3
    LATE = 4
    PENDING = 5
    LEARNING = 6


STATUS_NAMES = tuple(status.name.lower() for status in Status)

CLOCK = np.dtype(
    [
        ("ticks", "<i8"),
        ("last_time", "<i8"),
        ("last_step", "<i8"),
        ("pace", "<f8"),  # the recent time between ticks
        ("warm", "<i8"),  # usable ticks since the start or the last gap
        ("newest_run", "<i8"),
        ("status", "<i8"),  # of the last tick
        ("calm", "<i8"),  # ticks since a sensor last jumped
        ("glitch", "<i8"),  # 1 + the sensor that jumped alone at the last tick, or 0
    ]
)

# Past times are kept as evenly spaced runs, so a regular stream remembers all of its own.
RUNS = 32
FIRST, STEP, LAST = range(3)


@compiled
def was_seen(runs: I64, time: int) -> bool:
    for run in range(RUNS):
        first = runs[run, FIRST]
        step = runs[run, STEP]
        if step and first <= time <= runs[run, LAST] and (time - first) % step == 0:
            return True
    return False


@compiled
def advance(clock: Record, runs: I64, time: int, interval: int) -> float:
    """Move on to a later time, and give the intervals since the last."""
    step = time - clock.last_time if clock.ticks else 0
    # A stream that is always slow has no gaps: its own last step counts as an interval too.
    intervals = step / max(interval, clock.last_step)
    if step and intervals <= parameters.GAP_INTERVALS:
        averaged = min(clock.ticks, parameters.PACE_TICKS) if clock.pace else 1
        clock.pace += (step - clock.pace) / averaged

    _remember_time(clock, runs, time, step)
    clock.ticks += 1
    clock.last_time = time
    clock.last_step = step
    return float(intervals)


@compiled
def _remember_time(clock: Record, runs: I64, time: int, step: int) -> None:
    """Lengthen the newest run, or begin another in place of the oldest."""
    run = clock.newest_run
    if step and (step == runs[run, STEP] or runs[run, FIRST] == runs[run, LAST]):
        runs[run, STEP] = step
    else:
        run = (run + 1) % RUNS
        clock.newest_run = run
        runs[run, FIRST] = time
        runs[run, STEP] = 1
    runs[run, LAST] = time
