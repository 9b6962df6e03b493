"""Keeping a stream's open anomalies in order, each with its references.

Anomalies lie in *layers*, the oldest lowest. Each has a reference without it, against which it is
judged, and one with it, against which the next layer is. The first free layer watches for a new
fault. The lowest layers may be *standing*: the reference with the last of those is the recent one,
and the trained one is moved by their steps, so that they do not count as drift too.

All this happens only when an event opens, stands or closes, so it is plain numpy.
"""

import numpy as np

from tickwatch.arrays import F32, Flags, Records
from tickwatch.detection import parameters
from tickwatch.detection.drift.blocks import DEVIATIONS, FILLING, NEWEST
from tickwatch.detection.references import GROWN_UP, LEARNED, TRAINED
from tickwatch.detection.scores import ADAPTATION, BASELINE, LEAD, SHIFT, WIDENING
from tickwatch.detection.state import Stream

_WIDENINGS = slice(WIDENING - BASELINE, None)
"""Those rows of a step."""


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
    stream.alarms[layer]["gone"] = 0
    stream.alarms[layer + 1] = 0


def overlook(stream: Stream, layer: int, settling: int) -> None:
    """Switch off a layer that has just come on, and forget why. For `settling` ticks it also
    leaves out the views in which that lingers."""
    stream.alarms[layer] = 0
    stream.alarms[layer]["settling"] = settling
    stream.memory[layer + 1, :, :LEAD] = 0


def wait(stream: Stream, layer: int, ticks: int) -> None:
    """Switch it off for so many ticks. It cannot be made to wait again for as many more."""
    overlook(stream, layer, settling=0)
    stream.alarms[layer]["waiting"] = ticks
    stream.alarms[layer]["waited"] = ticks


def note_step(stream: Stream, layer: int) -> None:
    """Keep how far a layer's anomaly has moved the plant, by which its end will be known."""
    both = stream.memory[layer + 1 : layer + 3]
    both[:, :, BASELINE] += both[:, :, ADAPTATION]
    both[:, :, ADAPTATION] = 0
    without, with_it = both[:, :, LEARNED].copy()
    for learned in (without, with_it):
        learned[:, _WIDENINGS] = learned[:, _WIDENINGS].clip(0)
    stream.steps[layer] = with_it - without


def stand(stream: Stream) -> None:
    """The oldest anomaly that is not standing becomes so, and its reference the recent one."""
    layer = stream.overview["standing"]
    stream.overview["standing"] += 1
    stream.alarms[layer]["chattering"] = True  # after so long, a short dip is not its end
    stream.alarms[layer]["hold"] = 0
    stream.alarms[layer]["progress"] = 0
    if stream.references[layer + 2]["age"] >= parameters.STANDING_TICKS:
        stream.references[layer + 2]["age"] = GROWN_UP
    note_step(stream, layer)
    move_trained(stream, stream.steps[layer])


def release(stream: Stream, layer: int) -> None:
    """A layer's excursion is over. Any newer ones move down."""
    overview = stream.overview
    if layer < overview["standing"]:
        move_trained(stream, -stream.steps[layer])
        stream.memory[layer + 3 :, :, LEARNED] -= stream.steps[layer]
        overview["standing"] -= 1
        stream.blocks[FILLING]["ticks"] = 0
        stream.memory[TRAINED, :, ADAPTATION] = stream.memory[layer + 1, :, ADAPTATION]
        stream.memory[layer + 1 :, :, :LEAD] = 0
        _remove(stream, layer, reference=layer + 2)
    elif _taken(stream.alarms)[layer + 1]:
        if stream.alarms[layer]["gone"]:
            stream.memory[layer + 3 :, :, LEARNED] -= stream.steps[layer]
        stream.memory[layer + 3 :, :, :LEAD] = 0
        _remove(stream, layer, reference=layer + 2)
    else:  # it stays, since it knows how long ago its event closed
        stream.alarms[layer + 1] = 0
        return
    if still_taken := _taken(stream.alarms).sum():  # steps do not add up exactly, so it learns anew
        newest = stream.references[still_taken + 1]
        newest["age"] = min(newest["age"], parameters.MATURE_TICKS)


