"""Whether the plant had already left its trained behaviour before an event opened.

It has under an older anomaly, during a drift, and after a new normal. The event is then explained
by what is new in it, measured from the ticks just before it. Their deviations show this by
themselves, so an explanation needs nothing of the stream's state.
"""

import numpy as np

from tickwatch.arrays import F32, F64, Flags
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.scores import FAST_MEAN

LEAD = 48
"""The ticks before an event that stand for normal."""
UNNOTICED = 8
"""The last of those, in which the fault may have begun."""
STRETCHES = 4
"""A departure shows in each of so many stretches of the ticks before an event. The run-up of a
gradual fault does not, and nor does the end of an earlier one."""


def departed(
    pipeline: Pipeline, deviations: F32 | F64, sensors: list[int] | slice = slice(None)
) -> Flags:
    """[V, sensors]: which deviations [T, V, sensors] were out of their limits all along."""
    limits = pipeline.bundle.arrays["limits"][:, FAST_MEAN, sensors]
    if len(deviations) < STRETCHES:
        return np.zeros(limits.shape, np.bool_)
    squares = np.square(deviations, dtype=np.float64)
    sizes = [np.sqrt(part.mean(axis=0)) for part in np.array_split(squares, STRETCHES)]
    prompt = np.array([[not view.lingers] for view in pipeline.manifest.views])
    found: Flags = (np.min(sizes, axis=0) > limits) & prompt
    return found
