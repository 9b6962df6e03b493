"""Common detectors, at their libraries' defaults, with the delays that any plant would add.

Each is fitted on the first 75% of the history, with its threshold at the 99th percentile of the
rest. Context columns are left out, since none of them knows what context is.
"""

import copy
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import polars as pl
from pyod.models.iforest import IForest
from pyod.models.knn import KNN
from river import anomaly, preprocessing
from sklearn.decomposition import PCA

from tickwatch.arrays import F64, Flags

FITTED_SHARE = 0.75
QUANTILE = 0.99
ON_DELAY = 3
"""Rows on end over the threshold that raise the alarm."""
OFF_DELAY = 30
"""Rows on end under it that clear the alarm."""
Z_SCORE_ROWS = 1440
LEAST_SPREAD = 1e-6
"""Stands in for the standard deviation of a sensor that has not moved in the z-score's rows."""

Scorer: TypeAlias = Callable[[F64], tuple[F64, F64 | None]]
"""From standardised rows to scores and, if the method has them, each sensor's contribution."""


def pca(fit: F64, rest: F64) -> Scorer:
    """The larger of T squared and Q, each over its own 99th percentile, at 90% of variance."""
    model = PCA(0.9, svd_solver="full").fit(fit) if fit.std(axis=0).any() else None

    def parts(rows: F64) -> tuple[F64, F64]:
        if model is None:
            return rows**2, rows**2
        projected = model.transform(rows)
        whitened = projected / np.sqrt(model.explained_variance_) @ model.components_
        return whitened**2, (rows - model.inverse_transform(projected)) ** 2

    limits = [max(np.quantile(part.sum(axis=1), QUANTILE), 1e-9) for part in parts(rest)]

    def score(rows: F64) -> tuple[F64, F64]:
        t_squared, q = (part / limit for part, limit in zip(parts(rows), limits, strict=True))
        larger = np.where((t_squared.sum(axis=1) > q.sum(axis=1))[:, None], t_squared, q)
        return larger.sum(axis=1), larger

    return score


def isolation_forest(fit: F64, rest: F64) -> Scorer:
    model = IForest(random_state=0).fit(fit)
    return lambda rows: (model.decision_function(rows), None)


def nearest_neighbours(fit: F64, rest: F64) -> Scorer:
    model = KNN().fit(fit)
    # PyOD's own decision_function asks for one row at a time, and gives the same distances.
    return lambda rows: (model.neigh_.kneighbors(rows)[0][:, -1], None)


def half_space_trees(fit: F64, rest: F64) -> Scorer:
    trained = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    for row in fit.tolist():
        trained.learn_one(dict(enumerate(row)))

    def score(rows: F64) -> tuple[F64, None]:
        model = copy.deepcopy(trained)
        scores = []
        for row in rows.tolist():
            tick = dict(enumerate(row))
            scores.append(model.score_one(tick))
            model.learn_one(tick)
        return np.array(scores), None

    return score


def z_score(fit: F64, rest: F64) -> Scorer:
    """The sensor furthest from the mean of its last rows. A run starts with the fitted ones."""

    def score(rows: F64) -> tuple[F64, F64]:
        earlier = pl.all().shift(1)
        mean = earlier.rolling_mean(Z_SCORE_ROWS, min_samples=2)
        spread = earlier.rolling_std(Z_SCORE_ROWS, min_samples=2).clip(lower_bound=LEAST_SPREAD)
        series = pl.DataFrame(np.concatenate([fit, rows]), orient="row")
        distances = series.select((pl.all() - mean).abs() / spread).to_numpy()[len(fit) :]
        return distances.max(axis=1), distances

    return score


PEERS = {
    "PCA": pca,
    "isolation forest": isolation_forest,
    "half-space trees": half_space_trees,
    "z-score": z_score,
    "nearest neighbours": nearest_neighbours,
}


def delayed(over: Flags) -> Flags:
    """The alarm, from the rows that are over the threshold."""
    alarm = np.zeros(len(over), np.bool_)
    on = False
    contrary = 0  # rows on end that disagree with the alarm
    for row, is_over in enumerate(over.tolist()):
        contrary = 0 if is_over == on else contrary + 1
        if contrary == (OFF_DELAY if on else ON_DELAY):
            on = not on
            contrary = 0
        alarm[row] = on
    return alarm


def filled(rows: F64) -> F64:
    """A missing value repeats the last one or, with none yet, is the mean of standardised rows."""
    frame = pl.DataFrame(rows, orient="row").fill_nan(None)
    return frame.fill_null(strategy="forward").fill_null(0).to_numpy()


def detect(
    peer: str, names: Sequence[str], history: F64, runs: Sequence[F64]
) -> list[pl.DataFrame]:
    cut = int(len(history) * FITTED_SHARE)
    mean = np.nanmean(history[:cut], axis=0)
    spread = np.nanstd(history[:cut], axis=0)
    spread[spread < 1e-12] = 1
    fit, rest = np.split(filled((history - mean) / spread), [cut])
    scorer = PEERS[peer](fit, rest)
    held_out_scores, _ = scorer(rest)
    threshold = np.quantile(held_out_scores, QUANTILE)

    results = []
    for run in runs:
        rows = filled((run - mean) / spread)
        scores, contributions = scorer(rows)
        if contributions is None:
            contributions = np.abs(rows)
        top = np.argsort(-contributions, axis=1)[:, :3]
        sensors = ["|".join(names[index] for index in row) for row in top.tolist()]
        alarm = delayed(scores > threshold)
        results.append(pl.DataFrame({"score": scores, "alarm": alarm, "sensors": sensors}))
    return results
