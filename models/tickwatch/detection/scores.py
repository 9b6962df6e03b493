"""From deviations to a score.

Each sensor's deviation in each view is followed by four statistics, and each statistic is divided
by its limit on held-out history. A sensor's *evidence* is the root mean square, over the views, of
its largest such ratio. The score weighs *depth*, the evidence of the worst sensor, equally with
*breadth*, the evidence of all of them. *Surge*, the breadth of this tick alone, takes over where
it is higher: a short upset of many sensors is lost among slow errors otherwise.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, Flags
from tickwatch.bundle.manifest import STATISTICS, Calibration, View
from tickwatch.detection.compiled import compiled, entry_point

FAST_MEAN, SLOW_MEAN, SLOW_SIZE, INSTANT = range(STATISTICS)
SET_ASIDE, BASELINE = 3, 4
"""A stream's memory has the first three statistics, the deviations of a tick that may be a glitch,
and the drift that it has accepted."""
MEMORIES = 5

FAST_RATE = np.float32(1 / 4)
SLOW_RATE = np.float32(1 / 16)
DRIFT_RATE = np.float32(1 / 100)
MOST_DRIFT = np.float32(2)
"""In limits of the slow mean."""
LOUDEST = np.float32(4)
"""Memory takes in a deviation up to this many limits, so that it can soon forget a huge one."""
DOUBT_SIGMAS = 3.5
TYPICAL_SCORE = 0.4
"""The score of a typical normal tick, for every bundle."""

_ZERO, _ONE = np.float32(0), np.float32(1)


class Scoring(NamedTuple):
    limits: F32  # [V, STATISTICS, M]
    gain: F32  # [S, V, M]: variance of a deviation for each unit of variance in an input
    signatures: F32  # [M, V, M]: the direction in which an error in each sensor moves the ratios
    lingers: Flags  # [V]
    spans: F64  # [4, 2]: typical value and limit of each figure of `pool`

    @classmethod
    def of(
        cls, limits: F32, gain: F32, effects: F32, views: list[View], calibration: Calibration
    ) -> Self:
        """`effects` [M, V, M] are those of such an error on the deviations."""
        spans = [calibration.depth, calibration.breadth, calibration.surge, calibration.instant]
        lingers = np.array([view.lingers for view in views])
        moved = effects / limits[:, INSTANT] * ~lingers[:, None]
        return cls(
            limits,
            gain,
            moved / (np.sqrt(np.square(moved).sum(axis=(1, 2), keepdims=True)) + np.float32(1e-12)),
            lingers,
            np.array([(span.typical, span.limit) for span in spans]),
        )


class Scratch(NamedTuple):
    """Working arrays for one tick. Ratios and evidence are squared."""

    slack: F32  # [V, M]: added to each squared limit
    instant: F32  # [V, M]: the ratio of this tick alone
    evidence: F32  # [M]
    taken: F32  # [M]: the deviations of one view, as memory takes them in
    largest: F32  # [M]: the largest ratio of one view

    @classmethod
    def of(cls, scoring: Scoring) -> Self:
        views, _, watched = scoring.limits.shape
        rows = np.zeros((2 * views + 3, watched), np.float32)
        return cls(rows[:views], rows[views:-3], rows[-3], rows[-2], rows[-1])


@compiled
def widen(scoring: Scoring, doubt: F32, scratch: Scratch) -> None:
    """Carry the doubt in each input through to the deviations that depend on it."""
    slack, gain = scratch.slack, scoring.gain
    views, watched = slack.shape
    for view in range(views):
        for sensor in range(watched):
            slack[view, sensor] = 0
    for source in range(len(doubt)):
        if doubt[source] > 0:
            variance = doubt[source] * np.float32(DOUBT_SIGMAS**2)
            for view in range(views):
                for sensor in range(watched):
                    slack[view, sensor] += gain[source, view, sensor] * variance


@compiled
def remember(memory: F32, taken: F32, present: Flags) -> None:
    """Move the statistics of one view [MEMORIES, M] towards its deviations."""
    for kept, rate in ((FAST_MEAN, FAST_RATE), (SLOW_MEAN, SLOW_RATE), (SLOW_SIZE, SLOW_RATE)):
        row = memory[kept]
        for sensor in range(len(row)):
            value = abs(taken[sensor]) if kept == SLOW_SIZE else taken[sensor]
            row[sensor] += (rate if present[sensor] else _ZERO) * (value - row[sensor])


@compiled
def weigh(
    scoring: Scoring,
    memory: F32,
    deviation: F32,
    present: Flags,
    settling: bool,
    trusted: bool,
    scratch: Scratch,
) -> None:
    """Leave each sensor's evidence in `scratch`. Only a trusted tick [V, M] is remembered.

    Each loop over the sensors does one thing in float32, which lets the compiler vectorise it.
    """
    _, _, evidence, taken, largest = scratch
    views, watched = deviation.shape
    for sensor in range(watched):
        evidence[sensor] = 0
    for view in range(views):
        limits, own = scoring.limits[view], memory[view]
        slack, instant = scratch.slack[view], scratch.instant[view]
        for sensor in range(watched):
            taken[sensor] = deviation[view, sensor] - own[BASELINE, sensor]
        weight = _ZERO if settling and scoring.lingers[view] else _ONE
        for sensor in range(watched):
            limit = np.sqrt(limits[INSTANT, sensor] * limits[INSTANT, sensor] + slack[sensor])
            ratio = (weight if present[sensor] else _ZERO) * taken[sensor] / limit
            instant[sensor] = ratio * ratio
            taken[sensor] = min(max(ratio, -LOUDEST), LOUDEST) * limit
        for sensor in range(watched):
            largest[sensor] = instant[sensor]
        if not scoring.lingers[view]:  # which is a mean over the window already
            if trusted:
                remember(own, taken, present)
            else:
                for sensor in range(watched):
                    own[SET_ASIDE, sensor] = taken[sensor]
            for kept in range(INSTANT):
                for sensor in range(watched):
                    value, limit = own[kept, sensor], limits[kept, sensor]
                    ratio = value * value / (limit * limit + slack[sensor])
                    largest[sensor] = max(largest[sensor], ratio)
        for sensor in range(watched):
            evidence[sensor] += largest[sensor] / np.float32(views) if present[sensor] else _ZERO


@compiled
def catch_up(memory: F32, present: Flags) -> None:
    """The tick that was set aside was no glitch after all."""
    for view in range(len(memory)):
        remember(memory[view], memory[view, SET_ASIDE], present)


@compiled
def follow_drift(scoring: Scoring, memory: F32) -> None:
    """Accept a little of each deviation's slow mean as normal, up to a bound."""
    views, _, watched = memory.shape
    for view in range(views):
        baseline, mean = memory[view, BASELINE], memory[view, SLOW_MEAN]
        for sensor in range(watched):
            bound = MOST_DRIFT * scoring.limits[view, SLOW_MEAN, sensor]
            baseline[sensor] = min(max(baseline[sensor] + DRIFT_RATE * mean[sensor], -bound), bound)


