"""Carrying a stream's state over to another bundle."""

import numpy as np

from tickwatch.arrays import F64
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import layers, suspects
from tickwatch.detection.clock import Status
from tickwatch.detection.glitches import NO_GLITCH
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.references import TRAINED
from tickwatch.detection.scores import BASELINE, LEAD
from tickwatch.detection.state import ABSENT, State, Stream
from tickwatch.detection.windows import FARTHEST


def same_sensors(old: Manifest, new: Manifest) -> bool:
    return {(s.name, s.context) for s in old.sensors} == {(s.name, s.context) for s in new.sensors}


def same_training(old: Manifest, new: Manifest) -> bool:
    """Whether they are versions of one trained model, which differ at most by tuning."""
    same_time = old.provenance.trained_at == new.provenance.trained_at
    return same_time and (old.kind, old.sensors, old.views) == (new.kind, new.sensors, new.views)


def transfer_state(packed: bytes, old: Pipeline, new: Pipeline) -> bytes:
    """The state with which `new` carries on.

    With the same sensors there is no new warm-up, unless the window is longer, and an open event
    stays open. With other sensors only the clock goes on.
    """
    before = old.unpack([packed])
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
    _transfer_events(before, after, conversion)
    _transfer_references(before, after, conversion)
    return new.layout.pack(after)[0]


class _Conversion:
    """Between two bundles with the same sensors. A scaled value becomes `old * stretch + shift`."""

    def __init__(self, old: Pipeline, new: Pipeline) -> None:
        self.old = old
        self.new = new
        self.order = [old.names.index(name) for name in new.names]
        """For each of the new bundle's sensors, its place in the old."""
        self.watched_order = self.order[: new.manifest.watched]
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


def _transfer_events(before: State, after: State, conversion: _Conversion) -> None:
    order = conversion.watched_order
    stretch = conversion.stretch[: len(order)]
    after.overview[:] = before.overview
    after.alarms[:] = before.alarms
    after.lookback[:] = before.lookback
    after.tallies[:] = before.tallies[..., order]
    after.blame[:] = before.blame[..., order]
    after.blame[:, :, suspects.EXPECTED] *= stretch
    after.blame[:, :, suspects.EXPECTED] += conversion.shift[: len(order)]


def _transfer_references(before: State, after: State, conversion: _Conversion) -> None:
    """A tuned version goes on with all that the stream has learned. To a model that was trained
    afresh the old deviations mean nothing, so it starts from its own history, with no drifts."""
    old = conversion.old.manifest
    new = conversion.new.manifest
    if same_training(old, new):
        for name in ("references", "memory", "blocks", "means", "past", "drifting", "steps"):
            getattr(after, name)[:] = getattr(before, name)
        return

    order = conversion.watched_order
    stream = Stream.of(after)
    layers.take_stock(stream)
    stream.references["age"][: stream.overview["standing"] + 2] = stream.references["age"][TRAINED]
    if old.views == new.views:  # so that an open event does not blink
        memory = before.memory[0, TRAINED, :, :BASELINE][..., order]
        stream.memory[TRAINED, :, :BASELINE] = memory * conversion.stretch[: len(order)]
        stream.memory[1:, :, :LEAD] = stream.memory[TRAINED, :, :LEAD]


def begin_after(pipeline: Pipeline, ticks: int, last_time: int) -> bytes:
    """A fresh state for a stream that has had these ticks without a bundle."""
    state = pipeline.layout.unpack([pipeline.start()])
    state.clock["ticks"] = ticks
    state.clock["last_time"] = last_time
    state.clock["status"] = Status.WARMING_UP
    _mark_unseen(state)
    return pipeline.layout.pack(state)[0]


def _mark_unseen(state: State) -> None:
    """The clock has run, but no sensor has a last value."""
    state.totals[:] = np.nan
    state.health[:, ABSENT] = 1