def end_dismissals(stream: Stream) -> None:
    """Release those that were resumed. One under a newer anomaly waits for that to end."""
    for layer in reversed(stream.alarms["resumed"].nonzero()[0].tolist()):
        first_newer = max(layer + 1, stream.overview["standing"])
        if not _taken(stream.alarms)[first_newer]:
            for name in ("resumed", "dismissed_peak", "progress"):
                stream.alarms[layer][name] = 0
            release(stream, layer)


def make_room(stream: Stream) -> None:
    """Give up the oldest layer. Its change stays in the recent reference, and becomes a drift."""
    if not stream.overview["standing"]:
        stand(stream)
    move_trained(stream, -stream.steps[0])
    stream.overview["standing"] -= 1
    _remove(stream, 0, reference=1)


def accept(stream: Stream, layer: int) -> None:
    """Take a layer's anomaly as normal from now on."""
    overview = stream.overview
    alarm = stream.alarms[layer]
    if layer == overview["standing"]:  # it may be young, so its reference goes on learning
        stand(stream)
        for name in ("on", "dismissed_peak", "resumed", "gone"):
            alarm[name] = 0
        alarm["adopting"] = parameters.ADOPTING_TICKS
        return
    if layer > overview["standing"]:
        note_step(stream, layer)
        move_trained(stream, stream.steps[layer])
        stream.memory[1 : layer + 2, :, LEARNED] += stream.steps[layer]
        _keep_combinations(stream, layer)
        _remove(stream, layer, reference=layer + 1)
    else:
        _keep(stream, layer)


def finish_adopting(stream: Stream, layer: int) -> None:
    """Move the trained reference by the new normal as it has turned out."""
    move_trained(stream, -stream.steps[layer])
    note_step(stream, layer)
    move_trained(stream, stream.steps[layer])
    _keep(stream, layer)


def _keep(stream: Stream, layer: int) -> None:
    """Drop a standing layer, and leave its step in every reference."""
    stream.memory[1 : layer + 1, :, LEARNED] += stream.steps[layer]
    _offset_drift(stream, stream.steps[layer, :, 0])
    _keep_combinations(stream, layer)
    stream.overview["standing"] -= 1
    _remove(stream, layer, reference=layer + 1)


def _offset_drift(stream: Stream, step: F32) -> None:
    """As far as an accepted step [V, M] went against a drift, it was a repair. The trained
    reference is moved back by that much, or the drift would seem to go on."""
    trained = stream.memory[TRAINED]
    drifted = stream.memory[stream.overview["standing"] + 1, :, BASELINE] - trained[:, BASELINE]
    repaired = np.clip(-step, np.minimum(drifted, 0), np.maximum(drifted, 0))
    trained[:, BASELINE] += repaired


def _keep_combinations(stream: Stream, layer: int) -> None:
    stream.references["combinations"][: layer + 2] = stream.references["combinations"][layer + 2]


def forget_stale(stream: Stream) -> None:
    """The recent reference drops what it had learned of a change that has ended, by the newest
    block. The same change is then an anomaly if it comes back at once."""
    trained = stream.memory[TRAINED]
    recent = stream.memory[stream.overview["standing"] + 1]
    now = stream.means[NEWEST, DEVIATIONS:] + trained[:, BASELINE]
    is_stale = np.abs(now - recent[:, BASELINE]) > np.abs(now - trained[:, BASELINE])
    for row in (ADAPTATION, BASELINE, SHIFT):
        recent[:, row] = np.where(is_stale, trained[:, row], recent[:, row])


def move_trained(stream: Stream, step: F32) -> None:
    """`step` is [V, LEARNED_ROWS, M]."""
    stream.memory[TRAINED, :, LEARNED] += step
    stream.memory[TRAINED, :, :LEAD] = 0


def _remove(stream: Stream, layer: int, reference: int) -> None:
    """Take out a layer, and one of its two references."""
    for array in (stream.alarms, stream.steps, stream.blame, stream.tallies):
        array[layer:-1] = array[layer + 1 :]
        array[-1] = 0
    for array in (stream.memory, stream.references):
        array[reference:-1] = array[reference + 1 :]
        array[-1] = 0
