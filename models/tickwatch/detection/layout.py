"""A stream's state as plain little-endian bytes, which is how it is kept between steps."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tickwatch.arrays import F32, I64
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import clock, scores, suspects, thresholds, uncertainty
from tickwatch.detection.alarms import ALARM, LAYERS
from tickwatch.detection.compiled import entry_point
from tickwatch.detection.drift import blocks
from tickwatch.detection.references import LEARNED_ROWS, REFERENCE, REFERENCES
from tickwatch.detection.state import OVERVIEW, State

_ALWAYS_KEPT = {"memory": 2, "steps": 0, "blame": 1, "tallies": 1}
"""The large parts of which each layer has its own, and how many of them a stream with no anomaly
needs. Each layer that is taken adds one more of each, at the end of the bytes."""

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
        "means": ("<f4", (blocks.NEWEST + 1, blocks.DEVIATIONS + views, watched)),
        "past": ("<u2", (blocks.BLOCKS, blocks.PAST_DEVIATIONS + views, watched)),
        "drifting": (blocks.DRIFTING, (watched,)),
        "steps": ("<f4", (LAYERS, views, LEARNED_ROWS, watched)),
        "blame": ("<f8", (LAYERS, suspects.ROWS, watched)),
        "tallies": ("<f4", (LAYERS, suspects.TALLIES, watched)),
        "window": ("<f4", (manifest.window, sensors)),
    }


class Layout:
    def __init__(self, manifest: Manifest) -> None:
        fields = fields_of(manifest)
        self.size = 0
        """Of a state with no layer taken."""
        self._layer_size = 0
        self._fields = []
        for name in State._fields:
            kind, shape = fields[name]
            kept = (_ALWAYS_KEPT[name], *shape[1:]) if name in _ALWAYS_KEPT else shape
            start = self.size
            self.size += np.dtype(kind).itemsize * math.prod(kept)
            self._fields.append((slice(start, self.size), np.dtype(kind), kept, shape))
            if name in _ALWAYS_KEPT:
                self._layer_size += np.dtype(kind).itemsize * math.prod(shape[1:])

    # Both copy plain bytes: numpy copies records one field at a time, several times as slowly.

    def unpack(self, packed: Sequence[bytes]) -> State:
        count = len(packed)
        joined = b"".join(each[: self.size] for each in packed)
        rows = np.frombuffer(joined, np.uint8).reshape(count, self.size)
        arrays: list[NDArray[Any]] = []
        for part, kind, kept, shape in self._fields:
            if kept == shape:
                arrays.append(np.ndarray((count, *shape), kind, rows[:, part].copy()))
            else:
                arrays.append(np.zeros((count, *shape), kind))
                arrays[-1][:, : kept[0]] = rows[:, part].view(kind).reshape(count, *kept)
        state = State._make(arrays)

        for index, taken in enumerate(state.overview["taken"].tolist()):
            is_whole = len(packed[index]) == self.size + taken * self._layer_size
            if not is_whole or taken >= LAYERS:  # compiled code checks no bounds
                raise ValueError("the states or the ticks are not those of this bundle")
            if taken:
                _fill(_parts_of_layers(state, index), packed[index], start=self.size)
        return state._replace(window=_rotated(state.window, state.clock["ticks"]))

    def pack(self, state: State) -> list[bytes]:
        count = len(state.clock)
        ring = _rotated(state.window, -state.clock["ticks"])
        parts = []
        for name, array in state._replace(window=ring)._asdict().items():
            if name in _ALWAYS_KEPT:
                kept = array[:, : _ALWAYS_KEPT[name]]
                parts.append(kept.reshape(count, -1).view(np.uint8))
            else:
                parts.append(np.frombuffer(array, np.uint8).reshape(count, -1))
        packed = [row.tobytes() for row in np.concatenate(parts, axis=1)]
        for index in state.overview["taken"].nonzero()[0].tolist():
            packed[index] += b"".join(part.tobytes() for part in _parts_of_layers(state, index))
        return packed


def _parts_of_layers(state: State, index: int) -> list[NDArray[Any]]:
    """What one stream needs beyond that which is always kept."""
    taken = state.overview["taken"][index]
    return [getattr(state, name)[index, kept : kept + taken] for name, kept in _ALWAYS_KEPT.items()]


def _fill(parts: list[NDArray[Any]], packed: bytes, start: int) -> None:
    for part in parts:
        part[:] = np.frombuffer(packed, part.dtype, part.size, start).reshape(part.shape)
        start += part.nbytes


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
