"""References: what counts as normal for each deviation, and how that follows the plant.

A stream has a chain of them. The first is the *trained* one. Next is the *recent* one, which
follows the plant slowly, so that a season is no anomaly. Each anomaly adds its own, which follows
quickly, so that a second fault stands out from the first. `layers` keeps the chain in order.

Each deviation is measured from the reference in the chain that fits it best. So an anomaly departs
from them all, and a return to an earlier normal is none. The choice is made by a running sum of
the difference in fit, the reference's *lead*. A large step thus switches at once, before any
average has taken it in, while noise does not switch at all.
"""

import numpy as np

from tickwatch.arrays import F32, Flags, Record
from tickwatch.detection import parameters
from tickwatch.detection.alarms import LAYERS
from tickwatch.detection.compiled import compiled
from tickwatch.detection.scores import (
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
            residuals[view, sensor] = deviation[view, sensor] - memory[view, BASELINE, sensor]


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
            lead[sensor] = min(max(lead[sensor] + gain, -most / 2), most / 2)
            best[view, sensor] = own if lead[sensor] >= 0 else other


@compiled
def is_mature(reference: Record) -> bool:
    return bool(reference.age >= parameters.MATURE_TICKS)


@compiled
def follow_levels(
    scoring: Scoring, reference: Record, memory: F32, deviation: F32, errors: F32, present: Flags
) -> None:
    """Move the baseline towards a tick. `errors` [V, M] are its values less the expected ones.

    A young reference is the mean of its ticks, weighted towards the later ones. A mature one takes
    in no more than a limit of any tick, so that it does not learn a fault that is about to open.
    """
    rate = np.float32(max(2 / (reference.age + 2), 1 / parameters.RECENT_TICKS))
    reach = np.float32(parameters.LEARNED_STEP_LIMITS if is_mature(reference) else np.inf)
    views, watched = deviation.shape
    for view in range(views):
        own = memory[view]
        for sensor in range(watched):
            limit = reach * scoring.limits[view, INSTANT, sensor] * widened(own[WIDENING, sensor])
            step = deviation[view, sensor] - own[BASELINE, sensor]
            share = rate * min(limit / abs(step), np.float32(1)) if present[sensor] else _ZERO
            own[BASELINE, sensor] += share * step
            own[SHIFT, sensor] += share * (errors[view, sensor] - own[SHIFT, sensor])


@compiled
def follow_spread(
    scoring: Scoring, reference: Record, memory: F32, residuals: F32, present: Flags
) -> None:
    """Move the limits towards what the residuals now need."""
    slowest = 1 / (parameters.SPREAD_SLOWNESS * parameters.RECENT_TICKS)
    rate = np.float32(max(2 / (reference.age + 2), slowest))
    reach = np.float32(parameters.LEARNED_STEP_LIMITS if is_mature(reference) else np.inf)
    factor = np.float32(parameters.SPREAD_LIMIT_FACTOR)
    slow_factor = np.float32(parameters.SLOW_SPREAD_LIMIT_FACTOR)
    views, watched = residuals.shape
    for view in range(views):
        own = memory[view]
        limits = scoring.limits[view]
        for sensor in range(watched):
            share = rate if present[sensor] else _ZERO
            size = abs(residuals[view, sensor]) / limits[INSTANT, sensor]
            needed = factor * min(size, reach * widened(own[WIDENING, sensor])) - _ONE
            own[WIDENING, sensor] += share * (needed - own[WIDENING, sensor])
            size = abs(own[SLOW_MEAN, sensor]) / limits[SLOW_MEAN, sensor]
            needed = slow_factor * min(size, reach * widened(own[SLOW_WIDENING, sensor])) - _ONE
            own[SLOW_WIDENING, sensor] += share * (needed - own[SLOW_WIDENING, sensor])


@compiled
def keep_pace(scoring: Scoring, without: F32, with_it: F32, step: F32) -> None:
    """The reference without a standing anomaly follows the seasons, wherever that left no mark."""
    views, _, watched = step.shape
    for view in range(views):
        for sensor in range(watched):
            if abs(step[view, 0, sensor]) < scoring.limits[view, SLOW_MEAN, sensor]:
                for row in range(LEARNED_ROWS):
                    learned = with_it[view, BASELINE + row, sensor]
                    without[view, BASELINE + row, sensor] = learned - step[view, row, sensor]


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
