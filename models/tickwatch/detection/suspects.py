"""Which sensors are behind an alarm, kept up to date tick by tick.

In the default ranking, a sensor's evidence counts as far as the tick's deviations look like an
error in that sensor, once the likeliest sensor's error is taken out of them. That keeps blame off
those that are merely tied to it. Where no one error accounts for the tick, the process is at fault,
and the evidence counts as it is. Early and loud ticks count most, since faults spread. And in an
event that has long been open, a sensor that has just risen comes first for a while, as a new fault.
"""

import math

import numpy as np

from tickwatch.arrays import F32, F64, I64, Record
from tickwatch.detection.compiled import compiled
from tickwatch.detection.scores import BASELINE, Scoring, Scratch

ROWS = 4
BLAME, WORST, OBSERVED, EXPECTED = range(ROWS)

RANKINGS = ("combined", "violations", "component", "maximum", "onset")
TALLIES = 7
EARLY_SHARE, VIOLATIONS, COMPONENT, MAXIMUM, ONSET, RECENT, FRESH = range(TALLIES)
"""In the order of `RANKINGS`. `ONSET` is the tick of the event at which a sensor first passed its
limit, counted from 1, or 0. `COMPONENT` is the errors' first principal component, unscaled."""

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

EARLY = 5
"""A tick this far into an event counts half as much as its first."""
LOUD = 50
"""The sum of a tick's squared ratios at which it counts in full."""
LONG_OPEN = 128
RECENT_RATE, FADING, FRESH_WEIGHT = 1 / 64, 1 / 16, 1 / 3


@compiled
def acquit(blame: F64, tallies: F32) -> None:
    for sensor in range(blame.shape[1]):
        blame[BLAME, sensor] = blame[WORST, sensor] = 0
        for row in range(TALLIES):
            tallies[row, sensor] = 0


@compiled
def note_worst(blame: F64, scratch: Scratch, values: F64, expected: F32) -> None:
    """`expected` is [V, M]."""
    for sensor in range(blame.shape[1]):
        for view in range(len(expected)):
            if scratch.instant[view, sensor] > blame[WORST, sensor]:
                blame[WORST, sensor] = scratch.instant[view, sensor]
                blame[OBSERVED, sensor] = values[sensor]
                blame[EXPECTED, sensor] = expected[view, sensor]


@compiled
def accuse(
    tallies: F32, scoring: Scoring, memory: F32, deviation: F32, scratch: Scratch, age: int
) -> None:
    """Share out one tick's blame. It uses up the working arrays of `scratch`."""
    signed, errors, pointed = scratch.slack, scratch.taken, scratch.largest
    views, watched = deviation.shape
    for sensor in range(watched):
        errors[sensor] = 0
        for view in range(views):
            ratio = 0.0 if scoring.lingers[view] else math.sqrt(scratch.instant[view, sensor])
            below = deviation[view, sensor] < memory[view, BASELINE, sensor]
            signed[view, sensor] = -ratio if below else ratio
            if ratio > abs(errors[sensor]):
                errors[sensor] = signed[view, sensor]
    _tally(tallies, errors, age)

    weight = EARLY / (EARLY + age) * min(float(_product(signed, signed)) / LOUD, 1.0)
    loudest = _largest(signed)
    _point(scoring.signatures, signed, scratch.evidence, pointed)
    left = _largest(signed)
    accounted = 1.0 if left <= 1 else min(max(2 * (1 - left / (loudest + 1e-9)), 0.0), 1.0)
    _share_out(tallies[EARLY_SHARE], weight * accounted, pointed)
    _share_out(tallies[EARLY_SHARE], weight * (1 - accounted), scratch.evidence)

    ripeness = min(age / LONG_OPEN, 1.0)
    for sensor in range(watched):
        rise = math.log1p(math.sqrt(pointed[sensor])) - tallies[RECENT, sensor]
        tallies[RECENT, sensor] += RECENT_RATE * rise if age else rise
        tallies[FRESH, sensor] += (ripeness * max(rise, 0.0)) ** 2 - FADING * tallies[FRESH, sensor]


