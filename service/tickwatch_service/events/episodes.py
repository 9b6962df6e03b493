"""Keeping the readings around each event, so that a verdict days later can still learn from them.

A stream's last ticks are its history. When an event opens they start its episode, which then grows
with it. Both are rows of a time, its result and its values, with the sensors in order of name, so
that any version with the same sensors can read them.
"""

import base64
import itertools
import math

import numpy as np

from tickwatch.arrays import F64, I64
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection.judging import Results
from tickwatch.events import Event
from tickwatch_service.events.alerts import id_of
from tickwatch_service.events.charts import Stretch
from tickwatch_service.names import event_id
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import keys
from tickwatch_service.store.streams import Binding, Stream
from tickwatch_service.store.writes import Effect, call

LEAD = 48
"""Ticks before an event that its episode holds, beyond one window."""
LONGEST = 1024
HISTORY_BYTES = 90_000


def row_type(sensors: int) -> np.dtype[np.void]:
    results = [("time", "<i8"), ("score", "<f4"), ("threshold", "<f4")]
    return np.dtype([*results, ("values", "<f8", (sensors,))])


class Recorder:
    def __init__(self, manifest: Manifest, settings: ServeSettings) -> None:
        self._seconds = _seconds(settings)
        self.sensors = sorted(manifest.names)
        self._order = np.array([manifest.names.index(name) for name in self.sensors])
        self._row = row_type(len(self.sensors))
        self._lead = manifest.window + LEAD
        self.row_bytes = self._row.itemsize
        self._kept = max(settings.keep_ticks or HISTORY_BYTES // self.row_bytes, self._lead)
        self.episode_bytes = (self._lead + LONGEST) * self.row_bytes

    def history_bytes(self, binding: Binding) -> int:
        return max(self._kept, binding.learn) * self.row_bytes

    def encode(self, results: Results, values: F64, taken: I64) -> bytes:
        rows = np.empty(len(values), self._row)
        rows["time"] = results.times
        rows["values"] = values[:, self._order]
        rows["score"] = results.score
        rows["threshold"] = results.threshold
        return (rows if len(taken) == len(rows) else rows[taken]).tobytes()

    def decode(self, stored: bytes) -> tuple[I64, F64]:
        rows = np.frombuffer(stored, self._row)
        return rows["time"].copy(), rows["values"].copy()

    def stretch(self, stored: bytes) -> Stretch:
        rows = np.frombuffer(stored, self._row)
        values = np.ascontiguousarray(rows["values"][:, self._order.argsort()])
        return Stretch(rows["time"].copy(), rows["score"], rows["threshold"], values)

    def following(self, episode: bytes, history: bytes, most: int) -> bytes:
        """The ticks straight after an episode, if the history still has them."""
        times, _ = self.decode(history)
        [last], _ = self.decode(episode[-self.row_bytes :])
        after = int(times.searchsorted(last, "right"))
        if not after:
            return b""
        return history[after * self.row_bytes : (after + most) * self.row_bytes]

    def recording(self, stream: Stream, times: list[int], episodes: list[int]) -> list[Effect]:
        """For ticks that have just joined the history, each with its `Results.episode`."""
        effects = []
        first = 0
        for started_at, group in itertools.groupby(episodes):
            end = first + len(list(group))
            if started_at >= 0:
                is_new = times[first] == started_at
                key = keys.episode(event_id(stream.id, stream.binding.incarnation, started_at))
                # In rows, counted back from the end of the history.
                start = len(times) - first
                stop = len(times) - end
                if is_new:
                    start += self._lead
                effects.append(self._copying(key, start, stop, self.episode_bytes, is_new=is_new))
            first = end
        return effects

    def tallying(self, stream: Stream, event: Event) -> list[Effect]:
        if event.tallies is None:
            return []
        id = id_of(stream, event)
        text = base64.b64encode(event.tallies.astype("<f4").tobytes()).decode()
        return [call("SET", keys.tallies(id), text, "EX", self._seconds)]

    def keeping_while_standing(self, stream: Stream, event: Event) -> list[Effect]:
        """No tick renews a standing anomaly's episode, and it may be open for months."""
        if not event.standing:
            return []
        id = id_of(stream, event)
        if event.state == "open":
            return [protecting(id), call("PERSIST", keys.tallies(id))]
        is_confirmed = id in stream.binding.confirmed
        return [] if is_confirmed else [call("EXPIRE", keys.episode(id), self._seconds)]

    def keeping_latest(self, event: str) -> Effect:
        """For an event that is dismissed while open: its episode may have filled up long ago."""
        rows = 2 * self._lead
        return self._copying(keys.latest(event), rows, 0, rows * self.row_bytes, is_new=True)

    def _copying(self, key: str, start: int, stop: int, most_bytes: int, *, is_new: bool) -> Effect:
        """The effect `record` of `commit.lua`."""
        size = self.row_bytes
        return "record", key, is_new, start * size, stop * size, most_bytes, self._seconds


def protecting(event: str) -> Effect:
    return call("PERSIST", keys.episode(event))


def releasing(event: str, settings: ServeSettings) -> list[Effect]:
    kept = keys.episode(event), keys.tallies(event)
    return [call("EXPIRE", key, _seconds(settings)) for key in kept]


def _seconds(settings: ServeSettings) -> int:
    return math.ceil(settings.keep_episode_days * 86_400)
