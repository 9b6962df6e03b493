"""From deviations to a score.

A *residual* is a sensor's deviation in one view, measured from a reference. It is followed by four
statistics, and each is divided by its limit on held-out history. A sensor's *evidence* is the root
mean square, over the views, of its largest such ratio. The score weighs *depth*, the evidence of
the worst sensor, equally with *breadth*, the evidence of all of them. *Instant breadth*, that of
this tick alone, takes over where it is higher: a short upset of many sensors is lost among slow
errors otherwise.

Each loop over the sensors does one thing in float32, which lets the compiler vectorise it.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, Flags
from tickwatch.bundle.manifest import STATISTICS, Calibration, View
from tickwatch.detection import parameters
from tickwatch.detection.compiled import compiled, copy_rows, entry_point

FAST_MEAN, SLOW_MEAN, SLOW_SIZE, INSTANT = range(STATISTICS)
MEANS = 3
"""The statistics before `INSTANT` are moving averages. They are the first rows of a memory."""
SET_ASIDE = 3
"""The row of a memory that has the residuals of a tick that may be a glitch."""
LEAD = 4
"""How much better this reference has lately fitted than those before it: see `references`."""
ADAPTATION = 5
"""The small, slow change that the adaptive threshold has taken as normal, beyond the baseline."""
BASELINE = 6
"""The deviation that the reference takes as normal. From here on, the rows are what it learned."""
SHIFT = 7
"""How far the sensor then reads from what the view expects, in scaled units."""
WIDENING = 8
"""The share by which the limits are wider than the trained ones, where this is above 0."""
SLOW_WIDENING = 9
"""The same for the limits of the two means."""
MEMORIES = 10

DEPTH, BREADTH, INSTANT_BREADTH, INSTANT_DEPTH = range(4)
"""The order of `Pooled`, and of the rows of `Scoring.spans`."""

_ZERO = np.float32(0)
_ONE = np.float32(1)


class Scoring(NamedTuple):
    limits: F32  # [V, STATISTICS, M]
    gain: F32  # [S, V, M]: variance of a deviation for each unit of variance in an input
    signatures: F32  # [M, V, M]: the direction in which an error in each sensor moves the ratios
    lingers: Flags  # [V]
    spans: F64  # [4, 2]: typical value and limit of each figure of `Pooled`

    @classmethod
    def of(
        cls, limits: F32, gain: F32, effects: F32, views: list[View], calibration: Calibration
    ) -> Self:
        """`effects` [M, V, M] are those of such an error on the deviations."""
        lingers = np.array([view.lingers for view in views])
        moved = effects / limits[:, INSTANT]
        moved[:, lingers] = 0
        lengths = np.sqrt(np.square(moved).sum(axis=(1, 2), keepdims=True)) + np.float32(1e-12)
        spans = [calibration.depth, calibration.breadth, calibration.surge, calibration.instant]
        return cls(
            limits=limits,
            gain=gain,
            signatures=moved / lengths,
            lingers=lingers,
            spans=np.array([(span.typical, span.limit) for span in spans]),
        )


class Scratch(NamedTuple):
    """Working arrays for one tick, against one reference. Ratios and evidence are squared."""

    slack: F32  # [V, M]: added to each squared limit
    residuals: F32  # [V, M]
    instant: F32  # [V, M]: the ratio of this tick alone
    evidence: F32  # [M]
    taken: F32  # [M]: the residuals of one view, as memory takes them in
    largest: F32  # [M]: the largest ratio of one view

    @classmethod
    def of(cls, scoring: Scoring) -> Self:
        views, _, watched = scoring.limits.shape
        return cls(
            slack=np.zeros((views, watched), np.float32),
            residuals=np.zeros((views, watched), np.float32),
            instant=np.zeros((views, watched), np.float32),
            evidence=np.zeros(watched, np.float32),
            taken=np.zeros(watched, np.float32),
            largest=np.zeros(watched, np.float32),
        )


class Pooled(NamedTuple):
    """A tick's evidence over all sensors, in limits, before calibration."""

    depth: float
    breadth: float
    instant_breadth: float
    instant_depth: float
    """The largest ratio of this tick alone."""


