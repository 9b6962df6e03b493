"""Scalers, each as a rising line with bends. So one piece of graph applies any, and undoes it."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64
from tickwatch_training.graphs import Builder

KNOTS = 17
NARROWEST = 0.01


class Lines(NamedTuple):
    """Through the points [knots, S], and straight on beyond the first and the last."""

    given: F32
    scaled: F32

    @classmethod
    def fitted(cls, methods: Sequence[str], values: F32) -> Self:
        count = KNOTS if "quantile" in methods else 2
        points = [
            _points(method, column, count) for method, column in zip(methods, values.T, strict=True)
        ]
        given, scaled = np.array(points, np.float32).transpose(1, 2, 0)
        return cls(given, scaled)

    def inverse(self) -> "Lines":
        return Lines(self.scaled, self.given)

    def apply(self, build: Builder, values: str, sensors: slice = slice(None)) -> str:
        """The last axis of `values` is that of these sensors."""
        x = np.asarray(self.given[:, sensors], np.float64)
        y = np.asarray(self.scaled[:, sensors], np.float64)
        slopes = np.diff(y, axis=0) / np.diff(x, axis=0)
        line = build.op("Add", build.op("Mul", values, slopes[0]), y[0] - slopes[0] * x[0])
        for knot, bend in zip(x[1:], np.diff(slopes, axis=0), strict=False):
            beyond = build.op("Relu", build.op("Sub", values, knot))
            line = build.op("Add", line, build.op("Mul", beyond, bend))
        return line


def _points(method: str, values: F32, count: int) -> tuple[F64, F64]:
    low, lower, median, upper, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    std = float(values.std()) if values.std() > 1e-6 else 1.0  # a constant stays as it is
    if method == "quantile" and high > low:
        return _normal_scores(values, std)
    if method == "min-max":
        centre = low
        width = high - low
    elif method == "robust":
        centre = median
        width = upper - lower
    else:
        centre = values.mean()
        width = std
    if width <= NARROWEST * std:
        width = std
    steps = np.linspace(0, 1, count)
    return centre + steps * width, steps


def _normal_scores(values: F32, std: float) -> tuple[F64, F64]:
    """Beyond the history it goes on rising, where the usual transform would hide a fault."""
    scores = np.linspace(-2.8, 2.8, KNOTS - 2)
    given = np.quantile(values, [NormalDist().cdf(score) for score in scores])
    given += NARROWEST * std * scores  # so that repeated values still give a rising line
    return (
        np.concatenate([[given[0] - std], given, [given[-1] + std]]),
        np.concatenate([[scores[0] - 1], scores, [scores[-1] + 1]]),
    )
