"""The three linear views, by ridge regression on second moments.

The features of a tick are a 1, then the last `LAGS + 1` rows of its window, oldest first. A view
is a matrix [features, M] that turns them into each sensor's error.
"""

from collections.abc import Callable

import numpy as np

from tickwatch.arrays import F32, F64, I64
from tickwatch_training.history import History

LAGS = 3
PENALTIES = (1e-4, 1e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 10.0, 1e3)
NOISE = 0.01
"""Every value is taken to carry this much noise, so that no relation is trusted to be exact."""
ACCURACY = 0.001
"""Nor is an instrument trusted beyond this share of its reading: senders round such digits away."""
SHRINKAGE = 0.05


def fit(history: History, blocks: list[I64]) -> list[dict[str, F32]]:
    """Weights fitted without each block in turn, then with all of them."""
    moments = [_moments(history, block) for block in blocks]
    total = np.sum(moments, axis=0)
    training = [total - held_out for held_out in moments] + [total]
    # An unknown offset in a sensor is the same at every lag. Counting it as variance makes the
    # regressions follow a wandering sensor by its changes, and lean on its level for nothing.
    offsets = np.tile(np.diag(history.wander**2), (LAGS + 1, LAGS + 1))
    digits = [min(ACCURACY * abs(sensor.centre) / sensor.scale, 0.3) for sensor in history.sensors]
    noise = np.diag(np.tile(NOISE**2 + np.square(digits), LAGS + 1))
    problems = [_Problem(moment, offsets + noise, history.watched) for moment in training]

    def best_penalties(view: Callable[[_Problem, F64], F64]) -> F64:
        losses = np.zeros((len(PENALTIES), history.watched))
        for problem, held_out in zip(problems, moments, strict=False):
            judged = held_out + held_out[0, 0] * np.pad(offsets, (1, 0))
            for index, penalty in enumerate(PENALTIES):
                errors = problem.with_intercept(view(problem, np.full(history.watched, penalty)))
                losses[index] += (errors * (judged @ errors)).sum(axis=0)
        return np.asarray(np.array(PENALTIES)[losses.argmin(axis=0)])

    for_dynamics = best_penalties(_Problem.dynamics)
    for_relations = best_penalties(_Problem.relations)
    return [problem.weights(for_dynamics, for_relations) for problem in problems]


def _moments(history: History, ends: I64) -> F64:
    size = 1 + (LAGS + 1) * len(history.sensors)
    moments = np.zeros((size, size))
    for part in np.array_split(ends, len(ends) // 8192 + 1):
        features = np.ones((len(part), size))
        features[:, 1:] = history.windows(part, LAGS + 1).reshape(len(part), -1)
        moments += features.T @ features
    return moments


class _Problem:
    """The regressions on one set of rows, ready to be solved for any penalties [M]."""

    def __init__(self, moments: F64, added_covariance: F64, watched: int) -> None:
        size = len(added_covariance)
        sensors = size // (LAGS + 1)
        self.rows = moments[0, 0]
        self.mean = moments[0, 1:] / moments[0, 0]
        covariance = moments[1:, 1:] / self.rows - np.outer(self.mean, self.mean)
        covariance = self.covariance = covariance + added_covariance
        self.now = np.arange(size - sensors, size)
        self.level = np.eye(size)[:, self.now[:watched]]

        # A sensor's own past is fitted first and freely, so the penalty falls only on the rest.
        self.own = self.level.copy()
        for sensor in range(watched):
            past = sensor + sensors * np.arange(LAGS)
            self.own[past, sensor] = -np.linalg.solve(
                covariance[np.ix_(past, past)], covariance[past, self.now[sensor]]
            )
        self.known = np.delete(np.arange(size), self.now[:watched])  # the past, and the context
        self.known_spectrum = np.linalg.eigh(covariance[np.ix_(self.known, self.known)])
        self.unexplained = self.known_spectrum[1].T @ covariance[self.known] @ self.own
        self.now_spectrum = np.linalg.eigh(covariance[np.ix_(self.now, self.now)])

    def dynamics(self, penalties: F64) -> F64:
        values, vectors = self.known_spectrum
        errors = self.own.copy()
        errors[self.known] -= vectors @ (self.unexplained / (values[:, None] + penalties))
        return errors

    def relations(self, penalties: F64) -> F64:
        """A column of the precision matrix is the regression of that sensor on all the others."""
        values, vectors = self.now_spectrum
        precision = vectors @ (vectors[: len(penalties)].T / (values[:, None] + penalties))
        errors = np.zeros_like(self.level)
        errors[self.now] = precision / np.diag(precision)
        return errors

    def with_intercept(self, errors: F64) -> F64:
        return np.vstack([-self.mean @ errors, errors])

    def weights(self, dynamics_penalties: F64, relations_penalties: F64) -> dict[str, F32]:
        dynamics = self.dynamics(dynamics_penalties)
        views = np.hstack([dynamics, self.relations(relations_penalties), self.level])
        return {
            "errors": self.with_intercept(views).astype(np.float32),
            "whitening": self._whitening(dynamics).astype(np.float32),
        }

    def _whitening(self, errors: F64) -> F64:
        """Of all whitenings, the symmetric one leaves each error most like its own sensor's."""
        covariance = errors.T @ self.covariance @ errors
        std = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(std, std))
        shrinkage = min(max(SHRINKAGE, len(std) / self.rows), 1)
        root = vectors / np.sqrt((1 - shrinkage) * values + shrinkage) @ vectors.T
        whitening: F64 = root / std[:, None] * std
        return whitening
