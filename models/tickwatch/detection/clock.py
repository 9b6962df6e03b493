"""A stream's sense of time: repeated and late readings, gaps, and warm-up."""

from enum import IntEnum

import numpy as np

from tickwatch.arrays import I64, Record
from tickwatch.detection.compiled import compiled


class Status(IntEnum):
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
        ("calm", "<i8"),  # ticks since a sensor last leapt
        ("glitch", "<i8"),  # 1 + the sensor that leapt alone at the last tick, or 0
    ]
)

# Past times are kept as evenly spaced runs, so a regular stream remembers all of its own.
RUNS = 32
FIRST, STEP, LAST = range(3)

PAUSE, GAP = 10, 100
"""Silences, in intervals. A gap makes the window stale; a pause only if a sensor has leapt."""


@compiled
def was_seen(runs: I64, time: int) -> bool:
    for run in range(RUNS):
        first, step = runs[run, FIRST], runs[run, STEP]
        if step and first <= time <= runs[run, LAST] and (time - first) % step == 0:
            return True
    return False


@compiled
def advance(clock: Record, runs: I64, time: int, interval: int) -> float:
    """Move on to a later time, and give the intervals since the last."""
    step = time - clock.last_time if clock.ticks else 0
    # A stream that is always slow has no gaps: its own last step counts as an interval too.
    silence = step / max(interval, clock.last_step)
    if step and silence <= GAP:
        clock.pace += (step - clock.pace) / (min(clock.ticks, 16) if clock.pace else 1)

    run = clock.newest_run
    if step and (step == runs[run, STEP] or runs[run, FIRST] == runs[run, LAST]):
        runs[run, STEP] = step
    else:
        run = clock.newest_run = (run + 1) % RUNS
        runs[run, FIRST], runs[run, STEP] = time, 1
    runs[run, LAST] = time

    clock.ticks += 1
    clock.last_time, clock.last_step = time, step
    return float(silence)
