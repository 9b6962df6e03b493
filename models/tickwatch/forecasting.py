"""The next ticks of a stream, with intervals."""

from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F32, F64, I64
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.summary import summarise
from tickwatch.detection.windows import FARTHEST
from tickwatch.errors import InputError
from tickwatch.runtime import Graph

LEVELS = (50, 80, 90, 95)
"""In percent: the intervals that training measures."""
USUAL_LEVEL = 90


class Forecast(NamedTuple):
    """Of the watched sensors, in their own units."""

    names: list[str]
    times: I64  # [H]
    value: F64  # [H, M]; NaN beyond a sensor's reliable horizon, if that was asked for
    low: F64
    high: F64
    coverage: float
    """The share of held-out values that such intervals held."""
    reliable: list[int]
    """For each sensor, the steps for which it is clearly better than the history's mean."""


def rolled_out(graph: Graph, view: int | None, windows: F32, steps: int) -> F32:
    """[batch, steps, M], scaled. Context keeps its last value. With no view, the graph decodes all
    steps at once; otherwise each forecast is fed back as a tick."""
    forecasts = []
    for _ in range(steps):
        windows = np.concatenate([windows[:, 1:], windows[:, -1:]], axis=1)
        expected = graph(windows)[0].clip(-FARTHEST, FARTHEST)
        if view is None:
            return expected[:, :steps]
        windows[:, -1, : expected.shape[2]] = expected[:, view]
        forecasts.append(expected[:, view])
    return np.stack(forecasts, axis=1)


def forecast(
    pipeline: Pipeline,
    state: bytes,
    steps: int | None = None,
    level: int = USUAL_LEVEL,
    *,
    reliable: bool = False,
) -> Forecast:
    manifest = pipeline.manifest
    summary = summarise(state)
    measured = manifest.forecasting
    if measured is None:
        raise InputError(
            f"this {manifest.kind} model cannot forecast, or had too little history to measure "
            "its forecasts; train another"
        )
    if steps is None:
        steps = measured.horizon
    if not 1 <= steps <= measured.horizon:
        raise InputError(
            f"the model forecasts 1 to {measured.horizon} steps; for more, train with --horizon"
        )
    if level not in LEVELS:
        raise InputError(f"there is no {level}% interval; use {', '.join(map(str, LEVELS))}")
    if summary.status != "scored" or summary.last_time is None:
        raise InputError(
            f"the last tick was not scored ({summary.status}); a forecast needs "
            f"{manifest.window} ticks in a row"
        )

    windows = pipeline.unpack([state]).window
    view = None if pipeline.decoder else manifest.forecasting_view
    scaled = rolled_out(pipeline.decoder or pipeline.graph, view, windows, steps)[0]
    watched = slice(manifest.watched)
    scale = pipeline.preparation.scale[watched]
    value = scaled * scale + pipeline.preparation.centre[watched]
    if reliable:
        value[np.arange(steps)[:, None] >= measured.reliable] = np.nan
    level_index = LEVELS.index(level)
    half_width = pipeline.bundle.arrays["forecast_errors"][level_index, :steps] * scale
    return Forecast(
        names=pipeline.names[watched],
        times=summary.last_time + manifest.interval * np.arange(1, steps + 1),
        value=_rounded(value, scale),
        low=_rounded(value - half_width, scale),
        high=_rounded(value + half_width, scale),
        coverage=measured.coverage[level_index],
        reliable=measured.reliable,
    )


def _rounded(values: F64, scale: F64) -> F64:
    """To five digits of each sensor's scale. float32 makes up the digits beyond those."""
    decimals = 4 - np.floor(np.log10(scale))
    round_each = np.vectorize(lambda value, places: round(float(value), int(places)))
    rounded: F64 = round_each(values, decimals)
    return rounded
