"""The one detector: `(states, ticks) -> (states, results, event changes)` for a bundle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tickwatch.arrays import F32, F64, I64
from tickwatch.bundle import Bundle
from tickwatch.detection import health, judging, state
from tickwatch.detection.actuators import Actuators
from tickwatch.detection.clock import Status
from tickwatch.detection.judging import Results
from tickwatch.detection.policy import POLICY, policy_of
from tickwatch.detection.scores import Scoring
from tickwatch.detection.windows import Preparation, Ticks, admit
from tickwatch.errors import BundleError
from tickwatch.events import SEVERITIES, Change, Event, Suspect
from tickwatch.runtime import Device, Graph
from tickwatch.settings import AlarmSettings
from tickwatch.times import to_datetime

CHUNK = 512
"""Ticks for each run of the graph. Their windows then stay in the processor's cache."""
SMALLEST_SHARE = 0.02
"""Past the first few, a sensor with less of the blame than this is not named."""

_KINDS: dict[int, Literal["opened", "updated", "refreshed", "closed"]] = {
    judging.OPENED: "opened",
    judging.UPDATED: "updated",
    judging.REFRESHED: "refreshed",
    judging.CLOSED: "closed",
    judging.STOPPED: "closed",
}
_CLOSE_REASONS = {judging.CLOSED: "recovered", judging.STOPPED: "not_running"}


@dataclass(frozen=True)
class Step:
    states: list[bytes]
    results: Results
    changes: list[list[Change]]
    """For each stream, in order."""
    details: F32 | None
    """[T, details], if the graph has any. NaN for a tick that was not scored."""