@compiled
def widen_limits(scoring: Scoring, uncertainty: F32, slack: F32) -> None:
    """Carry the uncertainty of each input through to the deviations that depend on it."""
    views, watched = slack.shape
    for view in range(views):
        for sensor in range(watched):
            slack[view, sensor] = 0
    for source in range(len(uncertainty)):
        if uncertainty[source] > 0:
            variance = uncertainty[source] * np.float32(parameters.UNCERTAINTY_SIGMAS**2)
            for view in range(views):
                for sensor in range(watched):
                    slack[view, sensor] += scoring.gain[source, view, sensor] * variance


@compiled
def weigh_evidence(
    scoring: Scoring, memory: F32, present: Flags, scratch: Scratch, settling: bool, trusted: bool
) -> None:
    """From the residuals in `scratch` to each sensor's evidence. Only a trusted tick is remembered.

    While the stream is settling, a view in which an ended fault lingers counts for nothing.
    """
    _, residuals, _, evidence, taken, largest = scratch
    views, watched = residuals.shape
    for sensor in range(watched):
        evidence[sensor] = 0
    for view in range(views):
        limits = scoring.limits[view]
        own = memory[view]
        slack = scratch.slack[view]
        instant = scratch.instant[view]
        weight = _ZERO if settling and scoring.lingers[view] else _ONE

        for sensor in range(watched):
            taken[sensor] = residuals[view, sensor]
            largest[sensor] = limits[INSTANT, sensor] * widened(own[WIDENING, sensor])
        _compare_tick(largest, slack, present, weight, taken, instant)
        for sensor in range(watched):
            largest[sensor] = instant[sensor]
        if not scoring.lingers[view]:  # which is a mean over the window already
            if trusted:
                remember(own, taken, present)
            else:
                for sensor in range(watched):
                    own[SET_ASIDE, sensor] = taken[sensor]
            _compare_means(limits, slack, own, largest)
        for sensor in range(watched):
            evidence[sensor] += largest[sensor] / np.float32(views) if present[sensor] else _ZERO


@compiled
def widened(widening: np.float32) -> np.float32:
    """The factor by which a limit is wider than the trained one. It is never narrower."""
    return _ONE + max(widening, _ZERO)


@compiled
def _compare_tick(
    limits: F32, slack: F32, present: Flags, weight: np.float32, taken: F32, instant: F32
) -> None:
    """Write the squared ratios of `taken` to `instant`, and clip `taken` for the memory."""
    most = parameters.LARGEST_REMEMBERED_LIMITS
    for sensor in range(len(taken)):
        limit = np.sqrt(limits[sensor] * limits[sensor] + slack[sensor])
        ratio = (weight if present[sensor] else _ZERO) * taken[sensor] / limit
        instant[sensor] = ratio * ratio
        taken[sensor] = min(max(ratio, -most), most) * limit


@compiled
def _compare_means(limits: F32, slack: F32, memory: F32, largest: F32) -> None:
    """Raise `largest` to the squared ratio of each of one view's moving averages."""
    for mean in range(MEANS):
        other = WIDENING if mean == SLOW_SIZE else SLOW_WIDENING
        for sensor in range(len(largest)):
            value = memory[mean, sensor]
            widening = max(memory[WIDENING, sensor], memory[other, sensor])
            limit = limits[mean, sensor] * widened(widening)
            largest[sensor] = max(largest[sensor], value * value / (limit * limit + slack[sensor]))


@compiled
def remember(memory: F32, taken: F32, present: Flags) -> None:
    """Move the statistics of one view [MEMORIES, M] towards its residuals."""
    for mean in range(MEANS):
        row = memory[mean]
        rate = parameters.FAST_RATE if mean == FAST_MEAN else parameters.SLOW_RATE
        for sensor in range(len(row)):
            value = abs(taken[sensor]) if mean == SLOW_SIZE else taken[sensor]
            row[sensor] += (rate if present[sensor] else _ZERO) * (value - row[sensor])


@compiled
def catch_up(memory: F32, present: Flags) -> None:
    """The tick that was set aside was no glitch after all."""
    for view in range(len(memory)):
        remember(memory[view], memory[view, SET_ASIDE], present)


