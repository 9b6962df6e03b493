"""Keeping a stream's open anomalies in order, each with its references.

Anomalies lie in *layers*, the oldest lowest. Each has a reference without it, against which it is
judged, and one with it, against which the next layer is. The first free layer watches for a new
fault. The lowest layers may be *standing*: the reference with the last of those is the recent one,
and the trained one is moved by their steps, so that they do not count as drift too.

All this happens only when an event opens, stands or closes, so it is plain numpy.
"""

import numpy as np

from tickwatch.arrays import F32, Flags, Records
from tickwatch.detection import parameters, suspects
from tickwatch.detection.references import LEARNED, TRAINED
from tickwatch.detection.scores import BASELINE, INSTANT, LEAD, SLOW_MEAN, WIDENING, Scoring
from tickwatch.detection.state import Stream

_LEVELS = slice(0, WIDENING - BASELINE)
_WIDENINGS = slice(WIDENING - BASELINE, None)
"""The rows of a step."""


def take_stock(stream: Stream) -> None:
    """Bring the overview into line with the layers and the drifts."""
    overview = stream.overview
    alarms = stream.alarms
    overview["taken"] = _taken(alarms).sum()
    overview["dismissed"] = (alarms["dismissed_peak"] > 0).any()
    overview["drifts"] = len(set(stream.drifting["number"].tolist()) - {0})

    is_open = alarms["on"].nonzero()[0]
    overview["alarm"] = len(is_open) and is_open[-1] >= overview["standing"]
    if overview["alarm"]:
        overview["alarming_layer"] = is_open[-1]
        if not overview["aftermath"]:
            overview["episode"] = alarms[is_open[-1]]["started_at"]

    drift = stream.drifting[stream.drifting["number"].argmax()]
    newest = max([drift, *alarms[is_open]], key=lambda event: event["number"])
    overview["newest"] = newest["number"]
    overview["newest_started_at"] = newest["started_at"]
    overview["newest_is_drift"] = newest is drift and drift["number"] > 0


def _taken(alarms: Records) -> Flags:
    taken: Flags = (alarms["on"] > 0) | (alarms["dismissed_peak"] > 0) | (alarms["adopting"] > 0)
    return taken


def begin_reference(stream: Stream, layer: int, like: int) -> None:
    """Start the reference with a layer's anomaly as a copy of another, but quick to learn."""
    stream.memory[layer + 2] = stream.memory[like]
    stream.references[layer + 2] = stream.references[like]
    relearn(stream, layer)


def relearn(stream: Stream, layer: int) -> None:
    """A layer's anomaly has changed, so its reference learns it afresh."""
    stream.references[layer + 2]["age"] = 0
    stream.memory[layer + 2, :, :BASELINE] = 0
    stream.alarms[layer + 1] = 0


def is_same_fault(stream: Stream, layer: int) -> bool:
    """Whether the first suspect of a layer is already a main one of the anomaly below it."""
    suspect = stream.alarms[layer]["told_suspect"]
    below = stream.blame[layer - 1, suspects.BLAME]
    return bool(below[suspect] >= parameters.SAME_FAULT_SHARE * below.max())


def mark_key(stream: Stream, layer: int, scoring: Scoring) -> None:
    """Note the deviation by which the end of a layer's anomaly will show, even under a newer one."""
    before = stream.memory[layer + 1, :, BASELINE]
    step = stream.memory[layer + 2, :, BASELINE] - before
    widened = 1 + stream.memory[layer + 2, :, WIDENING].clip(0)
    sizes = np.abs(step) / (scoring.limits[:, INSTANT] * widened) * ~scoring.lingers[:, None]
    key = np.unravel_index(sizes.argmax(), sizes.shape)
    alarm = stream.alarms[layer]
    alarm["key_view"], alarm["key_sensor"] = key
    alarm["key_before"] = before[key]
    alarm["key_step"] = step[key] if sizes[key] > 1 else 0
    alarm["gone"] = 0


def stand(stream: Stream, scoring: Scoring) -> None:
    """The oldest anomaly that is not standing becomes so, and its reference the recent one."""
    layer = stream.overview["standing"]
    stream.overview["standing"] += 1
    stream.alarms[layer]["chattering"] = True  # after so long, a short dip is not its end
    stream.alarms[layer]["progress"] = 0
    mark_key(stream, layer, scoring)
    stream.steps[layer] = _step(stream, layer)
    move_trained(stream, _marked(stream.steps[layer], scoring))


