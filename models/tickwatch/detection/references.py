"""References: what counts as normal for each deviation, and how that follows the plant.

A stream has a chain of them. The first is the *trained* one. Next is the *recent* one, which
follows the plant slowly, so that a season is no anomaly. Each anomaly adds its own, which follows
quickly, so that a second fault stands out from the first. `layers` keeps the chain in order.

Each deviation is measured from the reference in the chain that fits it best. So an anomaly departs
from them all, and a return to an earlier normal is none. The choice is made by a running sum of
the difference in fit, the reference's *lead*. A large step thus switches at once, before any
average has taken it in, while noise does not switch at all.
"""

from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F32, Flags, Record
from tickwatch.detection import parameters
from tickwatch.detection.alarms import LAYERS
from tickwatch.detection.compiled import compiled
from tickwatch.detection.scores import (
    ADAPTATION,
    BASELINE,
    INSTANT,
    LEAD,
    MEMORIES,
    SHIFT,
    SLOW_MEAN,
    SLOW_WIDENING,
    WIDENING,
    Scoring,
    widened,
)

TRAINED = 0
REFERENCES = LAYERS + 2
"""The anomaly of layer `n` lies between reference `n + 1`, without it, and `n + 2`, with it."""
LEARNED = slice(BASELINE, MEMORIES)
"""The rows of a memory that say what its reference takes as normal."""
LEARNED_ROWS = MEMORIES - BASELINE

_ZERO = np.float32(0)
_ONE = np.float32(1)

GROWN_UP = 1 << 40
"""The age of a reference that training made."""
COMBINATIONS = 8
REFERENCE = np.dtype(
    [
        ("age", "<i8"),  # the ticks that it has learned from
        ("combinations", "<i4", (COMBINATIONS,)),  # new ones of the actuators, newest first
    ]
)


@compiled
def measure(memory: F32, deviation: F32, residuals: F32) -> None:
    """Write the deviations [V, M] as measured from this reference alone."""
    views, watched = deviation.shape
    for view in range(views):
        for sensor in range(watched):
            normal = memory[view, BASELINE, sensor] + memory[view, ADAPTATION, sensor]
            residuals[view, sensor] = deviation[view, sensor] - normal


@compiled
def begin_choice(scoring: Scoring, trained: F32, recent: F32, residuals: F32, best: F32) -> None:
    """The trained reference's residuals are the first `best`.

    A repair returns to its bare baseline, however it had adapted to the wear. So that is taken
    where the plant had drifted beyond all adapting, and everywhere in a tick that looks repaired.
    """
    is_repaired = _looks_repaired(scoring, trained, recent, residuals)
    views, watched = residuals.shape
    for view in range(views):
        for sensor in range(watched):
            reach = parameters.FARTHEST_ADAPTATION_LIMITS * scoring.limits[view, SLOW_MEAN, sensor]
            best[view, sensor] = residuals[view, sensor]
            if is_repaired or abs(_drifted(trained, recent, view, sensor)) > reach:
                best[view, sensor] += trained[view, ADAPTATION, sensor]


@compiled
def _drifted(trained: F32, recent: F32, view: int, sensor: int) -> np.float32:
    normal = recent[view, BASELINE, sensor] + recent[view, ADAPTATION, sensor]
    return np.float32(normal - trained[view, BASELINE, sensor])


@compiled
def _looks_repaired(scoring: Scoring, trained: F32, recent: F32, residuals: F32) -> bool:
    """Whether a tick is out of the recent limits, and much nearer to the trained baseline."""
    from_recent = from_trained = 0.0  # squared distances, in limits
    views, watched = residuals.shape
    for view in range(views):
        for sensor in range(watched):
            drifted = _drifted(trained, recent, view, sensor)
            if abs(drifted) >= scoring.limits[view, SLOW_MEAN, sensor]:
                limit = scoring.limits[view, INSTANT, sensor]
                bare = residuals[view, sensor] + trained[view, ADAPTATION, sensor]
                from_trained += (bare / limit) ** 2
                from_recent += ((bare - drifted) / limit) ** 2
    return bool(from_recent > 1 and from_trained < parameters.UNDONE_SHARE**2 * from_recent)


@compiled
def choose(scoring: Scoring, memory: F32, residuals: F32, best: F32) -> None:
    """Put this reference's residuals in place of the `best` so far, where it has the lead."""
    most = np.float32(parameters.MOST_LEAD)
    views, watched = residuals.shape
    for view in range(views):
        lead = memory[view, LEAD]
        for sensor in range(watched):
            limit = scoring.limits[view, INSTANT, sensor] * widened(memory[view, WIDENING, sensor])
            own = residuals[view, sensor]
            other = best[view, sensor]
            gain = (other * other - own * own) / (limit * limit)
            lead[sensor] = min(max(lead[sensor] + gain, -most), most)
            best[view, sensor] = own if lead[sensor] >= 0 else other


