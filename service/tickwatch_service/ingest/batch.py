"""Scoring the requests of one batch that share a bundle. Nothing is final until it is stored."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from tickwatch import InputError
from tickwatch.arrays import F64, Flags
from tickwatch.detection.clock import Status
from tickwatch.detection.windows import Ticks
from tickwatch.events import Change
from tickwatch.readings.alignment import Aligned, Aligner
from tickwatch_service.events import alerts
from tickwatch_service.ingest import deadlines
from tickwatch_service.ingest.payloads import Readings
from tickwatch_service.ingest.results import Answer, describe, unscored
from tickwatch_service.registry.models import LoadedBundle
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Write


@dataclass(slots=True)
class Request:
    readings: Readings
    """None at all asks only for a look at the stream's deadlines."""
    future: asyncio.Future[Answer]
    attempts: int = 0

    def settle(self, answer: Answer | Exception) -> None:
        if self.future.done():  # its client has gone
            return
        if isinstance(answer, Exception):
            self.future.set_exception(answer)
        else:
            self.future.set_result(answer)


@dataclass(slots=True)
class Work:
    """One stream's part of a batch."""

    stream: Stream
    requests: list[Request]
    write: Write
    answers: list[Answer | Exception] = field(default_factory=list)
    changes: Sequence[Change] = ()


@dataclass(frozen=True)
class BatchContext:
    arrival: int
    awake_since: int
    """No stream counts as silent for a time in which this worker could not have heard it."""
    next_sequence: Callable[[], str]


@dataclass(slots=True)
class _Intake:
    """A stream's readings as ticks."""

    times: list[int]
    values: list[F64]
    places: list[slice | InputError]
    """For each request, where its readings are among the stream's."""
    aligned: Aligned | None = None


def score(loaded: LoadedBundle, works: list[Work], context: BatchContext) -> None:
    """Run one step for all these streams, and fill in each work's write and answers."""
    pipeline, recorder = loaded.pipeline, loaded.recorder
    intakes = [_take_in(loaded, work, context.arrival) for work in works]
    ticks = _joined(intakes, len(pipeline.names))
    policies = [loaded.rules(work.stream.binding.alarms).policy for work in works]
    step = pipeline.step([work.stream.state for work in works], ticks, context.arrival, policies)
    owners = [
        work.stream for work, intake in zip(works, intakes, strict=True) for _ in intake.times
    ]
    results = describe(step.results, owners, pipeline.names)
    if step.details is not None:
        for result, row in zip(results, step.details.tolist(), strict=True):
            if result["score"] is not None:
                result["details"] = dict(zip(pipeline.manifest.details, row, strict=True))

    # What was neither a duplicate nor late joins its stream's history.
    taken = (step.results.status < Status.DUPLICATE.value).nonzero()[0]
    history = recorder.encode(step.results, ticks.values, taken)
    stamps, episodes = step.results.times[taken].tolist(), step.results.episode[taken].tolist()
    spans = zip(
        ticks.bounds.tolist(), pairwise(taken.searchsorted(ticks.bounds).tolist()), strict=False
    )

    for work, intake, state, changes, (offset, (first, end)) in zip(
        works, intakes, step.states, step.changes, spans, strict=True
    ):
        before, aligned = work.stream, intake.aligned
        own = _answers(results[offset : offset + len(intake.times)], aligned)
        work.answers = [
            own[place] if isinstance(place, slice) else place for place in intake.places
        ]
        pending = aligned.pending if aligned else before.pending
        asked = any(not request.readings.times for request in work.requests)
        if first == end and pending == before.pending and not asked:
            continue
        heard = context.arrival if own else before.heard
        after = Stream(
            before.id,
            context.next_sequence(),
            before.binding,
            state,
            pending,
            heard,
            before.silent,
            before.handling,
        )
        effects = [alerts.of_change(after, change) for change in changes]
        for change in changes:
            effects += recorder.tallying(after, change.event)
        if asked or aligned or before.silent or not before.heard:
            limit = loaded.rules(before.binding.alarms).silence(state)
            after, more = deadlines.review(
                before,
                after,
                aligned and aligned.due,
                limit,
                asked,
                context.arrival,
                context.awake_since,
            )
            effects += more.effects
            changes += more.changes
        added, kept = (
            history[first * recorder.row_bytes : end * recorder.row_bytes],
            recorder.history_bytes(before.binding),
        )
        if max(episodes[first:end], default=-1) >= 0:
            effects += recorder.recording(after, stamps[first:end], episodes[first:end])
        else:
            added = added[-kept:]
        work.write, work.changes = Write(before, after, effects, added, kept), changes


def _take_in(loaded: LoadedBundle, work: Work, arrival: int) -> _Intake:
    intake, given = _Intake([], [], []), list[Flags | None]()
    for request in work.requests:
        try:
            parts = [loaded.columns.rows(names, rows) for names, rows in request.readings.blocks]
        except InputError as error:
            intake.places.append(error)
            continue
        intake.places.append(
            slice(len(intake.times), len(intake.times) + len(request.readings.times))
        )
        intake.times += request.readings.times
        for values, named in parts:
            intake.values.append(values)
            given.append(named)
    stream = work.stream
    if not stream.pending and all(named is None for named in given):
        return intake  # each reading is a tick, and there is nothing to align

    rules = loaded.rules(stream.binding.alarms).alignment
    aligner, done = (
        Aligner(rules, stream.pending, loaded.pipeline.last_tick(stream.state), arrival),
        0,
    )
    for values, named in zip(intake.values, given, strict=True):
        aligner.take(intake.times[done : done + len(values)], values, named)
        done += len(values)
    aligned = aligner.finish()
    return _Intake(aligned.times.tolist(), [aligned.values], intake.places, aligned)


def _joined(intakes: list[_Intake], sensors: int) -> Ticks:
    bounds = np.array([0, *accumulate(len(intake.times) for intake in intakes)])
    parts = [values for intake in intakes for values in intake.values]
    values = np.concatenate(parts) if parts else np.empty((0, sensors))
    held = np.zeros(values.shape, np.bool_)
    for intake, first in zip(intakes, bounds, strict=False):
        if intake.aligned:
            held[first : first + len(intake.times)] = intake.aligned.held
    return Ticks(
        bounds,
        np.array([time for intake in intakes for time in intake.times], np.int64),
        values,
        held,
    )


def _answers(ticks: Answer, aligned: Aligned | None) -> Answer:
    """For each reading, the result of its tick, if that has closed."""
    if aligned is None:
        return ticks
    return [
        unscored(time, outcome) if isinstance(outcome, Status) else ticks[outcome]
        for time, outcome in aligned.outcomes
    ]
