"""All that the detector remembers of a stream. Between steps it is plain little-endian bytes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tickwatch.arrays import F32, F64, I64, Records
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import alarms, clock, parameters, scores, suspects, thresholds, uncertainty
from tickwatch.detection.compiled import entry_point
from tickwatch.times import format_span

ABSENT, STILL, TROUBLE = range(3)
"""The rows of `State.health`: ticks with no value, ticks with no change, and what that means."""


class State(NamedTuple):
    """What every tick changes comes first, so that a store can write it in one piece."""

    clock: Records  # [N]
    alarm: Records  # [N]
    uncertainty: F32  # [N, uncertainty.ROWS, S]
    last: F64  # [N, S]: the last value of each sensor, as it came
    memory: F32  # [N, V, scores.MEMORIES, M]
    lookback: Records  # [N]
    runs: I64  # [N, RUNS, 3]: the times that it has had, by which it knows a duplicate
    since: I64  # [N, 2]: when the last event of each of `health.KINDS` opened
    health: NDArray[np.int32]  # [N, 3, S]
    totals: F64  # [N, S]: of each totaliser at the last tick, if it had one
    blame: F64  # [N, suspects.ROWS, M]
    tallies: F32  # [N, suspects.TALLIES, M]
    window: F32  # [N, W, S], scaled, oldest first; packed as a ring, so a tick changes one row


class Layout:
    """The bytes of one stream's state. All zeros is a stream that has seen nothing."""

    def __init__(self, manifest: Manifest) -> None:
        sensors = len(manifest.sensors)
        watched = manifest.watched
        kinds: dict[str, tuple[DTypeLike, tuple[int, ...]]] = {
            "clock": (clock.CLOCK, ()),
            "alarm": (alarms.ALARM, ()),
            "uncertainty": ("<f4", (uncertainty.ROWS, sensors)),
            "memory": ("<f4", (len(manifest.views), scores.MEMORIES, watched)),
            "lookback": (thresholds.LOOKBACK, ()),
            "runs": ("<i8", (clock.RUNS, 3)),
            "last": ("<f8", (sensors,)),
            "since": ("<i8", (2,)),
            "health": ("<i4", (3, sensors)),
            "totals": ("<f8", (sensors,)),
            "blame": ("<f8", (suspects.ROWS, watched)),
            "tallies": ("<f4", (suspects.TALLIES, watched)),
            "window": ("<f4", (manifest.window, sensors)),
        }
        self.size = 0
        self._fields = []
        for name in State._fields:
            kind, shape = kinds[name]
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


class Summary(NamedTuple):
    """The part of a state that can be read without its bundle."""

    ticks: int
    last_time: int | None
    status: str
    pace: float
    score: float | None
    threshold: float | None
    alarm: bool
    started_at: int
    """Of the open event, while `alarm` is on."""
    dismissed: bool

    def warnings(self, interval: int) -> list[str]:
        found = []
        factor = parameters.PACE_WARNING_FACTOR
        pace_is_known = self.ticks >= parameters.PACE_WARNING_TICKS
        if pace_is_known and not interval / factor <= self.pace <= interval * factor:
            found.append(
                f"ticks come every {format_span(self.pace)}, but the model's interval is "
                f"{format_span(interval)}; send at that interval, or train on history at this one"
            )
        if self.dismissed:
            found.append("a dismissed event is still going on, and is held back until its job ends")
        return found


HEAD = np.dtype([("clock", clock.CLOCK), ("alarm", alarms.ALARM)])


def summarise(packed: bytes) -> Summary:
    head = np.frombuffer(packed, HEAD, count=1)[0]
    time = head["clock"]
    alarm = head["alarm"]
    ticks = int(time["ticks"])
    status = time["status"] if ticks else clock.Status.WARMING_UP
    scored = status == clock.Status.SCORED
    return Summary(
        ticks=ticks,
        last_time=int(time["last_time"]) if ticks else None,
        status=clock.STATUS_NAMES[status],
        pace=float(time["pace"]),
        score=round(float(alarm["score"]), 6) if scored else None,
        threshold=round(float(alarm["threshold"]), 6) if scored else None,
        alarm=bool(alarm["on"]),
        started_at=int(alarm["started_at"]),
        dismissed=bool(alarm["dismissed_peak"]),
    )
