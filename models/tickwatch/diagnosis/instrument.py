"""Whether one failed instrument would account for an event."""

import numpy as np

from tickwatch.arrays import F32
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.scores import FAST_MEAN, INSTANT

RECENT = 4
"""The instrument's error may be anything at each of so many ticks, and steady before them."""
MISFIT = 0.15
"""The share of what it accounts for that may be left over, as a model is not exact."""
EARLIER_SIGMAS = 2
"""So may this many standard deviations of what an older fault does to each deviation."""


def is_one_instrument(pipeline: Pipeline, windows: F32, sensor: int, before: F32 | None) -> bool:
    """It is if the other sensors would be normal, had this one read something else.

    Given the windows `before` the event, normal is what they were then.
    """
    prompt = [not view.lingers for view in pipeline.manifest.views]
    limits = pipeline.bundle.arrays["limits"][prompt]

    def ratios(given: F32) -> F32:
        found: F32 = pipeline.graph(given)[1][:, prompt] / limits[:, INSTANT]
        return found.reshape(len(given), -1)

    now = ratios(windows)
    effects = []
    for ticks in (slice(None), *range(-min(RECENT, windows.shape[1]), 0)):
        nudged = windows.copy()
        nudged[:, ticks, sensor] += 0.5
        effects.append(ratios(nudged) - now)
    free = np.stack(effects, axis=2)  # [T, deviations, nudges]
    allowed = (limits[:, FAST_MEAN] / limits[:, INSTANT]).ravel()
    if before is not None:
        earlier = ratios(before)
        now = now - earlier.mean(axis=0)
        allowed = np.maximum(allowed, EARLIER_SIGMAS * earlier.std(axis=0))
    accounted = (free @ np.linalg.pinv(free, rcond=1e-3) @ now[..., None])[..., 0]
    left_over = (now - accounted).mean(axis=0)
    misfit = MISFIT * np.abs(accounted).mean(axis=0)
    return bool((np.abs(left_over) <= allowed + misfit).all())
