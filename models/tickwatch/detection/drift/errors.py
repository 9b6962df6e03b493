"""Telling which sensors' own errors account for lasting deviations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tickwatch.arrays import F32, F64
from tickwatch.detection.scores import SLOW_MEAN, Scoring


class Errors:
    """An error in one sensor also moves the deviations of those that are tied to it, in a pattern
    that training measured. Levels that move together match no such pattern."""

    def __init__(self, scoring: Scoring, effects: F32) -> None:
        self.effects = effects
        """[M, V, M]: of an error of one scaled unit in each sensor."""
        self.is_prompt = ~scoring.lingers
        """[V]: whether a view is of the tick itself. The others are distances, with no sign."""
        self._weights: F32 = np.divide(self.is_prompt[:, None], scoring.limits[:, SLOW_MEAN])

    # These are as large as the effects, and a stream needs none until it drifts or has two faults.

    @cached_property
    def _patterns(self) -> F32:
        """[M, V * M]: the effects, in limits."""
        patterns: F32 = (self.effects * self._weights).reshape(len(self.effects), -1)
        return patterns

    @cached_property
    def _lengths(self) -> F32:
        lengths: F32 = np.linalg.norm(self._patterns, axis=1) + 1e-12
        return lengths

    @cached_property
    def limits(self) -> F32:
        """[M]: the error in each sensor that takes some slow mean to its limit."""
        limits: F32 = 1 / (np.abs(self._patterns).max(axis=1) + 1e-12)
        return limits

    def fit(self, deviations: F32, sensors: Sequence[int]) -> F64:
        """The errors [..., sensors] that together best account for deviations [..., V, M]."""
        ratios = (deviations * self._weights).reshape(*deviations.shape[:-2], -1)
        errors: F64 = ratios @ np.linalg.pinv(self._patterns[list(sensors)].astype(np.float64))
        return errors

    def caused(self, errors: F64, sensors: Sequence[int]) -> F32:
        """The deviations [V, M] that errors in these sensors cause."""
        return np.tensordot(errors, self.effects[list(sensors)], 1).astype(np.float32)

    def without(self, deviations: F32, sensors: Sequence[int]) -> F32:
        """What is left of deviations [V, M] once these sensors' errors are taken out."""
        if not sensors:
            return deviations
        return deviations - self.caused(self.fit(deviations, sensors), sensors)

    def likeliest(self, deviations: F32, known: Sequence[int]) -> int:
        """The sensor, but for the known ones, whose error accounts for the most of the rest."""
        matches = self._matches(self.without(deviations, known))
        matches[list(known)] = -1
        return int(matches.argmax())

    def best_match(self, deviations: F32) -> float:
        """How far deviations [V, M] reach along the pattern of any one error, in limits."""
        return float(self._matches(deviations).max())

    def match(self, deviations: F32, pattern: F32) -> float:
        """How far they reach along another pattern."""
        direction = (pattern * self._weights).ravel()
        reach = direction @ (deviations * self._weights).ravel()
        return float(reach / (np.linalg.norm(direction) + 1e-12))

    def _matches(self, deviations: F32) -> F32:
        ratios = (deviations * self._weights).ravel()
        matches: F32 = np.divide(np.abs(self._patterns @ ratios), self._lengths)
        return matches

    def in_limits(self, deviations: F32) -> F32:
        """[V, M]: their sizes in limits of the slow mean, and 0 for a view that is a distance."""
        sizes: F32 = np.abs(deviations * self._weights)
        return sizes