@compiled
def is_mature(reference: Record) -> bool:
    return bool(reference.age >= parameters.MATURE_TICKS)


class Pace(NamedTuple):
    """How a reference learns from one tick."""

    rate: np.float32
    reach: np.float32
    """The most that it takes in of the tick, in limits."""


@compiled
def pace_of(reference: Record, policy: Record) -> Pace:
    """A young reference is the mean of its ticks, weighted towards the later ones. A mature one
    takes in no more than a limit, so that it does not learn a fault that is about to open."""
    return Pace(
        rate=np.float32(max(2 / (reference.age + 2), 1 / policy.recent_ticks)),
        reach=np.float32(1 if is_mature(reference) else np.inf),
    )


@compiled
def follow_levels(
    scoring: Scoring, memory: F32, deviation: F32, errors: F32, present: Flags, pace: Pace
) -> None:
    """Move the baseline towards a tick. `errors` [V, M] are its values less the expected ones."""
    views, watched = deviation.shape
    for view in range(views):
        own = memory[view]
        for sensor in range(watched):
            limit = scoring.limits[view, INSTANT, sensor] * widened(own[WIDENING, sensor])
            step = deviation[view, sensor] - own[BASELINE, sensor]
            clipping = min(pace.reach * limit / abs(step), _ONE)
            rate = pace.rate * clipping if present[sensor] else _ZERO
            own[BASELINE, sensor] += rate * step
            own[SHIFT, sensor] += rate * (errors[view, sensor] - own[SHIFT, sensor])


@compiled
def follow_spread(
    scoring: Scoring, memory: F32, residuals: F32, present: Flags, pace: Pace
) -> None:
    """Move the limits towards what the residuals, and their slow means, now need."""
    for view in range(len(residuals)):
        own = memory[view]
        limits = scoring.limits[view]
        factor = parameters.SPREAD_LIMIT_FACTOR
        _widen(own[WIDENING], residuals[view], limits[INSTANT], factor, present, pace)
        factor = parameters.SLOW_SPREAD_LIMIT_FACTOR
        _widen(own[SLOW_WIDENING], own[SLOW_MEAN], limits[SLOW_MEAN], factor, present, pace)


@compiled
def _widen(
    widening: F32, values: F32, limits: F32, factor: float, present: Flags, pace: Pace
) -> None:
    for sensor in range(len(widening)):
        size = min(abs(values[sensor]) / limits[sensor], pace.reach * widened(widening[sensor]))
        needed = np.float32(factor) * size - _ONE
        rate = pace.rate if present[sensor] else _ZERO
        widening[sensor] += rate * (needed - widening[sensor])


@compiled
def keep_pace(scoring: Scoring, without: F32, with_it: F32, step: F32) -> None:
    """The reference without a standing anomaly follows the seasons, wherever that left no mark."""
    views, _, watched = step.shape
    for view in range(views):
        for sensor in range(watched):
            if abs(step[view, 0, sensor]) < scoring.limits[view, SLOW_MEAN, sensor]:
                without[view, ADAPTATION, sensor] = with_it[view, ADAPTATION, sensor]
                for row in range(LEARNED_ROWS):
                    learned = with_it[view, BASELINE + row, sensor]
                    without[view, BASELINE + row, sensor] = learned - step[view, row, sensor]


@compiled
def is_undone(scoring: Scoring, newest: F32, step: F32, deviation: F32, present: Flags) -> bool:
    """Whether a tick is much nearer to the newest reference less an anomaly's step than to that
    reference itself. Only the deviations that the step moved have a say."""
    with_it = without = 0.0  # squared distances, in limits
    views, watched = deviation.shape
    for view in range(views):
        for sensor in range(watched):
            moved = step[view, 0, sensor]
            has_say = abs(moved) >= scoring.limits[view, SLOW_MEAN, sensor] and present[sensor]
            if has_say and not scoring.lingers[view]:
                limit = scoring.limits[view, INSTANT, sensor]
                residual = deviation[view, sensor] - newest[view, BASELINE, sensor]
                with_it += (residual / limit) ** 2
                without += ((residual + moved) / limit) ** 2
    return bool(without < parameters.UNDONE_SHARE**2 * with_it)


@compiled
def knows(reference: Record, combination: int) -> bool:
    for index in range(COMBINATIONS):  # noqa: SIM110 - numba compiles no generator
        if reference.combinations[index] == combination:
            return True
    return False


@compiled
def learn_combination(reference: Record, combination: int) -> None:
    for index in range(COMBINATIONS - 1, 0, -1):
        reference.combinations[index] = reference.combinations[index - 1]
    reference.combinations[0] = combination
