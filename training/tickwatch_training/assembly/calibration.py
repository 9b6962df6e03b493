"""Setting the limits from history that the graph has not seen. The same for every kind of model."""

from dataclasses import dataclass

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.bundle.manifest import STATISTICS, Calibration, Span, View
from tickwatch.detection import scores
from tickwatch.runtime import Graph
from tickwatch_training.history import History

LIMIT_SIGMAS = 6.0
RARE = 0.999
NOISE_FLOOR = 0.03
WANDER_SIGMAS = 3.0
SPAN_SIGMAS = 5.0
SHORT_HISTORY = 500
"""With this many held-out ticks, the limit lies twice as far out as they reach."""

TICKS_A_FOLD = 8000
STRETCHES = 4
SAMPLED_TICKS = 8000
PROBES = 32
FOLLOWED = 0.3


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

    gain, effects, wander = [], [], np.zeros_like(before[0])
    for sensor, level in enumerate(history.wander):
        nudge = np.zeros(windows.shape)
        signs = random.choice([-1.0, 1.0], windows.shape[:2])
        nudge[:, :, sensor] = signs
        flickers = moved(nudge)
        nudge[:, :, sensor] = signs[:, :1]
        stays = moved(nudge)
        gain.append(np.maximum(*(np.square(each).mean(axis=0) for each in (flickers, stays))))
        wander += np.square(moved(nudge * level)).mean(axis=0) if level else 0
        # A forecaster comes to expect an error that stays, and then only its start can be seen.
        lasting = np.mean(stays * signs[:, :1, None], axis=0)
        sudden = np.mean(flickers * signs[:, -1:, None], axis=0)
        effects.append(lasting if np.abs(lasting).max() > FOLLOWED else sudden)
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
    ticks = sum(len(stretch.ends) for stretch in stretches)
    limits = limits_of([(s.deviations, s.present) for s in stretches])

    def pools(limits: F32, spans: Calibration) -> F64:
        scoring, out = scores.Scoring.of(limits, response.gain, response.effects, views, spans), []
        for stretch in stretches:
            out.append(np.empty((len(stretch.ends), 5)))
            working = _memory(stretch.deviations), scores.Scratch.of(scoring)
            scores.fill_pools(scoring, stretch.deviations, stretch.present, *working, out[-1])
        return np.concatenate(out)

    unit = Span(typical=0, limit=1)
    depth, breadth, surge, instant, _ = pools(
        limits, Calibration(depth=unit, breadth=unit, surge=unit, instant=unit)
    ).T
    # Short history has not shown its rare moments, so its limit must lie further beyond it.
    margin, one_sensor = 1 + SHORT_HISTORY / ticks, 0.5 / np.sqrt(limits.shape[2])
    spans = Calibration(
        depth=_span(depth, 0.995, margin, SPAN_SIGMAS, least=0.5),
        breadth=_span(breadth, 0.995, margin, SPAN_SIGMAS, least=one_sensor),
        surge=_span(surge, 0.998, margin, SPAN_SIGMAS, least=one_sensor),
        instant=_span(instant, 0.99, 1, 0, least=0.5),
    )
    limits = np.hypot(limits, WANDER_SIGMAS * response.wander[:, None])
    every = pools(limits, spans)[:, 4]
    kept = np.quantile(every, np.linspace(0, 1, min(ticks, SAMPLED_TICKS)))
    return Calibrated(limits, spans, kept.astype(np.float32), every)


def limits_of(stretches: list[tuple[F32, Flags]]) -> F32:
    """From stretches of deviations [T, V, M], each with where its values were present."""
    stride, parts = sum(len(present) for _, present in stretches) // SAMPLED_TICKS + 1, []
    for deviations, present in stretches:
        count, views, watched = deviations[::stride].shape
        parts.append(np.empty((count, views, STATISTICS, watched), np.float32))
        scores.fill_statistics(deviations, present, _memory(deviations), stride, parts[-1])
    sizes = np.concatenate(parts)
    # The spread sets the limit where errors are bell-shaped, and the quantile where they are not.
    by_spread = sizes.mean(axis=0) + LIMIT_SIGMAS * sizes.std(axis=0)
    limits = np.maximum(np.maximum(by_spread, np.quantile(sizes, RARE, axis=0)), NOISE_FLOOR)
    return np.asarray(limits, np.float32)


def _memory(deviations: F32) -> F32:
    return np.zeros((deviations.shape[1], scores.MEMORIES, deviations.shape[2]), np.float32)


def _span(values: F64, quantile: float, margin: float, sigmas: float, least: float) -> Span:
    typical, one_sigma, unusual = np.quantile(values, [0.5, 0.84, quantile])
    reach = max(margin * (unusual - typical), sigmas * (one_sigma - typical), 0.1 * typical)
    return Span(typical=typical, limit=max(typical + reach, least))
