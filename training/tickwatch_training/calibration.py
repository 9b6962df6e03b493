"""Setting the limits from history that the graph has not seen. The same for every kind of model."""

from dataclasses import dataclass

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.detection import scores
from tickwatch.manifest import Calibration, Span, View
from tickwatch.runtime import Graph
from tickwatch_training.history import History

SIGMAS = 5.0
RARE = 0.999
NOISE_FLOOR = 0.03
WANDER_SIGMAS = 3.0
UNUSUAL = 0.99
SHORT_HISTORY = 500
"""With this many held-out ticks, the limit lies twice as far out as they reach."""

TICKS_A_FOLD = 8000
STRETCHES = 4
SAMPLED_TICKS = 8000
PROBES = 32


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

    def variance(nudge: F64) -> F32:
        moved: F32 = np.square(graph((windows + nudge).astype(np.float32))[1] - before).mean(axis=0)
        return moved

    gain, wander = [], np.zeros_like(before[0])
    for sensor, level in enumerate(history.wander):
        nudge = np.zeros(windows.shape)
        signs = random.choice([-1.0, 1.0], windows.shape[:2])
        nudge[:, :, sensor] = signs
        jitter = variance(nudge)
        nudge[:, :, sensor] = signs[:, :1]
        gain.append(np.maximum(jitter, variance(nudge)))  # an error may flicker, or it may stay
        wander += variance(nudge * level)
    return Response(np.stack(gain), np.sqrt(wander))


def calibrate(
    stretches: list[Stretch], views: list[View], response: Response
) -> tuple[F32, Calibration]:
    """The limit of each statistic [V, STATISTICS, M], and the spans that make 1.0 the limit."""
    ticks = sum(len(stretch.ends) for stretch in stretches)
    stride = ticks // SAMPLED_TICKS + 1
    sizes = np.concatenate([scores.statistics_of(part.deviations, stride) for part in stretches])
    # The spread sets the limit where errors are bell-shaped, and the quantile where they are not.
    by_spread = sizes.mean(axis=0) + SIGMAS * sizes.std(axis=0)
    limits = np.maximum(np.maximum(by_spread, np.quantile(sizes, RARE, axis=0)), NOISE_FLOOR)
    limits = limits.astype(np.float32)

    unit = Span(typical=0, limit=1)
    scoring = scores.Scoring.of(
        limits, response.gain, views, Calibration(depth=unit, breadth=unit, instant=unit)
    )
    memory = np.zeros((len(views), scores.MEMORIES, limits.shape[2]), np.float32)
    depth, breadth, instant = np.concatenate(
        [scores.pools_of(scoring, s.deviations, s.present, memory.copy()) for s in stretches]
    ).T
    # Short history has not shown its rare moments, so its limit must lie further beyond it.
    margin = 1 + SHORT_HISTORY / ticks
    calibration = Calibration(
        depth=_span(depth, margin, SIGMAS, least=0.5),
        breadth=_span(breadth, margin, SIGMAS, least=0.5 / np.sqrt(limits.shape[2])),
        instant=_span(instant, 1, 0, least=0.5),
    )
    return np.hypot(limits, WANDER_SIGMAS * response.wander[:, None]), calibration


def _span(values: F64, margin: float, sigmas: float, least: float) -> Span:
    typical, one_sigma, unusual = np.quantile(values, [0.5, 0.84, UNUSUAL])
    reach = max(margin * (unusual - typical), sigmas * (one_sigma - typical), 0.1 * typical)
    limit = max(typical + reach, least)
    return Span(typical=typical, limit=limit)
