"""Setting the limits from history that the graph has not seen. The same for every kind of model."""

from dataclasses import dataclass

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.bundle.manifest import STATISTICS, Calibration, Span, View
from tickwatch.detection import parameters, scores
from tickwatch.runtime import Graph
from tickwatch_training.history import History

# These bound the work, and hardly change the result.
TICKS_A_FOLD = 8000
STRETCHES = 4
SAMPLED_TICKS = 8000
PROBES = 32

ONE_SIGMA_QUANTILE = 0.84


@dataclass(frozen=True)
class Stretch:
    """Consecutive held-out ticks."""

    ends: I64
    deviations: F32  # [T, V, M]
    present: Flags  # [T, S]


@dataclass(frozen=True)
class Response:
    """How a graph's deviations answer to harmless errors in its inputs."""

    gain: F32  # [S, V, M], as in `Scoring`
    effects: F32  # [M, V, M]: likewise
    wander: F32  # [V, M]: their spread when the sensors' levels wander


def held_out(history: History, graph: Graph, ends: I64, window: int) -> list[Stretch]:
    parts = [ends]
    if len(ends) > TICKS_A_FOLD:
        parts = [part[: TICKS_A_FOLD // STRETCHES] for part in np.array_split(ends, STRETCHES)]
    stretches = []
    for part in parts:
        batches = np.array_split(part, len(part) // 512 + 1)
        deviations = np.concatenate([graph(history.windows(rows, window))[1] for rows in batches])
        stretches.append(Stretch(part, deviations, history.present[part]))
    return stretches


def measure_response(
    history: History, graph: Graph, window: int, random: np.random.Generator
) -> Response:
    """By nudging the inputs, which works for any graph."""
    windows = history.windows(random.choice(history.ends(window), PROBES), window)
    before = graph(windows)[1]

    def moved(nudge: F64) -> F32:
        return graph((windows + nudge).astype(np.float32))[1] - before

    gain = []
    effects = []
    wander = np.zeros_like(before[0])
    for sensor, level in enumerate(history.wander):
        nudge = np.zeros(windows.shape)
        signs = random.choice([-1.0, 1.0], windows.shape[:2])
        nudge[:, :, sensor] = signs
        flickers = moved(nudge)
        nudge[:, :, sensor] = signs[:, :1]
        stays = moved(nudge)
        gain.append(np.maximum(*(np.square(each).mean(axis=0) for each in (flickers, stays))))
        if level:
            wander += np.square(moved(nudge * level)).mean(axis=0)
        # A forecaster comes to expect an error that stays, and then only its start can be seen.
        lasting = np.mean(stays * signs[:, :1, None], axis=0)
        sudden = np.mean(flickers * signs[:, -1:, None], axis=0)
        stays_visible = np.abs(lasting).max() > parameters.LASTING_EFFECT_SHARE
        effects.append(lasting if stays_visible else sudden)
    return Response(
        np.stack(gain), np.array(effects[: history.watched], np.float32), np.sqrt(wander)
    )


@dataclass(frozen=True)
class Calibrated:
    limits: F32  # [V, STATISTICS, M]
    spans: Calibration
    scores: F32  # of the held-out ticks, in rising order
    in_order: F64  # the same, in order of time


def calibrate(stretches: list[Stretch], views: list[View], response: Response) -> Calibrated:
    def pooled(limits: F32, spans: Calibration) -> F64:
        """The figures of `scores.Pooled`, then the score, for each held-out tick."""
        scoring = scores.Scoring.of(limits, response.gain, response.effects, views, spans)
        return np.concatenate([_pooled(scoring, stretch) for stretch in stretches])

    limits = limits_of([(stretch.deviations, stretch.present) for stretch in stretches])
    unit = Span(typical=0, limit=1)
    uncalibrated = Calibration(depth=unit, breadth=unit, surge=unit, instant=unit)
    spans = _spans(pooled(limits, uncalibrated), watched=limits.shape[2])

    limits = np.hypot(limits, parameters.WANDER_SIGMAS * response.wander[:, None])
    in_order = pooled(limits, spans)[:, -1]
    sampled = np.quantile(in_order, np.linspace(0, 1, min(len(in_order), SAMPLED_TICKS)))
    return Calibrated(limits, spans, sampled.astype(np.float32), in_order)


def limits_of(stretches: list[tuple[F32, Flags]]) -> F32:
    """From stretches of deviations [T, V, M], each with where its values were present."""
    stride = sum(len(present) for _, present in stretches) // SAMPLED_TICKS + 1
    parts = []
    for deviations, present in stretches:
        count, views, watched = deviations[::stride].shape
        part = np.empty((count, views, STATISTICS, watched), np.float32)
        scores.fill_statistics(deviations, present, _memory(deviations), stride, part)
        parts.append(part)
    sizes = np.concatenate(parts)
    # The spread sets the limit where errors are bell-shaped, and the quantile where they are not.
    by_spread = sizes.mean(axis=0) + parameters.LIMIT_SIGMAS * sizes.std(axis=0)
    by_quantile = np.quantile(sizes, parameters.LIMIT_QUANTILE, axis=0)
    limits = np.maximum(np.maximum(by_spread, by_quantile), parameters.SMALLEST_LIMIT)
    return np.asarray(limits, np.float32)


def _pooled(scoring: scores.Scoring, stretch: Stretch) -> F64:
    out = np.empty((len(stretch.ends), len(scores.Pooled._fields) + 1))
    memory = _memory(stretch.deviations)
    scratch = scores.Scratch.of(scoring)
    scores.fill_pools(scoring, stretch.deviations, stretch.present, memory, scratch, out)
    return out


def _memory(deviations: F32) -> F32:
    return np.zeros((deviations.shape[1], scores.MEMORIES, deviations.shape[2]), np.float32)


def _spans(pooled: F64, watched: int) -> Calibration:
    """Where each pooled figure usually lies, and where normal ends."""
    # Short history has not shown its rare moments, so its limit must lie further beyond it.
    margin = 1 + parameters.SHORT_HISTORY_TICKS / len(pooled)
    least_depth = parameters.LOWEST_SPAN_LIMITS
    least_breadth = least_depth / np.sqrt(watched)

    def span(figure: int, quantile: float, least: float) -> Span:
        return _span(pooled[:, figure], quantile, least, margin, parameters.SPAN_SIGMAS)

    return Calibration(
        depth=span(scores.DEPTH, parameters.SPAN_QUANTILE, least_depth),
        breadth=span(scores.BREADTH, parameters.SPAN_QUANTILE, least_breadth),
        surge=span(scores.INSTANT_BREADTH, parameters.INSTANT_BREADTH_QUANTILE, least_breadth),
        # This one opens no alarm. It tells ordinary ticks from others, so it has no margin.
        instant=_span(
            pooled[:, scores.INSTANT_DEPTH],
            parameters.INSTANT_DEPTH_QUANTILE,
            least_depth,
            margin=1,
            sigmas=0,
        ),
    )


def _span(values: F64, quantile: float, least: float, margin: float, sigmas: float) -> Span:
    typical, one_sigma, unusual = np.quantile(values, [0.5, ONE_SIGMA_QUANTILE, quantile])
    reach = max(
        margin * (unusual - typical),
        sigmas * (one_sigma - typical),
        parameters.NARROWEST_SPAN_SHARE * typical,
    )
    return Span(typical=typical, limit=max(typical + reach, least))
