"""What an operator's verdict does to a stream's state."""

from tickwatch.detection import layers
from tickwatch.detection.alarms import LAYERS
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.scores import BASELINE
from tickwatch.detection.state import State, Stream
from tickwatch.events import Kind

LONG_AGO = 1 << 40
"""In ticks."""


def dismiss(packed: bytes, pipeline: Pipeline, started_at: int) -> bytes:
    """Switch off the anomaly that started then. It stays off while the same excursion goes on, or
    until `resume`."""
    state = pipeline.unpack([packed])
    stream = Stream.of(state)
    for alarm in stream.alarms:
        if alarm["on"] and alarm["started_at"] == started_at:
            alarm["dismissed_peak"] = alarm["peak"]
            alarm["since"] = LONG_AGO
            for name in ("on", "chattering", "hold", "progress"):
                alarm[name] = 0
    layers.take_stock(stream)
    return pipeline.layout.pack(state)[0]


def is_dismissed(packed: bytes, pipeline: Pipeline, started_at: int) -> bool:
    """Whether the excursion of the anomaly that started then goes on, and is being held back."""
    alarms = pipeline.unpack([packed]).alarms
    return bool(((alarms["dismissed_peak"] > 0) & (alarms["started_at"] == started_at)).any())


def dismiss_again(packed: bytes, pipeline: Pipeline, started_at: int) -> bytes:
    """For an excursion whose dismissal has ended, and that has yet to open its next event. It
    takes the free layer, where that event would open."""
    state = pipeline.unpack([packed])
    stream = Stream.of(state)
    layer = int(stream.overview["taken"])
    if layer == LAYERS - 1:
        return packed
    alarm = stream.alarms[layer]
    alarm["started_at"] = started_at
    layers.begin_reference(stream, layer, like=layer + 1)
    alarm["dismissed_peak"] = max(alarm["peak"], stream.overview["score"], 1)
    alarm["progress"] = 0
    layers.take_stock(stream)
    return pipeline.layout.pack(state)[0]


def resume(
    packed: bytes, pipeline: Pipeline, started_at: int | None = None, *, afresh: bool
) -> bytes:
    """End the dismissal of the anomaly that started then, or all of them. `afresh` also forgets
    the deviations that led to it."""
    state = pipeline.unpack([packed])
    if _end_dismissals(Stream.of(state), started_at) and afresh:
        _forget_deviations(state)
    return pipeline.layout.pack(state)[0]


def accept(packed: bytes, pipeline: Pipeline, kind: Kind, started_at: int) -> bytes:
    """Take the anomaly or drift that started then as the new normal, if it is still going on."""
    state = pipeline.unpack([packed])
    stream = Stream.of(state)
    if kind == "drift":
        drifting = stream.drifting[stream.drifting["started_at"] == started_at]
        if len(drifting) and drifting[0]["number"]:
            pipeline.reviewer.accept(stream, int(drifting[0]["number"]))
    else:
        alarms = stream.alarms
        goes_on = (alarms["on"] > 0) | (alarms["dismissed_peak"] > 0)
        for layer in (goes_on & (alarms["started_at"] == started_at)).nonzero()[0].tolist():
            layers.accept(stream, layer)
    layers.take_stock(stream)
    return pipeline.layout.pack(state)[0]


def forget_excursion(packed: bytes, pipeline: Pipeline) -> bytes:
    """For a bundle trained afresh: what the old one thought of the stream no longer counts."""
    state = pipeline.unpack([packed])
    _end_dismissals(Stream.of(state), None)
    _forget_deviations(state)
    return pipeline.layout.pack(state)[0]


def _end_dismissals(stream: Stream, started_at: int | None) -> bool:
    """Say whether there were any."""
    ending = stream.alarms["dismissed_peak"] > 0
    if started_at is not None:
        ending &= stream.alarms["started_at"] == started_at
    stream.alarms["resumed"] |= ending
    layers.end_dismissals(stream)
    layers.take_stock(stream)
    return bool(ending.any())


def _forget_deviations(state: State) -> None:
    state.memory[..., :BASELINE, :] = 0
    state.alarms["intensity"] = 0