@compiled
def adapt(scoring: Scoring, memory: F32) -> None:
    """Accept a little of each residual's slow mean as normal, up to a bound."""
    views, _, watched = memory.shape
    for view in range(views):
        adaptation = memory[view, ADAPTATION]
        mean = memory[view, SLOW_MEAN]
        for sensor in range(watched):
            bound = parameters.FARTHEST_ADAPTATION_LIMITS * scoring.limits[view, SLOW_MEAN, sensor]
            moved = adaptation[sensor] + parameters.ADAPTATION_RATE * mean[sensor]
            adaptation[sensor] = min(max(moved, -bound), bound)


@compiled
def forget_statistics(memory: F32) -> None:
    """Clear each view's statistics, and keep what the reference takes as normal."""
    for view in range(len(memory)):
        for row in range(LEAD):
            for sensor in range(memory.shape[2]):
                memory[view, row, sensor] = 0


@compiled
def pool(scoring: Scoring, scratch: Scratch) -> Pooled:
    views, watched = scratch.instant.shape
    depth = breadth = instant_breadth = instant_depth = 0.0  # all squared
    for sensor in range(watched):
        instant = 0.0
        prompt_views = 0
        for view in range(views):
            if not scoring.lingers[view]:
                instant += scratch.instant[view, sensor]
                prompt_views += 1
                instant_depth = max(instant_depth, scratch.instant[view, sensor])
        depth = max(depth, scratch.evidence[sensor])
        # Tempered, so that one wild sensor does not pass for many.
        breadth += _tempered(float(scratch.evidence[sensor]))
        instant_breadth += _tempered(instant / max(prompt_views, 1))
    return Pooled(
        depth=math.sqrt(depth),
        breadth=math.sqrt(breadth / watched),
        instant_breadth=math.sqrt(instant_breadth / watched),
        instant_depth=math.sqrt(instant_depth),
    )


@compiled
def score(pooled: Pooled, spans: F64) -> float:
    depth = _calibrated(pooled.depth, spans[DEPTH])
    breadth = _calibrated(pooled.breadth, spans[BREADTH])
    instant_breadth = _calibrated(pooled.instant_breadth, spans[INSTANT_BREADTH])
    return max((_tempered(depth) + breadth) / 2, instant_breadth)


@compiled
def instant_score(pooled: Pooled, spans: F64) -> float:
    """The same kind of figure for this tick alone, with nothing remembered."""
    return _calibrated(pooled.instant_depth, spans[INSTANT_DEPTH])


@compiled
def _tempered(value: float) -> float:
    """Beyond 1 it grows only as a logarithm."""
    return value if value < 1 else 1 + math.log(value)


@compiled
def _calibrated(value: float, span: F64) -> float:
    """The span's typical value becomes the typical score, and its limit becomes 1."""
    typical = span[0]
    limit = span[1]
    typical_score = parameters.TYPICAL_SCORE
    if value < typical:
        return float(typical_score * value / typical)
    return float(typical_score + (1 - typical_score) * (value - typical) / (limit - typical))


@entry_point
def fill_statistics(deviations: F32, present: Flags, memory: F32, stride: int, out: F32) -> None:
    """For calibration: the size of each statistic [., V, STATISTICS, M] at every stride-th tick."""
    ticks, views, watched = deviations.shape
    for tick in range(ticks):
        for view in range(views):
            remember(memory[view], deviations[tick, view], present[tick])
            if tick % stride != 0:
                continue
            sizes = out[tick // stride, view]
            for sensor in range(watched):
                sizes[INSTANT, sensor] = abs(deviations[tick, view, sensor])
                for mean in range(MEANS):
                    sizes[mean, sensor] = abs(memory[view, mean, sensor])


@entry_point
def fill_pools(
    scoring: Scoring, deviations: F32, present: Flags, memory: F32, scratch: Scratch, out: F64
) -> None:
    """For calibration: the figures of `Pooled`, then the score, at every tick [T, 5]."""
    for tick in range(len(deviations)):
        copy_rows(deviations[tick], scratch.residuals)
        weigh_evidence(scoring, memory, present[tick], scratch, settling=False, trusted=True)
        pooled = pool(scoring, scratch)
        for figure in range(len(pooled)):
            out[tick, figure] = pooled[figure]
        out[tick, len(pooled)] = score(pooled, scoring.spans)
