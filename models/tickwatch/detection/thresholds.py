"""What recent normal scores say: the dynamic and learned thresholds, and the percent-drop rule.

The learned one is DAICS's. The other two are from Hundman et al. (2018), by way of Pascarella
(2021), sections 3.2.4 and 3.2.5. There they look at a whole series. Here they look at a trailing
window, the *lookback*, which takes in no tick of an alarm, so a long fault cannot teach them.
"""

import math

import numpy as np

from tickwatch.arrays import F32, Record
from tickwatch.bundle.manifest import THRESHOLD_INPUTS, THRESHOLD_UNITS
from tickwatch.detection import parameters
from tickwatch.detection.compiled import compiled

SLOTS = 256
"""The lookback is a ring of slots. Each holds the highest score of `policy.stride` ticks."""

LOOKBACK = np.dtype(
    [
        ("filled", "<i8"),  # slots so far
        ("ticks", "<i8"),  # in the slot being filled
        ("highest", "<f8"),
        ("shift", "<f8"),  # of the dynamic threshold from its starting level
        ("scores", "<f4", (SLOTS,)),
    ]
)


@compiled
def threshold(lookback: Record, policy: Record) -> float:
    level = policy.level
    if policy.dynamic or policy.learned:
        level += lookback.shift
    typical = parameters.TYPICAL_SCORE
    return float(typical + (level - typical) / policy.sensitivity)


@compiled
def take_in(lookback: Record, policy: Record, score: float) -> None:
    """Add a normal tick's score. Each slot that fills may move the threshold."""
    lookback.highest = max(lookback.highest, min(score, parameters.HIGHEST_THRESHOLD))
    lookback.ticks += 1
    if lookback.ticks < policy.stride:
        return
    lookback.scores[lookback.filled % SLOTS] = lookback.highest
    lookback.filled += 1
    _begin_slot(lookback)
    if policy.dynamic and lookback.filled >= parameters.FEWEST_DYNAMIC_SLOTS:
        _move_towards(
            lookback, policy, nonparametric(lookback.scores[: min(lookback.filled, SLOTS)])
        )
    elif policy.learned and lookback.filled >= THRESHOLD_INPUTS:
        _move_towards(lookback, policy, policy.level + _forecast_excess(lookback, policy.weights))


@compiled
def _begin_slot(lookback: Record) -> None:
    lookback.ticks = 0
    lookback.highest = 0


@compiled
def _move_towards(lookback: Record, policy: Record, level: float) -> None:
    wanted = min(max(level, parameters.LOWEST_THRESHOLD), parameters.HIGHEST_THRESHOLD)
    slew = parameters.THRESHOLD_SLEW
    lookback.shift += min(max(wanted - policy.level - lookback.shift, -slew), slew)


@compiled
def _forecast_excess(lookback: Record, weights: F32) -> float:
    """For each hidden unit, `weights` has those of the slots, a bias, and that of its output."""
    oldest = lookback.filled - THRESHOLD_INPUTS
    total = float(weights[-1])
    for unit in range(THRESHOLD_UNITS):
        own = weights[unit * (THRESHOLD_INPUTS + 2) :]
        activation = float(own[THRESHOLD_INPUTS])
        for slot in range(THRESHOLD_INPUTS):
            activation += own[slot] * lookback.scores[(oldest + slot) % SLOTS]
        total += max(activation, 0.0) * own[THRESHOLD_INPUTS + 1]
    return total


@compiled
def forget_run_up(lookback: Record, policy: Record) -> None:
    """An event has opened. Were its rise kept, the same fault would be caught later next time."""
    for back in range(min(_run_up_slots(policy), lookback.filled)):
        slot = (lookback.filled - 1 - back) % SLOTS
        lookback.scores[slot] = min(lookback.scores[slot], parameters.TYPICAL_SCORE)
    _begin_slot(lookback)


@compiled
def stands_out(lookback: Record, policy: Record, score: float, threshold: float) -> bool:
    """Only scores under the threshold count as normal, so a slow climb cannot raise its own bar."""
    normal = 0.0
    for back in range(_run_up_slots(policy), min(lookback.filled, SLOTS)):
        past = lookback.scores[(lookback.filled - 1 - back) % SLOTS]
        if past <= threshold:
            normal = max(normal, past)
    return bool(score - normal >= policy.percent_drop * score)


@compiled
def _run_up_slots(policy: Record) -> int:
    return int(parameters.RUN_UP_TICKS // policy.stride + 1)


@compiled
def nonparametric(scores: F32) -> float:
    """The cut that lowers the mean and the spread the most, for the fewest scores and runs cut."""
    mean, spread, _, _ = _below(scores, math.inf)
    best_merit = 0.0
    best_cut = mean + parameters.LOWEST_CUT_SIGMAS * spread
    for step in range(parameters.CUT_COUNT):
        cut = mean + (parameters.LOWEST_CUT_SIGMAS + step * parameters.CUT_STEP_SIGMAS) * spread
        rest_mean, rest_spread, above, runs = _below(scores, cut)
        if above == 0 or spread == 0:
            break
        merit = (1 - rest_mean / mean + 1 - rest_spread / spread) / (above + runs**2)
        if merit > best_merit:
            best_merit = merit
            best_cut = cut
    return best_cut


@compiled
def _below(scores: F32, cut: float) -> tuple[float, float, int, int]:
    """The mean and spread up to the cut, and how many scores and runs are above it."""
    total = squares = 0.0
    above = runs = 0
    for index in range(len(scores)):
        score = float(scores[index])
        if score <= cut:
            total += score
            squares += score * score
        else:
            above += 1
            if index == 0 or scores[index - 1] <= cut:
                runs += 1
    count = len(scores) - above
    mean = total / count
    return mean, math.sqrt(max(squares / count - mean * mean, 0.0)), above, runs