def release(stream: Stream, layer: int, scoring: Scoring) -> None:
    """A layer's excursion is over. Any newer ones move down."""
    overview = stream.overview
    if layer < overview["standing"]:
        move_trained(stream, -_marked(stream.steps[layer], scoring))
        _move_references(stream, slice(layer + 3, None), -stream.steps[layer])
        overview["standing"] -= 1
        _remove(stream, layer, reference=layer + 2)
    elif _taken(stream.alarms)[layer + 1]:
        _remove(stream, layer, reference=layer + 2)
        relearn(stream, int(_taken(stream.alarms).sum()) - 1)
    else:  # it stays, since it knows how long ago its event closed
        stream.alarms[layer]["key_step"] = 0
        stream.alarms[layer + 1] = 0


def make_room(stream: Stream, scoring: Scoring) -> None:
    """Give up the oldest layer. Its change stays in the recent reference, and so becomes a drift."""
    if not stream.overview["standing"]:
        stand(stream, scoring)
    move_trained(stream, -_marked(stream.steps[0], scoring))
    stream.overview["standing"] -= 1
    _remove(stream, 0, reference=1)


def accept(stream: Stream, layer: int, scoring: Scoring) -> None:
    """Take a layer's anomaly as normal from now on."""
    overview = stream.overview
    alarm = stream.alarms[layer]
    if layer == overview["standing"]:  # it may be young, so its reference goes on learning
        stand(stream, scoring)
        for name in ("on", "dismissed_peak", "key_step"):
            alarm[name] = 0
        alarm["adopting"] = parameters.ADOPTING_TICKS
        return
    if layer > overview["standing"]:
        stream.steps[layer] = _step(stream, layer)
        move_trained(stream, _marked(stream.steps[layer], scoring))
        _move_references(stream, slice(1, layer + 2), _marked(stream.steps[layer], scoring))
        _keep_combinations(stream, layer)
        _remove(stream, layer, reference=layer + 1)
    else:
        _keep(stream, layer, scoring)


def finish_adopting(stream: Stream, layer: int, scoring: Scoring) -> None:
    """Move the trained reference by the new normal as it has turned out."""
    move_trained(stream, -_marked(stream.steps[layer], scoring))
    stream.steps[layer] = _step(stream, layer)
    move_trained(stream, _marked(stream.steps[layer], scoring))
    _keep(stream, layer, scoring)


def _keep(stream: Stream, layer: int, scoring: Scoring) -> None:
    """Drop a standing layer, and leave its step in every reference."""
    _move_references(stream, slice(1, layer + 1), _marked(stream.steps[layer], scoring))
    _keep_combinations(stream, layer)
    stream.overview["standing"] -= 1
    _remove(stream, layer, reference=layer + 1)


def _keep_combinations(stream: Stream, layer: int) -> None:
    stream.references["combinations"][: layer + 2] = stream.references["combinations"][layer + 2]


def move_trained(stream: Stream, step: F32) -> None:
    """`step` is [V, LEARNED_ROWS, M]."""
    stream.memory[TRAINED, :, LEARNED] += step
    stream.memory[TRAINED, :, :LEAD] = 0
    stream.origin[:] += step[:, 0]


def _move_references(stream: Stream, which: slice, step: F32) -> None:
    stream.memory[which, :, LEARNED] += step
    for alarm in stream.alarms[which.start - 1 : which.stop and which.stop - 1]:
        alarm["key_before"] += step[alarm["key_view"], 0, alarm["key_sensor"]]


def _step(stream: Stream, layer: int) -> F32:
    """From the reference without a layer's anomaly to the one with it."""
    without, with_it = stream.memory[layer + 1 : layer + 3, :, LEARNED].copy()
    for learned in (without, with_it):
        learned[:, _WIDENINGS] = learned[:, _WIDENINGS].clip(0)
    step: F32 = with_it - without
    return step


def _marked(step: F32, scoring: Scoring) -> F32:
    """A step, but for the parts of it that the plant's own wandering could explain."""
    marked = step.copy()
    marked[:, _LEVELS] *= np.abs(step[:, :1]) >= scoring.limits[:, SLOW_MEAN, None]
    marked[:, _WIDENINGS] *= step[:, _WIDENINGS] >= parameters.MOVED_WIDENING
    return marked


def _remove(stream: Stream, layer: int, reference: int) -> None:
    """Take out a layer, and one of its two references."""
    for array in (stream.alarms, stream.steps, stream.blame, stream.tallies):
        array[layer:-1] = array[layer + 1 :]
        array[-1] = 0
    for array in (stream.memory, stream.references):
        array[reference:-1] = array[reference + 1 :]
        array[-1] = 0
