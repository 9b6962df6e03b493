"""All that the detector remembers of a stream. Between steps it is plain little-endian bytes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F32, F64, I64, Records
from tickwatch.detection import alarms, clock, doubt, scores, suspects, thresholds
from tickwatch.manifest import Manifest
from tickwatch.times import format_span


class State(NamedTuple):
    clock: Records  # [N]
    alarm: Records  # [N]
    trail: Records  # [N]
    runs: I64  # [N, RUNS, 3]
    blame: F64  # [N, suspects.ROWS, M]
    window: F32  # [N, W, S], scaled, oldest first
    inputs: F32  # [N, doubt.ROWS, S]
    memory: F32  # [N, V, scores.MEMORIES, M]


def layout(manifest: Manifest) -> np.dtype[np.void]:
    """The bytes of one stream's state. All zeros is a stream that has seen nothing."""
    sensors, watched = len(manifest.sensors), manifest.watched
    return np.dtype(
        [
            ("clock", clock.CLOCK),
            ("alarm", alarms.ALARM),
            ("trail", thresholds.TRAIL),
            ("runs", "<i8", (clock.RUNS, 3)),
            ("blame", "<f8", (suspects.ROWS, watched)),
            ("window", "<f4", (manifest.window, sensors)),
            ("inputs", "<f4", (doubt.ROWS, sensors)),
            ("memory", "<f4", (len(manifest.views), scores.MEMORIES, watched)),
        ]
    )


def unpack(packed: Sequence[bytes], dtype: np.dtype[np.void]) -> State:
    records = np.frombuffer(b"".join(packed), dtype, count=len(packed))
    return State._make([records[field].copy() for field in State._fields])


def pack(state: State) -> list[bytes]:
    streams = len(state.clock)
    rows = np.concatenate([field.view(np.uint8).reshape(streams, -1) for field in state], axis=1)
    return [row.tobytes() for row in rows]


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
        if self.ticks >= 5 and not interval / 3 <= self.pace <= interval * 3:
            found.append(
                f"ticks come every {format_span(self.pace)}, but the model's interval is "
                f"{format_span(interval)}; send at that interval, or train on history at this one"
            )
        if self.dismissed:
            found.append("a dismissed event is still going on, and is held back until its job ends")
        return found


_HEAD = np.dtype([("clock", clock.CLOCK), ("alarm", alarms.ALARM)])


def summarise(packed: bytes) -> Summary:
    head = np.frombuffer(packed, _HEAD, count=1)[0]
    time, alarm = head["clock"], head["alarm"]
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
        dismissed=bool(alarm["dismissed"]),
    )
