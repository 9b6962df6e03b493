"""From deviations to a score.

Each sensor's deviation in each view is followed by four statistics, and each statistic is divided
by its limit on held-out history. A sensor's *evidence* is the root mean square, over the views, of
its largest such ratio. The score weighs *depth*, the evidence of the worst sensor, equally with
*breadth*, the evidence of all of them.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, Flags
from tickwatch.detection.compiled import compiled, entry_point
from tickwatch.manifest import Calibration, View

MEMORIES = 3
FAST_MEAN, SLOW_MEAN, SLOW_SIZE = range(MEMORIES)
INSTANT = MEMORIES
STATISTICS = MEMORIES + 1

FAST_RATE = 1 / 4
SLOW_RATE = 1 / 16
LOUDEST = 4.0
"""Memory takes in a deviation up to this many limits, so that it can soon forget a huge one."""
DOUBT_SIGMAS = 3.5
TYPICAL_SCORE = 0.4
"""The score of a typical normal tick, for every bundle."""


class Scoring(NamedTuple):
    limits: F32  # [V, STATISTICS, M]
    gain: F32  # [S, V, M]: variance of a deviation for each unit of variance in an input
    lingers: Flags  # [V]
    spans: F64  # [3, 2]: typical value and limit of depth, breadth and instant

    @classmethod
    def of(cls, limits: F32, gain: F32, views: list[View], calibration: Calibration) -> Self:
        spans = [calibration.depth, calibration.breadth, calibration.instant]
        return cls(
            limits,
            gain,
            np.array([view.lingers for view in views]),
            np.array([(span.typical, span.limit) for span in spans]),
        )


class Scratch(NamedTuple):
    """Working arrays for one tick."""

    slack: F32  # [V, M]: added to each squared limit
    evidence: F32  # [M], squared
    instant: F32  # [V, M]: the squared ratio of this tick alone


@compiled
def scratch_for(scoring: Scoring) -> Scratch:
    views, _, watched = scoring.limits.shape
    return Scratch(
        np.empty((views, watched), np.float32),
        np.empty((1, watched), np.float32)[0],
        np.empty((views, watched), np.float32),
    )


@compiled
def widen(scoring: Scoring, doubt: F32, scratch: Scratch) -> None:
    """Carry the doubt in each input through to the deviations that depend on it."""
    slack = scratch.slack.ravel()
    for channel in range(len(slack)):
        slack[channel] = 0
    for sensor in range(len(doubt)):
        if doubt[sensor] > 0:
            gain, variance = (
                scoring.gain[sensor].ravel(),
                doubt[sensor] * np.float32(DOUBT_SIGMAS**2),
            )
            for channel in range(len(slack)):
                slack[channel] += gain[channel] * variance


@compiled
def remember(memory: F32, view: int, sensor: int, deviation: float) -> None:
    memory[view, FAST_MEAN, sensor] += FAST_RATE * (deviation - memory[view, FAST_MEAN, sensor])
    memory[view, SLOW_MEAN, sensor] += SLOW_RATE * (deviation - memory[view, SLOW_MEAN, sensor])
    memory[view, SLOW_SIZE, sensor] += SLOW_RATE * (
        abs(deviation) - memory[view, SLOW_SIZE, sensor]
    )


@compiled
def weigh(
    scoring: Scoring, memory: F32, deviation: F32, present: Flags, settling: bool, scratch: Scratch
) -> None:
    """Take in one tick's deviations [V, M], and leave each sensor's evidence in `scratch`."""
    limits, (slack, evidence, instant) = scoring.limits, scratch
    views, watched = deviation.shape
    for sensor in range(watched):
        evidence[sensor] = 0
    for view in range(views):
        muted = settling and scoring.lingers[view]
        for sensor in range(watched):
            if muted or not present[sensor]:
                instant[view, sensor] = 0
                continue
            value, extra = deviation[view, sensor], slack[view, sensor]
            limit = limits[view, INSTANT, sensor] ** 2 + extra
            ratio = instant[view, sensor] = value * value / limit
            if ratio > LOUDEST**2:
                value = math.copysign(LOUDEST * math.sqrt(limit), value)
            remember(memory, view, sensor, value)
            for kept in range(MEMORIES):
                limit = limits[view, kept, sensor] ** 2 + extra
                ratio = max(ratio, memory[view, kept, sensor] ** 2 / limit)
            evidence[sensor] += ratio / views


@compiled
def pool(scoring: Scoring, scratch: Scratch) -> tuple[float, float, float]:
    """Depth, breadth, and the largest ratio of this tick alone, before calibration."""
    worst = total = loudest = 0.0
    for squared in scratch.evidence:
        worst = max(worst, squared)
        total += tempered(squared)  # so that one wild sensor does not pass for many
    for view in range(len(scoring.lingers)):
        if not scoring.lingers[view]:
            for squared in scratch.instant[view]:
                loudest = max(loudest, squared)
    return math.sqrt(worst), math.sqrt(total / len(scratch.evidence)), math.sqrt(loudest)


@compiled
def score(scoring: Scoring, scratch: Scratch) -> tuple[float, float]:
    """The tick's score, and the same kind of figure for the tick alone, with no memory."""
    depth, breadth, instant = pool(scoring, scratch)
    depth, breadth = _calibrated(depth, scoring.spans[0]), _calibrated(breadth, scoring.spans[1])
    return (tempered(depth) + breadth) / 2, _calibrated(instant, scoring.spans[2])


@compiled
def tempered(value: float) -> float:
    return value if value < 1 else 1 + math.log(value)


@compiled
def _calibrated(value: float, span: F64) -> float:
    typical, limit = span[0], span[1]
    return float(max(0.0, 1 - (1 - TYPICAL_SCORE) * (limit - value) / (limit - typical)))


@entry_point
def statistics_of(deviations: F32, stride: int) -> F32:
    """For calibration: the size of each statistic at every `stride`-th tick of [T, V, M]."""
    ticks, views, watched = deviations.shape
    memory = np.zeros((views, MEMORIES, watched), np.float32)
    out = np.empty(((ticks + stride - 1) // stride, views, STATISTICS, watched), np.float32)
    for tick in range(ticks):
        for view in range(views):
            for sensor in range(watched):
                remember(memory, view, sensor, deviations[tick, view, sensor])
                if tick % stride == 0:
                    out[tick // stride, view, INSTANT, sensor] = abs(deviations[tick, view, sensor])
                    for kept in range(MEMORIES):
                        out[tick // stride, view, kept, sensor] = abs(memory[view, kept, sensor])
    return out


@entry_point
def pools_of(scoring: Scoring, deviations: F32, present: Flags, memory: F32) -> F64:
    """For calibration: `pool` at every tick, as [T, 3]."""
    scratch, out = scratch_for(scoring), np.empty((len(deviations), 3))
    widen(scoring, np.zeros(0, np.float32), scratch)
    for tick in range(len(deviations)):
        weigh(scoring, memory, deviations[tick], present[tick], False, scratch)
        out[tick, 0], out[tick, 1], out[tick, 2] = pool(scoring, scratch)
    return out
