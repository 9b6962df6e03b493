"""Common detectors, at their libraries' defaults.

Each is fitted on the first 75% of the history, with its threshold at the 99th percentile of the
rest, and no debouncing. Context columns are left out, since none of them knows what context is.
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

from tickwatch.arrays import F64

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

    limits = [max(np.quantile(part.sum(axis=1), 0.99), 1e-9) for part in parts(rest)]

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
        model, scores = copy.deepcopy(trained), []
        for row in rows.tolist():
            scores.append(model.score_one(tick := dict(enumerate(row))))
            model.learn_one(tick)
        return np.array(scores), None

    return score


PEERS = {
    "PCA": pca,
    "isolation forest": isolation_forest,
    "nearest neighbours": nearest_neighbours,
    "half-space trees": half_space_trees,
}


def detect(
    peer: str, names: Sequence[str], history: F64, runs: Sequence[F64]
) -> list[pl.DataFrame]:
    cut = len(history) * 3 // 4
    mean, spread = history[:cut].mean(axis=0), history[:cut].std(axis=0)
    spread[spread < 1e-12] = 1
    fit, rest = np.split((history - mean) / spread, [cut])
    scorer = PEERS[peer](fit, rest)
    threshold, results = np.quantile(scorer(rest)[0], 0.99), []
    for run in runs:
        rows = (run - mean) / spread
        scores, shares = scorer(rows)
        top = np.argsort(-(np.abs(rows) if shares is None else shares), axis=1)[:, :3]
        sensors = ["|".join(names[index] for index in row) for row in top.tolist()]
        results.append(
            pl.DataFrame({"score": scores, "alarm": scores > threshold, "sensors": sensors})
        )
    return results
