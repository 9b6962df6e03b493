"""Measuring a model's forecasts on held-out history: their intervals, and how far they reach."""

import numpy as np

from tickwatch.arrays import F32, F64
from tickwatch.bundle.manifest import Forecasting
from tickwatch.forecasting import LEVELS, rolled_out
from tickwatch.runtime import Graph
from tickwatch_training.fitting import Fitted
from tickwatch_training.history import History

USUAL_HORIZON = 24
ORIGINS = 400
"""The ticks from which a forecast is tried, over all folds."""
FEWEST_ORIGINS = 8
"""A fold with fewer is left out."""
WORTHWHILE = 0.85
"""A step is rewarded if its error is under this share of that of the history's mean."""
SOFTNESS = 0.5


def measured(history: History, fitted: Fitted, horizon: int) -> tuple[Forecasting, F32] | None:
    """With the half-widths of the intervals, [levels, horizon, M]."""
    views = [number for number, view in enumerate(fitted.views) if view.forecasts]
    if not views:
        return None
    view = None if fitted.forecast else views[0]
    unbroken = history.unbroken()
    errors = []
    truths = []
    for fold in fitted.folds:
        origins = fold.ends[fold.ends + horizon < len(unbroken)]
        origins = origins[unbroken[origins + horizon] >= fitted.window + horizon]
        if len(origins) < FEWEST_ORIGINS:
            continue
        count = min(ORIGINS // len(fitted.folds), len(origins))
        origins = origins[np.linspace(0, len(origins) - 1, count).astype(np.int64)]
        graph = Graph(fitted.forecast or fold.graph)
        forecasts = rolled_out(graph, view, history.windows(origins, fitted.window), horizon)
        truth = history.windows(origins + horizon, horizon)[..., : history.watched]
        truths.append(truth)
        errors.append(np.abs(truth - forecasts))
    if len(errors) < 2:
        return None
    # Each fold is tried against intervals that were set without it.
    held = [
        (own[:, None] <= _widths(errors[:n] + errors[n + 1 :])).mean(axis=(2, 3))
        for n, own in enumerate(errors)
    ]
    coverage = np.concatenate(held).mean(axis=0).round(3).tolist()
    usual = np.abs(np.concatenate(truths)).mean(axis=(0, 1))
    reliable = reliable_horizon(np.concatenate(errors).mean(axis=0) / np.maximum(usual, 0.01))
    return Forecasting(horizon=horizon, coverage=coverage, reliable=reliable), _widths(errors)


def _widths(errors: list[F32]) -> F32:
    widths = np.quantile(np.concatenate(errors), np.array(LEVELS) / 100, axis=0, method="weibull")
    return np.asarray(widths, np.float32)


def reliable_horizon(shares: F64) -> list[int]:
    """The variable horizon of Pascarella (2021), section 3.4.1, from errors [horizon, M].

    The paper's masked loss is least when the mask hides every step, so here each step that it shows
    earns a reward. The mask is fitted after training, since the paper found that learning both at
    once doubled the forecasts' error.
    """
    steps = np.arange(len(shares) + 1)
    masks = (1 + np.tanh((steps[:, None] + 0.5 - steps[1:]) / SOFTNESS)) / 2
    lengths: list[int] = (masks @ (shares - WORTHWHILE)).argmin(axis=0).tolist()
    return lengths
