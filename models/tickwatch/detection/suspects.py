"""Which sensors are behind an alarm, kept up to date tick by tick."""

import math

import numpy as np

from tickwatch.arrays import F32, F64, I64, Record
from tickwatch.detection.compiled import compiled
from tickwatch.detection.scores import Scratch

ROWS = 4
BLAME, WORST, OBSERVED, EXPECTED = range(ROWS)

MOST = 10
"""How many suspects an event names at most."""

SNAPSHOT = np.dtype(
    [
        ("number", "<i8"),
        ("started_at", "<i8"),
        ("peak", "<f8"),
        ("severity", "<i8"),
        ("sensors", "<i8", (MOST,)),  # -1 past the last
        ("contribution", "<f8", (MOST,)),
        ("observed", "<f8", (MOST,)),
        ("expected", "<f8", (MOST,)),  # scaled
    ]
)

EARLY = 10
"""A tick this far into an event counts half as much as its first: faults spread with time."""


@compiled
def acquit(blame: F64) -> None:
    for sensor in range(blame.shape[1]):
        blame[BLAME, sensor] = blame[WORST, sensor] = 0


@compiled
def accuse(blame: F64, scratch: Scratch, values: F64, expected: F32, age: int) -> None:
    """Share out one tick's blame. `expected` is [V, M]."""
    total = 1e-12
    for squared in scratch.evidence:
        total += squared
    weight = EARLY / (EARLY + age) / total
    for sensor in range(blame.shape[1]):
        blame[BLAME, sensor] += weight * scratch.evidence[sensor]
        for view in range(len(expected)):
            if scratch.instant[view, sensor] > blame[WORST, sensor]:
                blame[WORST, sensor] = scratch.instant[view, sensor]
                blame[OBSERVED, sensor] = values[sensor]
                blame[EXPECTED, sensor] = expected[view, sensor]


@compiled
def accuse_actuator(blame: F64, sensor: int, observed: float, expected: float, age: int) -> None:
    """Its state is the plainest evidence there is, so it gets a whole tick's blame."""
    blame[BLAME, sensor] += EARLY / (EARLY + age)
    blame[WORST, sensor] = math.inf
    blame[OBSERVED, sensor], blame[EXPECTED, sensor] = observed, expected


@compiled
def rank(blame: F64, top: I64) -> None:
    """Fill `top` with the most suspect sensors, and -1 where there are no more."""
    for place in range(len(top)):
        top[place] = -1
    for sensor in range(blame.shape[1]):
        if blame[WORST, sensor] == 0:  # missing all along, or exactly as expected
            continue
        held = sensor
        for place in range(len(top)):
            if top[place] < 0 or blame[BLAME, held] > blame[BLAME, top[place]]:
                top[place], held = held, top[place]
                if held < 0:
                    break


@compiled
def severity(alarm: Record, policy: Record) -> int:
    """An index into `events.SEVERITIES`: by the peak, and one higher once it has lasted."""
    lasted = 1 if 0 < policy.escalate <= alarm.age else 0
    return int(min(max(math.floor(alarm.peak) - 1, 0) + lasted, 2))


@compiled
def snapshot(alarm: Record, blame: F64, out: Record) -> None:
    out.number, out.started_at, out.peak = alarm.events, alarm.started_at, alarm.peak
    out.severity = alarm.told_severity
    total = 1e-12
    for share in blame[BLAME]:
        total += share
    rank(blame, out.sensors[:])
    for place in range(MOST):
        sensor = out.sensors[place]
        out.contribution[place] = blame[BLAME, sensor] / total
        out.observed[place] = blame[OBSERVED, sensor]
        out.expected[place] = blame[EXPECTED, sensor]
