"""All that the detector remembers of a stream. Between steps it is plain little-endian bytes."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tickwatch.arrays import F32, F64, I64, Record, Records
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import clock, scores, suspects, thresholds, uncertainty
from tickwatch.detection.alarms import ALARM, LAYERS
from tickwatch.detection.compiled import entry_point
from tickwatch.detection.drift import blocks
from tickwatch.detection.references import LEARNED_ROWS, REFERENCE, REFERENCES

ABSENT, STILL, TROUBLE = range(3)
"""The rows of `State.health`: ticks with no value, ticks with no change, and what that means."""

FORMAT_MARK = -2
"""A state of format 2 begins with this. One of format 1 began with its count of ticks."""

OVERVIEW = np.dtype(
    [
        ("mark", "<i8"),
        ("score", "<f8"),
        ("threshold", "<f8"),
        ("stopped", "<i8"),  # ticks until a machine that was off is out of the window
        ("aftermath", "<i8"),  # ticks for which the episode of a closed anomaly goes on
        ("episode", "<i8"),  # when the anomaly started whose episode the next tick joins
        ("review", "<i8"),  # whether this tick has completed a block that is to be reviewed
        ("events", "<i8"),  # anomalies and drifts so far
        ("standing", "<i8"),  # how many of the lowest layers are standing
        # The rest follows from the layers and the drifts. `layers.take_stock` keeps it true.
        ("taken", "<i8"),  # how many layers have an excursion
        ("alarm", "<i8"),
        ("dismissed", "<i8"),
        ("alarming_layer", "<i8"),  # the newest, while there is an alarm
        ("drifts", "<i8"),
        ("newest", "<i8"),  # the number of the newest open event, or 0
        ("newest_started_at", "<i8"),
        ("newest_is_drift", "<i8"),
    ]
)


class State(NamedTuple):
    """What every tick changes comes first, so that a store can write it in few pieces."""

    overview: Records  # [N]
    clock: Records  # [N]
    alarms: Records  # [N, LAYERS]
    references: Records  # [N, REFERENCES]
    uncertainty: F32  # [N, uncertainty.ROWS, S]
    last: F64  # [N, S]: the last value of each sensor, as it came
    memory: F32  # [N, REFERENCES, V, scores.MEMORIES, M]
    lookback: Records  # [N]
    runs: I64  # [N, RUNS, 3]: the times that it has had, by which it knows a duplicate
    since: I64  # [N, 2]: when the last event of each of `health.KINDS` opened
    health: NDArray[np.int32]  # [N, 3, S]
    totals: F64  # [N, S]: of each totaliser at the last tick, if it had one
    blocks: Records  # [N, BLOCKS]
    means: F32  # [N, BLOCKS, blocks.DEVIATIONS + V, M]
    drifting: Records  # [N, M]
    steps: F32  # [N, LAYERS, V, LEARNED_ROWS, M]: how far each standing anomaly moved the plant
    blame: F64  # [N, LAYERS, suspects.ROWS, M]
    tallies: F32  # [N, LAYERS, suspects.TALLIES, M]
    window: F32  # [N, W, S], scaled, oldest first; packed as a ring, so a tick changes one row


class Stream(NamedTuple):
    """One stream's part of a `State`, for judging its ticks. Writing here changes that state."""

    overview: Record
    alarms: Records
    references: Records
    memory: F32
    lookback: Record
    blocks: Records
    means: F32
    drifting: Records
    steps: F32
    blame: F64
    tallies: F32

    @classmethod
    def of(cls, state: State, index: int = 0) -> Self:
        return cls._make(getattr(state, name)[index] for name in cls._fields)


Fields: TypeAlias = dict[str, tuple[DTypeLike, tuple[int, ...]]]


def fields_of(manifest: Manifest) -> Fields:
    """The type and the shape of each part of one stream's state."""
    sensors = len(manifest.sensors)
    watched = manifest.watched
    views = len(manifest.views)
    return {
        "overview": (OVERVIEW, ()),
        "clock": (clock.CLOCK, ()),
        "alarms": (ALARM, (LAYERS,)),
        "references": (REFERENCE, (REFERENCES,)),
        "uncertainty": ("<f4", (uncertainty.ROWS, sensors)),
        "last": ("<f8", (sensors,)),
        "memory": ("<f4", (REFERENCES, views, scores.MEMORIES, watched)),
        "lookback": (thresholds.LOOKBACK, ()),
        "runs": ("<i8", (clock.RUNS, 3)),
        "since": ("<i8", (2,)),
        "health": ("<i4", (3, sensors)),
        "totals": ("<f8", (sensors,)),
        "blocks": (blocks.BLOCK, (blocks.BLOCKS,)),
        "means": ("<f4", (blocks.BLOCKS, blocks.DEVIATIONS + views, watched)),
        "drifting": (blocks.DRIFTING, (watched,)),
        "steps": ("<f4", (LAYERS, views, LEARNED_ROWS, watched)),
        "blame": ("<f8", (LAYERS, suspects.ROWS, watched)),
        "tallies": ("<f4", (LAYERS, suspects.TALLIES, watched)),
        "window": ("<f4", (manifest.window, sensors)),
    }


class Layout:
    """The bytes of one stream's state."""

    def __init__(self, manifest: Manifest) -> None:
        fields = fields_of(manifest)
        self.size = 0
        self._fields = []
        for name in State._fields:
            kind, shape = fields[name]
            start = self.size
            self.size += np.dtype(kind).itemsize * math.prod(shape)
            self._fields.append((slice(start, self.size), np.dtype(kind), shape))

    # Both copy plain bytes: numpy copies records one field at a time, several times as slowly.

    def unpack(self, packed: Sequence[bytes]) -> State:
        count = len(packed)
        rows = np.frombuffer(b"".join(packed), np.uint8).reshape(count, self.size)
        state = State._make(
            np.ndarray((count, *shape), kind, rows[:, part].copy())
            for part, kind, shape in self._fields
        )
        return state._replace(window=_rotated(state.window, state.clock["ticks"]))

    def pack(self, state: State) -> list[bytes]:
        count = len(state.clock)
        ring = _rotated(state.window, -state.clock["ticks"])
        parts = [np.frombuffer(field, np.uint8).reshape(count, -1) for field in (*state[:-1], ring)]
        return [row.tobytes() for row in np.concatenate(parts, axis=1)]


def _rotated(windows: F32, by: I64) -> F32:
    rotated = np.empty_like(windows)
    _rotate(windows, by.copy(), rotated)
    return rotated


@entry_point
def _rotate(windows: F32, by: I64, out: F32) -> None:
    streams, length, sensors = windows.shape
    for stream in range(streams):
        for row in range(length):
            source = (row + by[stream]) % length
            for sensor in range(sensors):
                out[stream, row, sensor] = windows[stream, source, sensor]
