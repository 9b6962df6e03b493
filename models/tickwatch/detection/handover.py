"""Moving a stream from one bundle to another."""

import numpy as np

from tickwatch.detection import state, suspects
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import FARTHEST
from tickwatch.manifest import Manifest


def same_sensors(old: Manifest, new: Manifest) -> bool:
    return {(s.name, s.context) for s in old.sensors} == {(s.name, s.context) for s in new.sensors}


def hand_over(packed: bytes, old: Pipeline, new: Pipeline) -> bytes:
    """The state with which `new` carries on.

    With the same sensors there is no new warm-up, unless the window is longer, and an open event
    stays open. With other sensors only the clock and the count of events go on.
    """
    before, after = state.unpack([packed], old.layout), state.unpack([new.start()], new.layout)
    after.clock[:], after.runs[:] = before.clock, before.runs
    if not same_sensors(old.manifest, new.manifest):
        after.clock["warm"] = 0
        after.alarm["events"] = before.alarm["events"]
        return state.pack(after)[0]

    order = [old.names.index(name) for name in new.names]
    watched = order[: new.manifest.watched]
    stretch = old.preparation.scale[order] / new.preparation.scale
    shift = (old.preparation.centre[order] - new.preparation.centre) / new.preparation.scale

    kept = min(old.manifest.window, new.manifest.window)
    window = before.window[:, -kept:, order] * stretch + shift
    after.window[:, -kept:] = np.clip(window, -FARTHEST, FARTHEST)
    if new.manifest.window > kept or before.clock["warm"][0] < old.manifest.window:
        after.clock["warm"] = np.minimum(before.clock["warm"], kept)
    after.inputs[:] = before.inputs[..., order]
    after.alarm[:], after.blame[:] = before.alarm, before.blame[..., watched]
    after.blame[:, suspects.EXPECTED] *= stretch[: len(watched)]
    after.blame[:, suspects.EXPECTED] += shift[: len(watched)]
    if old.manifest.views == new.manifest.views:
        after.memory[:] = before.memory[..., watched] * stretch[: len(watched)]
    return state.pack(after)[0]
