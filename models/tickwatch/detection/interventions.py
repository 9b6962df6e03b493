"""Changes to a stream's state from outside: another bundle, or a verdict."""

import numpy as np

from tickwatch.arrays import F64
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import suspects
from tickwatch.detection.clock import Status
from tickwatch.detection.glitches import NO_GLITCH
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.state import ABSENT, State
from tickwatch.detection.windows import FARTHEST

LONG_AGO = 1 << 40
"""In ticks."""


def same_sensors(old: Manifest, new: Manifest) -> bool:
    return {(s.name, s.context) for s in old.sensors} == {(s.name, s.context) for s in new.sensors}


def transfer_state(packed: bytes, old: Pipeline, new: Pipeline) -> bytes:
    """The state with which `new` carries on.

    With the same sensors there is no new warm-up, unless the window is longer, and an open event
    stays open. With other sensors only the clock goes on.
    """
    before = old.layout.unpack([packed])
    after = new.layout.unpack([new.start()])
    after.clock[:] = before.clock
    after.runs[:] = before.runs
    if not same_sensors(old.manifest, new.manifest):
        after.clock["warm"] = 0
        after.clock["glitch"] = NO_GLITCH
        _mark_unseen(after)
        return new.layout.pack(after)[0]

    conversion = _Conversion(old, new)
    _transfer_window(before, after, conversion)
    _transfer_sensors(before, after, conversion)
    _transfer_alarm(before, after, conversion)
    return new.layout.pack(after)[0]


class _Conversion:
    """Between two bundles with the same sensors. A scaled value becomes `old * stretch + shift`."""

    def __init__(self, old: Pipeline, new: Pipeline) -> None:
        self.old = old
        self.new = new
        self.order = [old.names.index(name) for name in new.names]
        """For each of the new bundle's sensors, its place in the old."""
        scale = new.preparation.scale
        self.stretch: F64 = old.preparation.scale[self.order] / scale
        self.shift: F64 = (old.preparation.centre[self.order] - new.preparation.centre) / scale
        self.was_rate = old.preparation.rate[self.order]


def _transfer_window(before: State, after: State, conversion: _Conversion) -> None:
    old_length = conversion.old.manifest.window
    new_length = conversion.new.manifest.window
    kept = min(old_length, new_length)
    window = before.window[:, -kept:, conversion.order] * conversion.stretch + conversion.shift
    after.window[:, -kept:] = np.clip(window, -FARTHEST, FARTHEST)
    if (conversion.was_rate != conversion.new.preparation.rate).any():
        kept = 0  # a total and its rate have nothing in common
    if new_length > kept or before.clock["warm"][0] < old_length:
        after.clock["warm"] = np.minimum(before.clock["warm"], kept)
    if conversion.order != sorted(conversion.order):
        after.clock["glitch"] = NO_GLITCH


def _transfer_sensors(before: State, after: State, conversion: _Conversion) -> None:
    order = conversion.order
    after.last[:] = before.last[:, order]
    after.health[:] = before.health[..., order]
    after.since[:] = before.since
    after.totals[:] = np.where(conversion.was_rate, before.totals[:, order], np.nan)
    after.uncertainty[:] = before.uncertainty[..., order]


def _transfer_alarm(before: State, after: State, conversion: _Conversion) -> None:
    watched = slice(conversion.new.manifest.watched)
    order = conversion.order[watched]
    after.alarm[:] = before.alarm
    after.lookback[:] = before.lookback
    after.tallies[:] = before.tallies[..., order]
    after.blame[:] = before.blame[..., order]
    after.blame[:, suspects.EXPECTED] *= conversion.stretch[watched]
    after.blame[:, suspects.EXPECTED] += conversion.shift[watched]
    if conversion.old.manifest.views == conversion.new.manifest.views:
        after.memory[:] = before.memory[..., order] * conversion.stretch[watched]


def dismiss(packed: bytes, pipeline: Pipeline) -> bytes:
    """Switch the alarm off. It stays off while the same excursion goes on, or until `resume`."""
    state = pipeline.layout.unpack([packed])
    state.alarm["dismissed_peak"] = state.alarm["peak"]
    state.alarm["on"] = False
    state.alarm["chattering"] = False
    state.alarm["progress"] = 0
    state.alarm["since"] = LONG_AGO
    return pipeline.layout.pack(state)[0]


def resume(packed: bytes, pipeline: Pipeline, *, afresh: bool) -> bytes:
    """End a dismissal. `afresh` also forgets the deviations that led to it."""
    state = pipeline.layout.unpack([packed])
    if state.alarm["dismissed_peak"][0]:
        state.alarm["dismissed_peak"] = 0
        state.alarm["progress"] = 0
        if afresh:
            _forget_deviations(state)
    return pipeline.layout.pack(state)[0]


def forget_excursion(packed: bytes, pipeline: Pipeline) -> bytes:
    """For a bundle trained afresh: what the old one thought of the stream no longer counts."""
    state = pipeline.layout.unpack([packed])
    state.alarm["dismissed_peak"] = 0
    _forget_deviations(state)
    return pipeline.layout.pack(state)[0]


def begin_after(pipeline: Pipeline, ticks: int, last_time: int) -> bytes:
    """A fresh state for a stream that has had these ticks without a bundle."""
    state = pipeline.layout.unpack([pipeline.start()])
    state.clock["ticks"] = ticks
    state.clock["last_time"] = last_time
    state.clock["status"] = Status.WARMING_UP
    _mark_unseen(state)
    return pipeline.layout.pack(state)[0]


def _forget_deviations(state: State) -> None:
    state.memory[:] = 0
    state.alarm["intensity"] = 0


def _mark_unseen(state: State) -> None:
    """The clock has run, but no sensor has a last value."""
    state.totals[:] = np.nan
    state.health[:, ABSENT] = 1
