"""Choosing the normal windows that the patterns view compares with."""

import numpy as np

from tickwatch.arrays import F32, I64
from tickwatch_training.history import History

PATTERNS = 256
CANDIDATES = 4000
ADDED = 256
ADDED_AN_EPISODE = 24


def fit(history: History, ends: I64, window: int, random: np.random.Generator) -> dict[str, F32]:
    """Spread the patterns as k-means++ spreads its seeds, so that rare ways of running get some."""
    # A sensor whose level wanders must not decide which pattern is the nearest.
    emphasis = (1 / (1 + history.wander[: history.watched] ** 2)).astype(np.float32)
    ends = random.choice(ends, min(len(ends), CANDIDATES), replace=False)
    windows = history.windows(ends, window)[:, :, : history.watched]
    points = (windows * np.sqrt(emphasis)).reshape(len(windows), -1)
    norms = np.einsum("ij,ij->i", points, points)

    chosen = [0]
    distances = np.full(len(points), np.inf)
    while len(chosen) < PATTERNS:
        newest = chosen[-1]
        to_newest = norms - 2 * (points @ points[newest]) + norms[newest]
        distances = np.minimum(distances, np.maximum(to_newest, 0))
        distances[newest] = 0
        if not distances.any():
            break
        chosen.append(int(random.choice(len(points), p=distances / distances.sum())))
    return {"patterns": windows[chosen], "emphasis": emphasis}


def extended(patterns: F32, emphasis: F32, windows: F32) -> F32:
    """Add the windows farthest from all patterns. Those that training chose are never dropped."""
    windows = windows[:, :, : len(emphasis)]

    def distances_to(pattern: F32) -> F32:
        squared: F32 = (np.square(windows - pattern) @ emphasis).sum(axis=1)
        return squared

    added: list[int] = []
    distances = np.min([distances_to(pattern) for pattern in patterns], axis=0)
    while len(added) < ADDED_AN_EPISODE and distances.any():
        added.append(int(distances.argmax()))
        distances = np.minimum(distances, distances_to(windows[added[-1]]))
    later = np.concatenate([patterns[PATTERNS:], windows[added]])[-ADDED:]
    return np.concatenate([patterns[:PATTERNS], later])
