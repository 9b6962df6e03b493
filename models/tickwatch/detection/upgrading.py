"""Reading a stream's state of format 1, which had one reference and one alarm.

A stored state is upgraded when it is next used, and is then written back whole.
"""

import numpy as np

from tickwatch.arrays import Record
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import layers, parameters, scores, suspects
from tickwatch.detection.alarms import ALARM
from tickwatch.detection.clock import CLOCK
from tickwatch.detection.layout import fields_of
from tickwatch.detection.references import TRAINED
from tickwatch.detection.state import FORMAT_MARK, OVERVIEW, State, Stream

_ALARM = np.dtype(
    [
        ("on", "<i8"),
        ("score", "<f8"),
        ("threshold", "<f8"),
        ("over", "<i8"),
        ("progress", "<f8"),
        ("chattering", "<i8"),
        ("dips", "<i8"),
        ("since", "<i8"),
        ("intensity", "<f8"),
        ("ordinary", "<i8"),
        ("settling", "<i8"),
        ("stopped", "<i8"),
        ("dismissed_peak", "<f8"),
        ("number", "<i8"),
        ("started_at", "<i8"),
        ("age", "<i8"),
        ("peak", "<f8"),
        ("told_age", "<i8"),
        ("told_severity", "<i8"),
        ("told_suspect", "<i8"),
    ]
)
HEAD = np.dtype([("clock", CLOCK), ("alarm", _ALARM)])
_MEMORY_ROWS = [
    scores.FAST_MEAN,
    scores.SLOW_MEAN,
    scores.SLOW_SIZE,
    scores.SET_ASIDE,
    scores.ADAPTATION,
]
_UNCHANGED = ("clock", "uncertainty", "last", "lookback", "runs", "since", "health", "totals")
_ORDER = (
    *("clock", "alarm", "uncertainty", "last", "memory", "lookback", "runs", "since", "health"),
    *("totals", "blame", "tallies", "window"),
)
_MARK = np.array(FORMAT_MARK, "<i8").tobytes()


def is_format_1(packed: bytes) -> bool:
    return not packed.startswith(_MARK)


def head_of(packed: bytes) -> tuple[Record, Record]:
    """Its overview and its clock."""
    clock, alarm = np.frombuffer(packed, HEAD, count=1)[0]
    overview: Record = np.zeros(1, OVERVIEW)[0]
    overview["mark"] = FORMAT_MARK
    for name in ("score", "threshold", "stopped"):
        overview[name] = alarm[name]
    overview["events"] = alarm["number"]
    overview["alarm"] = alarm["on"]
    overview["dismissed"] = alarm["dismissed_peak"] > 0
    overview["episode"] = alarm["started_at"]
    if alarm["on"]:
        overview["newest"] = alarm["number"]
        overview["newest_started_at"] = alarm["started_at"]
    elif alarm["number"]:
        overview["aftermath"] = max(parameters.AFTERMATH_TICKS - alarm["since"], 0)
    return overview, clock


def fill(state: State, packed: bytes, manifest: Manifest) -> None:
    """Put all that was stored into the state of one stream that has seen nothing."""
    watched = manifest.watched
    fields = fields_of(manifest) | {
        "alarm": (_ALARM, ()),
        "memory": ("<f4", (len(manifest.views), len(_MEMORY_ROWS), watched)),
        "blame": ("<f8", (suspects.ROWS, watched)),
        "tallies": ("<f4", (suspects.TALLIES, watched)),
    }
    layout = np.dtype([(name, *fields[name]) for name in _ORDER])
    if len(packed) != layout.itemsize:
        raise ValueError("the states or the ticks are not those of this bundle")
    old = np.frombuffer(packed, layout)[0]

    for name in _UNCHANGED:
        getattr(state, name)[0] = old[name]
    state.window[0] = np.roll(old["window"], -old["clock"]["ticks"], axis=0)
    state.overview[0] = head_of(packed)[0]

    stream = Stream.of(state)
    for name in set(_ALARM.names or ()) & set(ALARM.names or ()):
        stream.alarms[0][name] = old["alarm"][name]
    stream.memory[TRAINED][:, _MEMORY_ROWS] = old["memory"]
    stream.blame[0] = old["blame"]
    stream.tallies[0] = old["tallies"]
    layers.begin_reference(stream, 0, like=TRAINED)
    layers.take_stock(stream)
