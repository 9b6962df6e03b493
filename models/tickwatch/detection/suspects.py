"""Which sensors are behind an alarm, kept up to date tick by tick.

In the default ranking, a sensor's evidence counts as far as the tick's deviations look like an
error in that sensor, once the likeliest sensor's error is taken out of them. That keeps blame off
those that are merely tied to it. Where no one error accounts for the tick, the process is at fault,
and the evidence counts as it is. Early and large ticks count most, since faults spread. And in an
event that has long been open, a sensor that has just risen comes first for a while, as a new fault,
unless that has opened an event of its own.
"""

import math

import numpy as np

from tickwatch.arrays import F32, F64, I64
from tickwatch.detection import parameters
from tickwatch.detection.compiled import compiled, entry_point
from tickwatch.detection.scores import SHIFT, Scoring, Scratch

ROWS = 4
BLAME, WORST, OBSERVED, EXPECTED = range(ROWS)
"""The rows of `blame`: each sensor's blame by the stream's ranking, its largest squared ratio in
this event, and its value and the expected one at that tick."""

RANKINGS = ("combined", "violations", "component", "maximum", "onset")
TALLIES = 7
EARLY_SHARE, VIOLATIONS, COMPONENT, MAXIMUM, ONSET, RECENT, RISE = range(TALLIES)
"""The rows of `tallies`, which begin in the order of `RANKINGS`. `ONSET` is the tick of the event
at which a sensor first passed its limit, counted from 1, or 0. `COMPONENT` is the errors' first
principal component, unscaled. `RISE` is how far a sensor has lately been above its `RECENT`."""

TOP = 3
"""How many suspects a result names."""
MOST = 10
"""How many an event names at most."""
NOBODY = -1


@compiled
def clear(blame: F64, tallies: F32) -> None:
    for sensor in range(blame.shape[1]):
        blame[BLAME, sensor] = 0
        blame[WORST, sensor] = 0
        for row in range(TALLIES):
            tallies[row, sensor] = 0


@compiled
def note_worst(blame: F64, scratch: Scratch, values: F64, expected: F32, memory: F32) -> None:
    """`expected` [V, M] is the graph's, and `memory` that of the reference."""
    for sensor in range(blame.shape[1]):
        for view in range(len(expected)):
            if scratch.instant[view, sensor] > blame[WORST, sensor]:
                blame[WORST, sensor] = scratch.instant[view, sensor]
                blame[OBSERVED, sensor] = values[sensor]
                blame[EXPECTED, sensor] = expected[view, sensor] + memory[view, SHIFT, sensor]


@compiled
def tally(tallies: F32, scoring: Scoring, scratch: Scratch, age: int) -> None:
    """Add one tick to every ranking's tally."""
    # Scoring has finished with these three arrays, and compiled code cannot make new ones.
    ratios = scratch.slack
    errors = scratch.taken
    pointed = scratch.largest

    _sign_ratios(scoring, scratch.residuals, scratch.instant, ratios, errors)
    _tally_published_methods(tallies, errors, age)

    size = min(float(_dot(ratios, ratios)) / parameters.FULL_WEIGHT_SQUARED_LIMITS, 1.0)
    weight = _earliness(age) * size
    explained = _explain_by_one_sensor(scoring.signatures, ratios, scratch.evidence, pointed)
    _share_out(tallies[EARLY_SHARE], weight * explained, pointed)
    _share_out(tallies[EARLY_SHARE], weight * (1 - explained), scratch.evidence)
    _tally_rises(tallies, pointed, age)


@compiled
def tally_actuator(
    blame: F64, tallies: F32, sensor: int, observed: float, expected: float, age: int
) -> None:
    """Its state is the plainest evidence there is, so it gets a whole tick's blame."""
    tallies[EARLY_SHARE, sensor] += _earliness(age)
    _tally_violation(tallies, sensor, age)
    blame[WORST, sensor] = math.inf
    blame[OBSERVED, sensor] = observed
    blame[EXPECTED, sensor] = expected


@compiled
def _earliness(age: int) -> float:
    return parameters.HALF_WEIGHT_TICKS / (parameters.HALF_WEIGHT_TICKS + age)


@compiled
def _sign_ratios(scoring: Scoring, residuals: F32, squared: F32, ratios: F32, errors: F32) -> None:
    """Write the tick's ratios [V, M] with their signs, and each sensor's largest as its error."""
    views, watched = residuals.shape
    for sensor in range(watched):
        errors[sensor] = 0
        for view in range(views):
            ratio = 0.0 if scoring.lingers[view] else math.sqrt(squared[view, sensor])
            ratios[view, sensor] = -ratio if residuals[view, sensor] < 0 else ratio
            if ratio > abs(errors[sensor]):
                errors[sensor] = ratios[view, sensor]