@compiled
def _point(signatures: F32, signed: F32, evidence: F32, out: F32) -> None:
    """Say how far the ratios [V, M] point at each sensor, and take the likeliest's from them."""
    first, along = 0, np.float32(0)
    for sensor in range(len(out)):
        match = _product(signatures[sensor], signed)
        out[sensor] = math.sqrt(evidence[sensor]) * abs(match)
        if sensor == 0 or out[sensor] > out[first]:
            first, along = sensor, match
    for view in range(len(signed)):
        for sensor in range(len(out)):
            signed[view, sensor] -= along * signatures[first, view, sensor]
    for sensor in range(len(out)):
        if sensor != first:
            out[sensor] = math.sqrt(evidence[sensor]) * abs(_product(signatures[sensor], signed))


@compiled
def _share_out(shares: F32, amount: float, by: F32) -> None:
    total = 1e-12
    for each in by:
        total += each
    for sensor in range(len(shares)):
        shares[sensor] += amount * by[sensor] / total


@compiled
def _largest(ratios: F32) -> float:
    largest = 0.0
    for view in range(len(ratios)):
        for sensor in range(ratios.shape[1]):
            largest = max(largest, abs(ratios[view, sensor]))
    return largest


@compiled
def _product(first: F32, second: F32) -> np.float32:
    total = np.float32(0)
    for view in range(len(first)):
        for sensor in range(first.shape[1]):
            total += first[view, sensor] * second[view, sensor]
    return total


@compiled
def _tally(tallies: F32, errors: F32, age: int) -> None:
    """The papers' methods: CADLAE's violations and component, and STADN's share of the maximum."""
    loudest, along, length = 0, 0.0, 0.0
    for sensor in range(len(errors)):
        if abs(errors[sensor]) > 1:
            _violates(tallies, sensor, age)
        if abs(errors[sensor]) > abs(errors[loudest]):
            loudest = sensor
        along += float(tallies[COMPONENT, sensor]) * errors[sensor]
        length += float(tallies[COMPONENT, sensor]) ** 2
    tallies[MAXIMUM, loudest] += 1
    # A step of the power method for each tick, which needs no covariance to be kept.
    along = along / math.sqrt(length) if length else abs(errors[loudest])
    for sensor in range(len(errors)):
        tallies[COMPONENT, sensor] += along * errors[sensor]


@compiled
def _violates(tallies: F32, sensor: int, age: int) -> None:
    tallies[VIOLATIONS, sensor] += 1
    if not tallies[ONSET, sensor]:
        tallies[ONSET, sensor] = age + 1


@compiled
def accuse_actuator(
    blame: F64, tallies: F32, sensor: int, observed: float, expected: float, age: int
) -> None:
    """Its state is the plainest evidence there is, so it gets a whole tick's blame."""
    tallies[EARLY_SHARE, sensor] += EARLY / (EARLY + age)
    _violates(tallies, sensor, age)
    blame[WORST, sensor] = math.inf
    blame[OBSERVED, sensor], blame[EXPECTED, sensor] = observed, expected


@compiled
def weigh(blame: F64, tallies: F32, ranking: int) -> None:
    """By one of `RANKINGS`. The combined one breaks the others' ties."""
    total = 1e-12
    for share in tallies[EARLY_SHARE]:
        total += share
    for sensor in range(blame.shape[1]):
        combined = tallies[EARLY_SHARE, sensor] / total + FRESH_WEIGHT * tallies[FRESH, sensor]
        own = abs(float(tallies[ranking, sensor]))
        own = 1 / own if ranking == ONSET and own else own
        blame[BLAME, sensor] = combined if ranking == EARLY_SHARE else own + 1e-9 * combined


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
