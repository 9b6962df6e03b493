"""Changes to a stream's state from outside: another bundle, or a verdict."""

import numpy as np

from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import state, suspects
from tickwatch.detection.clock import Status
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import FARTHEST

LONG_AGO = 1 << 40


def same_sensors(old: Manifest, new: Manifest) -> bool:
    return {(s.name, s.context) for s in old.sensors} == {(s.name, s.context) for s in new.sensors}


def transfer_state(packed: bytes, old: Pipeline, new: Pipeline) -> bytes:
    """The state with which `new` carries on.

    With the same sensors there is no new warm-up, unless the window is longer, and an open event
    stays open. With other sensors only the clock goes on.
    """
    before, after = old.layout.unpack([packed]), new.layout.unpack([new.start()])
    after.clock[:], after.runs[:] = before.clock, before.runs
    if not same_sensors(old.manifest, new.manifest):
        after.clock["warm"] = after.clock["glitch"] = 0
        after.totals[:], after.health[:, state.ABSENT] = np.nan, 1
        return new.layout.pack(after)[0]

    order = [old.names.index(name) for name in new.names]
    watched = order[: new.manifest.watched]
    stretch = old.preparation.scale[order] / new.preparation.scale
    shift = (old.preparation.centre[order] - new.preparation.centre) / new.preparation.scale

    kept = min(old.manifest.window, new.manifest.window)
    window = before.window[:, -kept:, order] * stretch + shift
    after.window[:, -kept:] = np.clip(window, -FARTHEST, FARTHEST)
    if (old.preparation.rate[order] != new.preparation.rate).any():
        kept = 0  # a total and its rate have nothing in common
    if new.manifest.window > kept or before.clock["warm"][0] < old.manifest.window:
        after.clock["warm"] = np.minimum(before.clock["warm"], kept)
    after.clock["glitch"] = 0 if order != sorted(order) else before.clock["glitch"]
    after.trail[:] = before.trail
    after.last[:], after.health[:] = before.last[:, order], before.health[..., order]
    after.since[:], after.totals[:] = (
        before.since,
        np.where(old.preparation.rate[order], before.totals[:, order], np.nan),
    )
    after.inputs[:] = before.inputs[..., order]
    after.alarm[:], after.blame[:] = before.alarm, before.blame[..., watched]
    after.tallies[:] = before.tallies[..., watched]
    after.blame[:, suspects.EXPECTED] *= stretch[: len(watched)]
    after.blame[:, suspects.EXPECTED] += shift[: len(watched)]
    if old.manifest.views == new.manifest.views:
        after.memory[:] = before.memory[..., watched] * stretch[: len(watched)]
    return new.layout.pack(after)[0]


def dismiss(packed: bytes, pipeline: Pipeline) -> bytes:
    """Switch the alarm off. It stays off while the same excursion goes on, or until `resume`."""
    current = pipeline.layout.unpack([packed])
    alarm = current.alarm
    alarm["dismissed"] = alarm["peak"]
    alarm["on"] = alarm["run"] = alarm["held"] = 0
    alarm["since"] = LONG_AGO
    return pipeline.layout.pack(current)[0]


def resume(packed: bytes, pipeline: Pipeline, afresh: bool) -> bytes:
    """End a dismissal. `afresh` also forgets the deviations that led to it."""
    current = pipeline.layout.unpack([packed])
    if current.alarm["dismissed"][0]:
        current.alarm["dismissed"] = current.alarm["run"] = 0
        if afresh:
            current.memory[:] = current.alarm["loudness"] = 0
    return pipeline.layout.pack(current)[0]


def begin_after(pipeline: Pipeline, ticks: int, last_time: int) -> bytes:
    """A fresh state for a stream that has had these ticks without a bundle."""
    fresh = pipeline.layout.unpack([pipeline.start()])
    fresh.clock["ticks"], fresh.clock["last_time"] = ticks, last_time
    fresh.clock["status"], fresh.totals[:], fresh.health[:, state.ABSENT] = (
        Status.WARMING_UP,
        np.nan,
        1,
    )
    return pipeline.layout.pack(fresh)[0]


def forget_excursion(packed: bytes, pipeline: Pipeline) -> bytes:
    """For a bundle trained afresh: what the old one thought of the stream no longer counts."""
    current = pipeline.layout.unpack([packed])
    current.memory[:] = current.alarm["loudness"] = current.alarm["dismissed"] = 0
    return pipeline.layout.pack(current)[0]
