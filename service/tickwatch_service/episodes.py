"""Keeping the readings around each event, so that a verdict days later can still learn from them.

A stream's last ticks are its history. When an event opens they start its episode, which then grows
with it. Both are rows of a time and the values, with the sensors in order of name, so that any
version with the same sensors can read them.
"""

import itertools
import math

import numpy as np

from tickwatch.arrays import F64, I64
from tickwatch.manifest import Manifest
from tickwatch_service.names import event_id
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import keys
from tickwatch_service.store.streams import Binding, Effect, Stream, call

LEAD = 48
"""Ticks before an event that its episode holds, beyond one window."""
LONGEST = 1024
HISTORY_BYTES = 90_000


class Recorder:
    def __init__(self, manifest: Manifest, settings: ServeSettings) -> None:
        self._seconds = _seconds(settings)
        self.sensors = sorted(manifest.names)
        self._order = np.array([manifest.names.index(name) for name in self.sensors])
        self._row = np.dtype([("time", "<i8"), ("values", "<f8", (len(self.sensors),))])
        self._lead = manifest.window + LEAD
        self.row_bytes = self._row.itemsize
        self._kept = max(settings.keep_ticks or HISTORY_BYTES // self.row_bytes, self._lead)
        self.episode_bytes = (self._lead + LONGEST) * self.row_bytes

    def history_bytes(self, binding: Binding) -> int:
        return max(self._kept, binding.learn) * self.row_bytes

    def encode(self, times: I64, values: F64) -> bytes:
        rows = np.empty(len(times), self._row)
        rows["time"], rows["values"] = times, values[:, self._order]
        return rows.tobytes()

    def decode(self, stored: bytes) -> tuple[I64, F64]:
        rows = np.frombuffer(stored, self._row)
        return rows["time"].copy(), rows["values"].copy()

    def recording(self, stream: Stream, times: list[int], episodes: list[int]) -> list[Effect]:
        """For ticks that have just joined the history, each with its `Results.episode`."""
        effects, first = [], 0
        for started_at, group in itertools.groupby(episodes):
            end = first + len(list(group))
            if started_at >= 0:
                is_new = times[first] == started_at
                key = keys.episode(event_id(stream.id, stream.binding.incarnation, started_at))
                back = len(times) - first + is_new * self._lead, len(times) - end
                span = (rows * self.row_bytes for rows in back)
                effects.append(("record", key, is_new, *span, self.episode_bytes, self._seconds))
            first = end
        return effects

    def keeping_latest(self, event: str) -> Effect:
        """For an event that is dismissed while open: its episode may have filled up long ago."""
        size = 2 * self._lead * self.row_bytes
        return "record", keys.latest(event), True, size, 0, size, self._seconds


def protecting(event: str) -> Effect:
    return call("PERSIST", keys.episode(event))


def releasing(event: str, settings: ServeSettings) -> Effect:
    return call("EXPIRE", keys.episode(event), _seconds(settings))


def _seconds(settings: ServeSettings) -> int:
    return math.ceil(settings.keep_episode_days * 86_400)