@compiled
def forget(memory: F32, rows: int) -> None:
    """Clear the first rows of each view's memory."""
    for view in range(len(memory)):
        for kept in range(rows):
            for sensor in range(memory.shape[2]):
                memory[view, kept, sensor] = 0


@compiled
def pool(scoring: Scoring, scratch: Scratch) -> tuple[float, float, float, float]:
    """Depth, breadth, surge, and the largest ratio of this tick alone, before calibration."""
    views, watched = scratch.instant.shape
    worst = broad = sudden = loudest = 0.0
    for sensor in range(watched):
        now, prompt = 0.0, 0
        for view in range(views):
            if not scoring.lingers[view]:
                now, prompt = now + scratch.instant[view, sensor], prompt + 1
                loudest = max(loudest, scratch.instant[view, sensor])
        worst = max(worst, scratch.evidence[sensor])
        # Tempered, so that one wild sensor does not pass for many.
        broad += tempered(float(scratch.evidence[sensor]))
        sudden += tempered(now / max(prompt, 1))
    return (
        math.sqrt(worst),
        math.sqrt(broad / watched),
        math.sqrt(sudden / watched),
        math.sqrt(loudest),
    )


@compiled
def score(pooled: tuple[float, float, float, float], spans: F64) -> tuple[float, float]:
    """The tick's score, and the same kind of figure for its largest ratio alone."""
    depth, breadth = _calibrated(pooled[0], spans[0]), _calibrated(pooled[1], spans[1])
    surge, instant = _calibrated(pooled[2], spans[2]), _calibrated(pooled[3], spans[3])
    return max((tempered(depth) + breadth) / 2, surge), instant


@compiled
def tempered(value: float) -> float:
    return value if value < 1 else 1 + math.log(value)


@compiled
def _calibrated(value: float, span: F64) -> float:
    typical, limit = span[0], span[1]
    if value < typical:
        return float(TYPICAL_SCORE * value / typical)
    return float(TYPICAL_SCORE + (1 - TYPICAL_SCORE) * (value - typical) / (limit - typical))


@entry_point
def fill_statistics(deviations: F32, present: Flags, memory: F32, stride: int, out: F32) -> None:
    """For calibration: the size of each statistic [., V, STATISTICS, M] at every stride-th tick."""
    ticks, views, watched = deviations.shape
    for tick in range(ticks):
        for view in range(views):
            remember(memory[view], deviations[tick, view], present[tick])
            for sensor in range(watched if tick % stride == 0 else 0):
                out[tick // stride, view, INSTANT, sensor] = abs(deviations[tick, view, sensor])
                for kept in range(INSTANT):
                    out[tick // stride, view, kept, sensor] = abs(memory[view, kept, sensor])


@entry_point
def fill_pools(
    scoring: Scoring, deviations: F32, present: Flags, memory: F32, scratch: Scratch, out: F64
) -> None:
    """For calibration: the figures of `pool`, then the score, at every tick [T, 5]."""
    for tick in range(len(deviations)):
        weigh(scoring, memory, deviations[tick], present[tick], False, True, scratch)
        pooled = pool(scoring, scratch)
        out[tick, 0], out[tick, 1], out[tick, 2], out[tick, 3] = pooled
        out[tick, 4] = score(pooled, scoring.spans)[0]
