"""What recent normal scores say: the dynamic and learned thresholds, and the percent-drop rule.

The learned one is DAICS's. The other two are from Hundman et al. (2018), by way of Pascarella
(2021), sections 3.2.4 and 3.2.5. There they look at a whole series. Here they look at a trailing
window, which takes in no tick of an alarm, so a long fault cannot teach them.
"""

import math

import numpy as np

from tickwatch.arrays import F32, Record
from tickwatch.bundle.manifest import THRESHOLD_INPUTS, THRESHOLD_WEIGHTS
from tickwatch.detection.compiled import compiled
from tickwatch.detection.scores import TYPICAL_SCORE

SLOTS = 256
"""Each holds the highest score of `stride` ticks."""

TRAIL = np.dtype(
    [
        ("taken", "<i8"),  # slots filled so far
        ("ticks", "<i8"),  # in the slot being filled
        ("highest", "<f8"),
        ("shift", "<f8"),  # of the dynamic threshold from its starting level
        ("scores", "<f4", (SLOTS,)),
    ]
)

RUN_UP = 32
"""The last ticks before a candidate are its own rise, and no evidence of what is normal."""
FEWEST_SLOTS = 32
LOWEST, HIGHEST = 0.9, 2.0
SLEW = 0.005
"""The most that the dynamic threshold moves for each slot, so it never jumps."""


@compiled
def threshold(trail: Record, policy: Record) -> float:
    level = policy.level + trail.shift * (policy.dynamic or policy.learned)
    return float(TYPICAL_SCORE + (level - TYPICAL_SCORE) / policy.sensitivity)


@compiled
def take_in(trail: Record, policy: Record, score: float) -> None:
    trail.highest = max(trail.highest, min(score, HIGHEST))
    trail.ticks += 1
    if trail.ticks < policy.stride:
        return
    trail.scores[trail.taken % SLOTS] = trail.highest
    trail.taken += 1
    trail.ticks = trail.highest = 0
    if policy.dynamic and trail.taken >= FEWEST_SLOTS:
        wanted = nonparametric(trail.scores[: min(trail.taken, SLOTS)])
    elif policy.learned and trail.taken >= THRESHOLD_INPUTS:
        wanted = policy.level + _foreseen(trail, policy.weights)
    else:
        return
    wanted = min(max(wanted, LOWEST), HIGHEST)
    trail.shift += min(max(wanted - policy.level - trail.shift, -SLEW), SLEW)


@compiled
def _foreseen(trail: Record, weights: F32) -> float:
    """For each hidden unit, `weights` has those of the slots, a bias, and that of its output."""
    total = float(weights[-1])
    for first in range(0, THRESHOLD_WEIGHTS - 1, THRESHOLD_INPUTS + 2):
        unit = float(weights[first + THRESHOLD_INPUTS])
        for slot in range(THRESHOLD_INPUTS):
            unit += (
                weights[first + slot]
                * trail.scores[(trail.taken - THRESHOLD_INPUTS + slot) % SLOTS]
            )
        total += max(unit, 0.0) * weights[first + THRESHOLD_INPUTS + 1]
    return total


@compiled
def forget_run_up(trail: Record, policy: Record) -> None:
    """An event has opened. Were its rise kept, the same fault would be caught later next time."""
    for back in range(min(_run_up_slots(policy), trail.taken)):
        slot = (trail.taken - 1 - back) % SLOTS
        trail.scores[slot] = min(trail.scores[slot], TYPICAL_SCORE)
    trail.ticks = trail.highest = 0


@compiled
def stands_out(trail: Record, policy: Record, score: float, threshold: float) -> bool:
    """Only scores under the threshold count as normal, so a slow climb cannot raise its own bar."""
    normal = 0.0
    for back in range(_run_up_slots(policy), min(trail.taken, SLOTS)):
        past = trail.scores[(trail.taken - 1 - back) % SLOTS]
        if past <= threshold:
            normal = max(normal, past)
    return bool(score - normal >= policy.percent_drop * score)


@compiled
def _run_up_slots(policy: Record) -> int:
    return int(RUN_UP // policy.stride + 1)


@compiled
def nonparametric(scores: F32) -> float:
    """The cut that lowers the mean and the spread the most, for the fewest scores and runs cut."""
    mean, spread, _, _ = _below(scores, math.inf)
    best, chosen = 0.0, mean + 2.5 * spread
    for halves in range(5, 25):
        cut = mean + halves / 2 * spread
        rest_mean, rest_spread, above, runs = _below(scores, cut)
        if above == 0 or spread == 0:
            break
        merit = (1 - rest_mean / mean + 1 - rest_spread / spread) / (above + runs**2)
        if merit > best:
            best, chosen = merit, cut
    return chosen


@compiled
def _below(scores: F32, cut: float) -> tuple[float, float, int, int]:
    """The mean and spread up to the cut, and how many scores and runs are above it."""
    total = squares = 0.0
    above = runs = 0
    for index in range(len(scores)):
        score = float(scores[index])
        if score <= cut:
            total, squares = total + score, squares + score * score
        else:
            above += 1
            runs += index == 0 or scores[index - 1] <= cut
    count = len(scores) - above
    mean = total / count
    return mean, math.sqrt(max(squares / count - mean * mean, 0.0)), above, runs