@compiled
def _explain_by_one_sensor(signatures: F32, ratios: F32, evidence: F32, pointed: F32) -> float:
    """Write how far the ratios point at each sensor, and take the likeliest's error out of them.

    Gives the share, from 0 to 1, to which that one error explains the tick.
    """
    largest_before = _largest(ratios)
    likeliest = 0
    error = np.float32(0)
    for sensor in range(len(pointed)):
        match = _dot(signatures[sensor], ratios)
        pointed[sensor] = math.sqrt(evidence[sensor]) * abs(match)
        if sensor == 0 or pointed[sensor] > pointed[likeliest]:
            likeliest = sensor
            error = match

    for view in range(len(ratios)):
        for sensor in range(len(pointed)):
            ratios[view, sensor] -= error * signatures[likeliest, view, sensor]
    for sensor in range(len(pointed)):
        if sensor != likeliest:
            pointed[sensor] = math.sqrt(evidence[sensor]) * abs(_dot(signatures[sensor], ratios))

    largest_left = _largest(ratios)
    if largest_left <= 1:
        return 1.0
    removed = 1 - largest_left / (largest_before + 1e-9)
    return min(max(parameters.EXPLAINED_FACTOR * removed, 0.0), 1.0)


@compiled
def _share_out(shares: F32, amount: float, by: F32) -> None:
    whole = total(by)
    for sensor in range(len(shares)):
        shares[sensor] += amount * by[sensor] / whole


@compiled
def _tally_rises(tallies: F32, pointed: F32, age: int) -> None:
    long_open = min(age / parameters.LONG_OPEN_TICKS, 1.0)
    for sensor in range(len(pointed)):
        rise = math.log1p(math.sqrt(pointed[sensor])) - tallies[RECENT, sensor]
        tallies[RECENT, sensor] += rise if age == 0 else parameters.RECENT_RATE * rise
        faded = parameters.RISE_FADING_RATE * tallies[RISE, sensor]
        tallies[RISE, sensor] += (long_open * max(rise, 0.0)) ** 2 - faded


@compiled
def _tally_published_methods(tallies: F32, errors: F32, age: int) -> None:
    """CADLAE's violations and component, and STADN's share of the maximum."""
    worst = 0
    along = 0.0
    squared_length = 0.0
    for sensor in range(len(errors)):
        if abs(errors[sensor]) > 1:
            _tally_violation(tallies, sensor, age)
        if abs(errors[sensor]) > abs(errors[worst]):
            worst = sensor
        along += float(tallies[COMPONENT, sensor]) * errors[sensor]
        squared_length += float(tallies[COMPONENT, sensor]) ** 2
    tallies[MAXIMUM, worst] += 1
    # A step of the power method for each tick, which needs no covariance to be kept.
    along = along / math.sqrt(squared_length) if squared_length else abs(errors[worst])
    for sensor in range(len(errors)):
        tallies[COMPONENT, sensor] += along * errors[sensor]


@compiled
def _tally_violation(tallies: F32, sensor: int, age: int) -> None:
    tallies[VIOLATIONS, sensor] += 1
    if tallies[ONSET, sensor] == 0:
        tallies[ONSET, sensor] = age + 1


@compiled
def update_blame(blame: F64, tallies: F32, ranking: int) -> None:
    """By one of `RANKINGS`. The combined one breaks the others' ties."""
    whole = total(tallies[EARLY_SHARE])
    for sensor in range(blame.shape[1]):
        share = tallies[EARLY_SHARE, sensor] / whole
        combined = share + parameters.RISE_WEIGHT * tallies[RISE, sensor]
        if ranking == EARLY_SHARE:
            blame[BLAME, sensor] = combined
            continue
        own = abs(float(tallies[ranking, sensor]))
        if ranking == ONSET and own > 0:  # the earlier, the more suspect
            blame[BLAME, sensor] = 1 / own + 1e-9 * combined
        else:
            blame[BLAME, sensor] = own + 1e-9 * combined


def ranked(blame: F64) -> list[int]:
    """The sensors that an event may name, the most suspect first."""
    top = np.empty(MOST, np.int64)
    _rank_for_python(blame, top)
    return [sensor for sensor in top.tolist() if sensor != NOBODY]


@entry_point
def _rank_for_python(blame: F64, top: I64) -> None:
    rank(blame, top)


@compiled
def rank(blame: F64, top: I64) -> None:
    """Fill `top` with the most suspect sensors, and `NOBODY` where there are no more."""
    for place in range(len(top)):
        top[place] = NOBODY
    for sensor in range(blame.shape[1]):
        if blame[WORST, sensor] == 0:  # missing all along, or exactly as expected
            continue
        placing = sensor  # an insertion sort: whoever loses a place goes on to try the next
        for place in range(len(top)):
            if top[place] == NOBODY or blame[BLAME, placing] > blame[BLAME, top[place]]:
                top[place], placing = placing, top[place]
                if placing == NOBODY:
                    break


@compiled
def first(blame: F64) -> int:
    """The most suspect sensor, as `rank` has it."""
    found = NOBODY
    for sensor in range(blame.shape[1]):
        is_more_suspect = found == NOBODY or blame[BLAME, sensor] > blame[BLAME, found]
        if blame[WORST, sensor] != 0 and is_more_suspect:
            found = sensor
    return found


@compiled
def total(amounts: F32 | F64) -> float:
    """Never quite 0, so that it can divide."""
    whole = 1e-12
    for amount in amounts:
        whole += amount
    return whole


@compiled
def _largest(ratios: F32) -> float:
    largest = 0.0
    for view in range(len(ratios)):
        for sensor in range(ratios.shape[1]):
            largest = max(largest, abs(ratios[view, sensor]))
    return largest


@compiled
def _dot(first: F32, second: F32) -> np.float32:
    product = np.float32(0)
    for view in range(len(first)):
        for sensor in range(first.shape[1]):
            product += first[view, sensor] * second[view, sensor]
    return product
