"""The one detector: `(states, ticks) -> (states, results, event changes)` for a bundle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F32, F64, I64, Records
from tickwatch.bundle import Bundle
from tickwatch.detection import announcing, health
from tickwatch.detection.actuators import Actuators
from tickwatch.detection.assessing import Model
from tickwatch.detection.clock import Status
from tickwatch.detection.judging import Evidence, Results, judge
from tickwatch.detection.policy import POLICY, policy_of
from tickwatch.detection.scores import Scoring
from tickwatch.detection.state import ABSENT, Layout, State
from tickwatch.detection.windows import Preparation, Ticks, admit
from tickwatch.errors import BundleError
from tickwatch.events import Change
from tickwatch.runtime import Device, Graph
from tickwatch.settings import AlarmSettings

CHUNK = 512
"""Ticks for each run of the graph. Their windows then stay in the processor's cache."""


@dataclass(frozen=True)
class Step:
    states: list[bytes]
    results: Results
    changes: list[list[Change]]
    """For each stream, in order."""
    details: F32 | None
    """[T, details], if the graph has any. NaN for a tick that was not scored."""


class _Outputs(NamedTuple):
    """Of the graph, with a row for each scored tick."""

    expected: F32
    deviation: F32
    details: F32 | None = None


class Pipeline:
    """Holds a bundle ready to run, and nothing of any stream."""

    def __init__(self, bundle: Bundle, device: Device = "cpu") -> None:
        manifest = bundle.manifest
        self.bundle = bundle
        self.manifest = manifest
        self.names = manifest.names
        self.layout = Layout(manifest)
        self.preparation = Preparation.of(manifest)
        self.graph = self._checked_graph(
            bundle.graph, device, rows=len(manifest.views), details=len(manifest.details)
        )
        self.decoder = None
        if bundle.decoder and manifest.forecasting:
            self.decoder = self._checked_graph(
                bundle.decoder, device, rows=manifest.forecasting.horizon, details=0
            )
        self.model = Model(
            scoring=Scoring.of(
                bundle.arrays["limits"],
                bundle.arrays["gain"],
                bundle.arrays["effects"],
                manifest.views,
                manifest.calibration,
            ),
            actuators=Actuators.of(manifest, bundle.arrays["combinations"]),
            window_length=manifest.window,
        )
        self._timeouts = health.Timeouts.of(manifest)
        self._policy = self.policy(manifest.alarms)

    def policy(self, alarms: AlarmSettings) -> bytes:
        """These settings, for `step`."""
        return policy_of(alarms, self.bundle)

    def start(self) -> bytes:
        """The state of a stream that has seen nothing."""
        return bytes(self.layout.size)

    def last_tick(self, packed: bytes) -> tuple[int, F64] | None:
        """Its time, and the values that it had."""
        state = self.layout.unpack([packed])
        if not state.clock["ticks"][0]:
            return None
        values = np.where(state.health[0, ABSENT] == 0, state.last[0], np.nan)
        return int(state.clock["last_time"][0]), values

    def warm(self) -> None:
        """Load or compile the machine code now, so that no reading waits for it."""
        self.run(np.zeros(1, np.int64), self.preparation.centre[None].copy())

    def run(self, times: I64, values: F64, policy: bytes | None = None) -> Step:
        """One stream, from its start."""
        ticks = Ticks.of(times, values)
        return self.step([self.start()], ticks, policies=[policy] if policy else None)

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
        self._check_shapes(states, ticks)
        state = self.layout.unpack(states)
        packed_policies = b"".join(policies) if policies else self._policy * len(states)
        rules = np.frombuffer(packed_policies, POLICY, count=len(states))

        changes: list[list[Change]] = [[] for _ in states]
        results: list[Results] = []
        details: list[F32] = []
        for chunk in _chunks(ticks):
            chunk_results, chunk_details = self._step_chunk(state, rules, chunk, arrival, changes)
            results.append(chunk_results)
            if chunk_details is not None:
                details.append(chunk_details)

        joined = _joined(results)
        return Step(self.layout.pack(state), joined, changes, self._by_tick(details, joined))

    def _step_chunk(
        self, state: State, rules: Records, ticks: Ticks, arrival: int, changes: list[list[Change]]
    ) -> tuple[Results, F32 | None]:
        """Gives the results and the graph's details, and adds to each stream's `changes`."""
        admitted = admit(state, self.preparation, ticks, arrival)
        outputs = self._run_graph(admitted.windows)
        evidence = Evidence(ticks.bounds, admitted, outputs.expected, outputs.deviation)
        results, anomalies = judge(self.model, state, rules, evidence)
        troubles = health.watch(state, self._timeouts, rules, ticks, admitted)

        for tick in np.logical_or(anomalies.kind, troubles.changed).nonzero()[0].tolist():
            own = changes[ticks.bounds.searchsorted(tick, "right") - 1]
            time = int(results.times[tick])
            if troubles.changed[tick]:
                own += health.changes(troubles, tick, time, self.names)
            if anomalies.kind[tick] != announcing.UNCHANGED:
                if own and own[-1].kind == "refreshed":  # from the chunk before, and now outdated
                    own.pop()
                own.append(
                    announcing.change_at(anomalies, tick, time, self.names, self.preparation)
                )
        return results, outputs.details

    def _checked_graph(self, onnx: bytes, device: Device, *, rows: int, details: int) -> Graph:
        graph = Graph(onnx, device)
        graph.check(self.manifest.window, len(self.names), rows, self.manifest.watched, details)
        return graph

    def _check_shapes(self, states: Sequence[bytes], ticks: Ticks) -> None:
        """Compiled code checks no bounds."""
        shape = (len(ticks.times), len(self.names))
        ticks_fit = ticks.values.shape == shape and ticks.held.shape == shape
        if not ticks_fit or any(len(packed) != self.layout.size for packed in states):
            raise ValueError("the states or the ticks are not those of this bundle")

    def _run_graph(self, windows: F32) -> _Outputs:
        shape = (len(windows), len(self.manifest.views), self.preparation.watched)
        if not len(windows):
            return _Outputs(np.empty(shape, np.float32), np.empty(shape, np.float32))
        outputs = _Outputs(*self.graph(windows))
        for output in (outputs.expected, outputs.deviation):
            if output.shape != shape or not np.isfinite(output).all():
                raise BundleError("the bundle's graph gave unusable outputs; train it again")
        return outputs

    def _by_tick(self, details: list[F32], results: Results) -> F32 | None:
        """From a row for each scored tick to one for every tick."""
        if not self.manifest.details:
            return None
        spread = np.full((len(results.times), len(self.manifest.details)), np.nan, np.float32)
        if details:
            spread[results.status == Status.SCORED] = np.concatenate(details)
        return spread


def _chunks(ticks: Ticks) -> Iterator[Ticks]:
    if len(ticks.times) <= CHUNK:
        yield ticks
        return
    for start in range(0, len(ticks.times), CHUNK):
        rows = slice(start, start + CHUNK)
        times = ticks.times[rows]
        bounds = np.clip(ticks.bounds - start, 0, len(times))
        yield Ticks(bounds, times, ticks.values[rows], ticks.held[rows])


def _joined(parts: list[Results]) -> Results:
    if len(parts) == 1:
        return parts[0]
    return Results._make(np.concatenate(columns) for columns in zip(*parts, strict=True))
