"""Enclosing the deviations of a dismissed episode in boxes, each of which becomes a mode.

Sizes here are in standard deviations of each deviation in normal running.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection.parameters import SLOW_RATE
from tickwatch.detection.scores import INSTANT, SLOW_MEAN, SLOW_SIZE
from tickwatch.runtime import Graph
from tickwatch_training.tuning.episodes import RUN_UP, Lesson
from tickwatch_training.tuning.modes import SIGMAS, Modes

MOST_AN_EPISODE = 24
"""The most modes that one episode adds."""
NOISE_SIGMAS = 2.5
"""Scatter of up to this many standard deviations is normal noise, and needs no room in a box."""
INVOLVED_LIMITS = 0.7
"""A deviation has a part in an alarm from this many limits, since several can add up to one."""


@dataclass(frozen=True)
class Fit:
    radius: float
    """How unlike the ticks of one mode may be: about a limit, or for large deviations a ratio."""
    tolerance: float
    """How much a recurrence may differ in size, as a share of the deviation."""


FITS = (
    Fit(radius=1.0, tolerance=0.25),
    Fit(radius=0.6, tolerance=0.1),
    Fit(radius=0.4, tolerance=0.03),
)
"""From generous to tight. The first that passes the gate is taken."""


class Departures(NamedTuple):
    """How the ticks of a lesson differ from normal running."""

    sizes: F64  # [T, V, M]
    novel: F64 | None  # [T, V, M]: the same from the event's background, if it has one
    background: F64  # [V, M]: the mean of that background, or 0
    errors: F32  # [T, V, M]: the values less the expected ones, in scaled units
    sigma: F32  # [V, M]: the standard deviations, in scaled units
    limits: F32  # [V, STATISTICS, M]
    lingers: Flags  # [V, 1]

    @classmethod
    def of(cls, lesson: Lesson, graph: Graph, limits: F32, manifest: Manifest) -> Self:
        expected, deviations = graph(lesson.windows)[:2]
        present = lesson.present[:, None, : manifest.watched]
        sigma = limits[:, INSTANT] / np.float32(SIGMAS)
        sizes = np.asarray(deviations * present / sigma, np.float64)
        novel = None
        background = np.zeros(sigma.shape)
        if len(lesson.background):
            before = graph(lesson.background)[1] / sigma
            background = before.mean(axis=0)
            novel = (sizes - background) / np.maximum(before.std(axis=0), 1) * present
        return cls(
            sizes=sizes,
            novel=novel,
            background=background,
            errors=(lesson.windows[:, -1:, : manifest.watched] - expected) * present,
            sigma=sigma,
            limits=limits / sigma[:, None],
            lingers=np.array([view.lingers for view in manifest.views])[:, None],
        )


def enclose(departures: Departures, fit: Fit, *, narrow: bool) -> Modes:
    """A box for each group of like ticks.

    No box covers what is as it was in the background. A `narrow` one does not cover what had no
    part in the alarm either, which would dull sensors that the verdict was not about.
    """
    sizes, novel, background, errors, sigma, limits, lingers = departures
    # A lingering view is a distance, with no mean to take away. It gets one reach for all boxes.
    far = np.where(lingers, (sizes.max(axis=0) - NOISE_SIGMAS).clip(0), 0)
    prompt = np.where(lingers, 0, sizes)

    centres = []
    reaches = []
    shifts = []
    backgrounds = []
    groups = _grouped(np.arcsinh(prompt / SIGMAS).reshape(len(sizes), -1), fit.radius)
    for group in np.unique(groups):
        own = groups == group
        covered = np.ones(sigma.shape, np.bool_)
        if narrow:
            covered &= _is_involved(sizes[own], limits)
        if novel is not None:
            covered &= _is_involved(novel[own], limits)
        if not covered.any():
            continue
        centre, scatter = _box(prompt[own], limits)
        reach = scatter + far + fit.tolerance * (np.abs(centre) + scatter + far)
        centres.append(covered * centre * sigma)
        reaches.append(covered * reach * sigma)
        shifts.append(np.where(covered & (centre != 0), errors[own].mean(axis=0), 0))
        backgrounds.append(covered * background * sigma)
    shape = (-1, *sigma.shape)  # there may be no box
    return Modes(
        sigma=sigma,
        centres=np.array(centres, np.float32).reshape(shape),
        reaches=np.array(reaches, np.float32).reshape(shape),
        shifts=np.array(shifts, np.float32).reshape(shape),
        backgrounds=np.array(backgrounds, np.float32).reshape(shape),
    )


def _is_involved(sizes: F64, limits: F32) -> Flags:
    """[V, M]: whether these ticks [T, V, M] would bring a statistic near its limit."""
    taken_in = 1 - (1 - SLOW_RATE) ** len(sizes)  # by a slow mean, in so many ticks
    ratios = [
        np.abs(sizes).max(axis=0) / limits[:, INSTANT],
        taken_in * np.abs(sizes.mean(axis=0)) / limits[:, SLOW_MEAN],
        taken_in * np.abs(sizes).mean(axis=0) / limits[:, SLOW_SIZE],
    ]
    involved: Flags = np.max(ratios, axis=0) > INVOLVED_LIMITS
    return involved


def _box(sizes: F64, limits: F32) -> tuple[F64, F64]:
    """The centre and the half width [V, M] of a box around these ticks [T, V, M]."""
    mean = sizes.mean(axis=0)
    # A mean that noise or the plant's own wandering could explain is no part of the mode.
    by_chance = np.maximum(2 / np.sqrt(len(sizes)), limits[:, SLOW_MEAN] / 2)
    centre = np.where(np.abs(mean) < by_chance, 0, mean)
    # The box takes up only the scatter that is beyond normal noise.
    apart = np.abs(sizes - centre)
    rms = np.sqrt(np.square(apart).mean(axis=0))
    return centre, np.maximum(apart.max(axis=0) - NOISE_SIGMAS, 2 * (rms - 1)).clip(0)


def _grouped(points: F64, radius: float) -> I64:
    """k-means, from normal running, the episode's bulk, and then whatever is far from all seeds."""
    seeds = [
        np.zeros(points.shape[1]),
        np.median(points[RUN_UP:] if len(points) > RUN_UP else points, axis=0),
    ]
    distances = np.min([np.abs(points - seed).max(axis=1) for seed in seeds], axis=0)
    while distances.max() > radius and len(seeds) < MOST_AN_EPISODE:
        seeds.append(points[distances.argmax()])
        distances = np.minimum(distances, np.abs(points - seeds[-1]).max(axis=1))
    for _ in range(3):
        groups: I64 = np.argmin([np.square(points - seed).sum(axis=1) for seed in seeds], axis=0)
        seeds = [points[groups == group].mean(axis=0) for group in np.unique(groups)]
    return groups