class Pipeline:
    """Holds a bundle ready to run, and nothing of any stream."""

    def __init__(self, bundle: Bundle, device: Device = "cpu") -> None:
        self.bundle = bundle
        manifest = self.manifest = bundle.manifest
        self.names = manifest.names
        self.layout = state.Layout(manifest)
        self.preparation = Preparation.of(manifest)
        self.graph = Graph(bundle.graph, device)
        takes = manifest.window, len(self.names)
        self.graph.check(*takes, len(manifest.views), manifest.watched, len(manifest.details))
        self.decoder = None
        if bundle.decoder and manifest.forecasting:
            self.decoder = Graph(bundle.decoder, device)
            self.decoder.check(*takes, manifest.forecasting.horizon, manifest.watched)
        self._scoring = Scoring.of(
            bundle.arrays["limits"],
            bundle.arrays["gain"],
            bundle.arrays["effects"],
            manifest.views,
            manifest.calibration,
        )
        self._actuators = Actuators.of(manifest, bundle.arrays["combinations"])
        self._patience = health.Patience.of(manifest)
        self._policy = self.policy(manifest.alarms)

    def policy(self, alarms: AlarmSettings) -> bytes:
        """These settings, for `step`."""
        return policy_of(alarms, self.bundle)

    def start(self) -> bytes:
        """The state of a stream that has seen nothing."""
        return bytes(self.layout.size)

    def last_tick(self, packed: bytes) -> tuple[int, F64] | None:
        """Its time, and the values that it had."""
        current = self.layout.unpack([packed])
        values = np.where(current.health[0, state.ABSENT] == 0, current.last[0], np.nan)
        return (int(current.clock["last_time"][0]), values) if current.clock["ticks"][0] else None

    def warm(self) -> None:
        """Load or compile the machine code now, so that no reading waits for it."""
        self.run(np.zeros(1, np.int64), self.preparation.centre[None].copy())

    def step(
        self,
        states: Sequence[bytes],
        ticks: Ticks,
        arrival: int = 0,
        policies: Sequence[bytes] | None = None,
    ) -> Step:
        """Run the ticks of some streams, each with its own policy or else the bundle's.

        `arrival` is the time for ticks that have none.
        """
        if {ticks.values.shape, ticks.held.shape} != {(len(ticks.times), len(self.names))} or any(
            len(packed) != self.layout.size for packed in states
        ):
            raise ValueError("the states or the ticks are not those of this bundle")
        current = self.layout.unpack(states)
        joined = b"".join(policies) if policies else self._policy * len(states)
        rules = np.frombuffer(joined, POLICY, count=len(states))
        parts: list[Results] = []
        said: list[F32] = []
        changes: list[list[Change]] = [[] for _ in states]
        for start in range(0, max(len(ticks.times), 1), CHUNK):
            chunk = _cut(ticks, start)
            admitted = admit(current, self.preparation, chunk, arrival)
            expected, deviation, *more = self._run(admitted.windows)
            said += more
            results, found = judging.judge(
                current,
                self._scoring,
                self._actuators,
                rules,
                chunk,
                admitted,
                (expected, deviation),
            )
            parts.append(results)
            troubles = health.watch(current, self._patience, rules, chunk, admitted)
            for tick in (found.kind | troubles.changed).nonzero()[0].tolist():
                own, time = (
                    changes[chunk.bounds.searchsorted(tick, "right") - 1],
                    int(results.times[tick]),
                )
                own += (
                    health.changes(troubles, tick, time, self.names)
                    if troubles.changed[tick]
                    else ()
                )
                if found.kind[tick]:
                    if own and own[-1].kind == "refreshed":
                        own.pop()
                    own.append(self._change(found, tick, time))
        whole = (
            parts[0] if len(parts) == 1 else Results(*map(np.concatenate, zip(*parts, strict=True)))
        )
        details = None
        if count := len(self.manifest.details):
            details = np.full((len(whole.times), count), np.nan, np.float32)
            details[whole.status == Status.SCORED] = np.concatenate([details[:0], *said])
        return Step(self.layout.pack(current), whole, changes, details)

    def run(self, times: I64, values: F64, policy: bytes | None = None) -> Step:
        """One stream, from its start."""
        ticks = Ticks.of(times, values)
        return self.step([self.start()], ticks, policies=[policy] if policy else None)

    def _run(self, windows: F32) -> tuple[F32, ...]:
        shape = (len(windows), len(self.manifest.views), self.preparation.watched)
        if not len(windows):
            return np.empty(shape, np.float32), np.empty(shape, np.float32)
        outputs = self.graph(windows)
        if any(output.shape != shape or not np.isfinite(output).all() for output in outputs[:2]):
            raise BundleError("the bundle's graph gave unusable outputs; train it again")
        return outputs

    def _change(self, found: judging.Changes, tick: int, time: int) -> Change:
        kind, snapshot = found.kind[tick], found.snapshots[tick]
        tallies = found.tallies[tick].copy()
        number, started_at, peak, severity, *columns = snapshot.item()
        centre, scale = self.preparation.centre, self.preparation.scale
        rows = zip(*(column.tolist() for column in columns), strict=True)
        sensors = tuple(
            Suspect(
                self.names[sensor],
                round(share, 4),
                observed,
                _tidy(expected * scale[sensor] + centre[sensor], scale[sensor]),
            )
            for place, (sensor, share, observed, expected) in enumerate(rows)
            if sensor >= 0 and (place < judging.TOP or share >= SMALLEST_SHARE)
        )
        reason = _CLOSE_REASONS.get(kind)
        period = to_datetime(started_at), to_datetime(time) if reason else None
        event = Event(
            number, *period, SEVERITIES[severity], round(peak, 4), sensors, reason, tallies=tallies
        )
        return Change(_KINDS[kind], event, time)


def _cut(ticks: Ticks, start: int) -> Ticks:
    if len(ticks.times) <= CHUNK:
        return ticks
    times = ticks.times[start : start + CHUNK]
    bounds = np.clip(ticks.bounds - start, 0, len(times))
    return Ticks(
        bounds, times, ticks.values[start : start + CHUNK], ticks.held[start : start + CHUNK]
    )


def _tidy(value: float, scale: float) -> float:
    """Drop the digits that float32 made up."""
    return round(float(value), 4 - math.floor(math.log10(scale)))
