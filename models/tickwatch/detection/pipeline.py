"""The one detector: `(states, ticks) -> (states, results, event changes)` for a bundle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F32, F64, I64, Records
from tickwatch.bundle import Bundle
from tickwatch.detection import health, upgrading
from tickwatch.detection.actuators import Actuators
from tickwatch.detection.clock import Status
from tickwatch.detection.drift.describing import Describer
from tickwatch.detection.drift.errors import Errors
from tickwatch.detection.drift.review import Reviewer
from tickwatch.detection.judging import Evidence, Results, judge
from tickwatch.detection.layout import Layout
from tickwatch.detection.news import Newsdesk, Occasion, has_full_block
from tickwatch.detection.policy import POLICY, Policy, policy_of
from tickwatch.detection.references import GROWN_UP
from tickwatch.detection.scores import Scoring
from tickwatch.detection.state import ABSENT, FORMAT_MARK, State, Stream
from tickwatch.detection.weighing import Model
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


class _Progress(NamedTuple):
    """A step while it runs."""

    state: State
    policies: Sequence[Policy]
    rules: Records
    """The policies' records."""
    changes: list[list[Change]]
    reviewed: set[int]
    """The streams whose drifts have been reviewed."""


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
        errors = Errors(self.model.scoring, bundle.arrays["effects"])
        self.reviewer = Reviewer(errors, Describer(self.names, self.preparation, errors))
        self._newsdesk = Newsdesk(self.names, self.preparation, manifest.window, self.reviewer)
        self._timeouts = health.Timeouts.of(manifest)
        self._policy = self.policy(manifest.alarms)

    def policy(self, alarms: AlarmSettings) -> Policy:
        """These settings, for `step`."""
        return policy_of(alarms, self.bundle)

    def start(self) -> bytes:
        """The state of a stream that has seen nothing."""
        return self._start

    @cached_property
    def _start(self) -> bytes:
        state = self.layout.unpack([bytes(self.layout.size)])
        state.overview["mark"] = FORMAT_MARK
        state.references["age"][0, :2] = GROWN_UP
        return self.layout.pack(state)[0]

    def unpack(self, states: Sequence[bytes]) -> State:
        """Of any format."""
        return self.layout.unpack([self._current(packed) for packed in states])

    def _current(self, packed: bytes) -> bytes:
        if upgrading.is_format_1(packed):
            state = self.layout.unpack([self.start()])
            upgrading.fill(state, packed, self.manifest)
            return self.layout.pack(state)[0]
        return packed

    def last_tick(self, packed: bytes) -> tuple[int, F64] | None:
        """Its time, and the values that it had."""
        state = self.unpack([packed])
        if not state.clock["ticks"][0]:
            return None
        values = np.where(state.health[0, ABSENT] == 0, state.last[0], np.nan)
        return int(state.clock["last_time"][0]), values

    def warm(self) -> None:
        """Load or compile the machine code now, so that no reading waits for it."""
        self.run(np.zeros(1, np.int64), self.preparation.centre[None].copy())

    def run(self, times: I64, values: F64, policy: Policy | None = None) -> Step:
        """One stream, from its start."""
        ticks = Ticks.of(times, values)
        return self.step([self.start()], ticks, policies=[policy] if policy else None)

    def step(
        self,
        states: Sequence[bytes],
        ticks: Ticks,
        arrival: int = 0,
        policies: Sequence[Policy] | None = None,
    ) -> Step:
        """Run the ticks of some streams, each with its own policy or else the bundle's.

        `arrival` is the time for ticks that have none.
        """
        self._check_shapes(ticks)
        state = self.unpack(states)
        chosen = policies or [self._policy] * len(states)
        rules = np.frombuffer(b"".join(policy.record for policy in chosen), POLICY, len(states))
        progress = _Progress(state, chosen, rules, changes=[[] for _ in states], reviewed=set())

        results: list[Results] = []
        details: list[F32] = []
        for chunk in _chunks(ticks):
            chunk_results, chunk_details = self._step_chunk(progress, chunk, arrival)
            results.append(chunk_results)
            if chunk_details is not None:
                details.append(chunk_details)

        joined = _joined(results)
        self._refresh(progress, ticks.bounds, joined)
        packed = self.layout.pack(state)
        return Step(packed, joined, progress.changes, self._by_tick(details, joined))

    def _step_chunk(
        self, progress: _Progress, ticks: Ticks, arrival: int
    ) -> tuple[Results, F32 | None]:
        """Gives the results and the graph's details, and adds to each stream's changes."""
        state = progress.state
        admitted = admit(state, self.preparation, ticks, arrival)
        outputs = self._run_graph(admitted.windows)
        results = Results.blank(admitted)

        found: list[tuple[int, int, list[Change]]] = []  # for a tick of a stream
        troubles = health.watch(state, self._timeouts, progress.rules, ticks, admitted)
        for tick in troubles.changed.nonzero()[0].tolist():
            index = int(ticks.bounds.searchsorted(tick, "right")) - 1
            time = int(results.times[tick])
            found.append((tick, index, list(health.changes(troubles, tick, time, self.names))))

        evidence = Evidence(ticks.bounds, admitted, outputs.expected, outputs.deviation)
        for index, tick, row in judge(self.model, state, progress.rules, evidence, results):
            stream = Stream.of(state, index)
            if has_full_block(stream):
                progress.reviewed.add(index)
            occasion = Occasion(
                stream=stream,
                rules=progress.rules[index],
                limits=progress.policies[index].limits,
                time=int(results.times[tick]),
                deviation=outputs.deviation[row],
            )
            found.append((tick, index, self._newsdesk.act(occasion)))

        for _, index, changes in sorted(found, key=lambda each: each[0]):
            progress.changes[index] += changes
        return results, outputs.details

    def _refresh(self, progress: _Progress, bounds: I64, results: Results) -> None:
        """Add the open events that this step has changed without telling of it."""
        in_alarm = progress.state.overview["alarm"].nonzero()[0].tolist()
        for index in progress.reviewed.union(in_alarm):
            rows = slice(bounds[index], bounds[index + 1])
            scored = results.times[rows][results.status[rows] == Status.SCORED]
            if not len(scored):
                continue
            time = int(scored[-1])
            changes = progress.changes[index]
            just_told = {change.event.number for change in changes if change.at == time}
            refreshed = self._newsdesk.refreshed(
                Stream.of(progress.state, index),
                progress.policies[index].limits,
                time,
                reviewed=index in progress.reviewed,
            )
            changes += [change for change in refreshed if change.event.number not in just_told]

    def _checked_graph(self, onnx: bytes, device: Device, *, rows: int, details: int) -> Graph:
        graph = Graph(onnx, device)
        graph.check(self.manifest.window, len(self.names), rows, self.manifest.watched, details)
        return graph

    def _check_shapes(self, ticks: Ticks) -> None:
        """Compiled code checks no bounds."""
        shape = (len(ticks.times), len(self.names))
        if ticks.values.shape != shape or ticks.held.shape != shape:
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
