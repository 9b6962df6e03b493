"""Scoring the requests of one batch that share a bundle. Nothing is final until it is stored."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from tickwatch import InputError
from tickwatch.arrays import F64, Flags
from tickwatch.detection.clock import Status
from tickwatch.detection.pipeline import Pipeline, Step
from tickwatch.detection.windows import Ticks
from tickwatch.events import Change
from tickwatch.readings.alignment import Aligned, Aligner
from tickwatch_service.events import alerts
from tickwatch_service.events.episodes import Recorder
from tickwatch_service.ingest import deadlines
from tickwatch_service.ingest.payloads import Readings
from tickwatch_service.ingest.results import Answer, add_details, describe, unscored
from tickwatch_service.registry.models import LoadedBundle
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Effect, Write


@dataclass(slots=True)
class Request:
    readings: Readings
    """A request with no readings asks only for a check of the stream's deadlines."""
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
    """The time at which the batch is scored."""
    awake_since: int
    """No stream counts as silent for a time in which this worker could not have heard it."""
    next_sequence: Callable[[], str]


@dataclass(slots=True)
class _Input:
    """One stream's requests, as ticks."""

    times: list[int]
    values: list[F64]
    """[ticks, sensors], in parts."""
    places: list[slice | InputError]
    """For each request: where its readings are among the stream's, or why it is refused."""
    readings: int = 0
    """How many were not refused."""
    is_check: bool = False
    """Whether one of the requests is a check of the stream's deadlines."""
    aligned: Aligned | None = None
    """None where each reading is a tick."""


@dataclass(slots=True)
class _History:
    """The ticks that join one stream's history: those that were neither duplicates nor late."""

    rows: bytes
    times: list[int]
    episodes: list[int]
    """As in `Results.episode`: when the tick's episode started, or -1."""


def score(loaded: LoadedBundle, works: list[Work], context: BatchContext) -> None:
    """Run one step for all these streams, and fill in each work's answers and write."""
    inputs = [_take_in(loaded, work, context.arrival) for work in works]
    ticks = _join(inputs, len(loaded.pipeline.names))
    step = _detect(loaded, works, ticks, context.arrival)
    results = _results_by_stream(loaded.pipeline, works, ticks, step)
    histories = _history_by_stream(loaded.recorder, ticks, step)
    for n, work in enumerate(works):
        work.answers = _answers(inputs[n], results[n])
        if _needs_write(work.stream, inputs[n], histories[n]):
            after = _stream_after(work.stream, inputs[n], step.states[n], context)
            work.write, work.changes = _prepare_write(
                loaded, work.stream, after, inputs[n], histories[n], step.changes[n], context
            )


def _take_in(loaded: LoadedBundle, work: Work, arrival: int) -> _Input:
    """Put the values in the bundle's order of sensors, and align the readings if they need it."""
    taken = _Input(times=[], values=[], places=[])
    named: list[Flags | None] = []  # for each part: the sensors that it names, or None for all
    whole = True
    for request in work.requests:
        times = request.readings.times
        if not times:
            taken.is_check = True
        try:
            parts = [loaded.columns.rows(names, rows) for names, rows in request.readings.blocks]
        except InputError as error:
            taken.places.append(error)
            continue
        taken.places.append(slice(taken.readings, taken.readings + len(times)))
        taken.readings += len(times)
        taken.times += times
        for values, sensors in parts:
            taken.values.append(values)
            named.append(sensors)
            if sensors is not None:
                whole = False
    if work.stream.pending or not whole:
        taken.aligned = _align(loaded, work.stream, taken, named, arrival)
        taken.times = taken.aligned.times.tolist()
        taken.values = [taken.aligned.values]
    return taken


def _align(
    loaded: LoadedBundle, stream: Stream, taken: _Input, named: list[Flags | None], arrival: int
) -> Aligned:
    rules = loaded.rules(stream.binding.alarms).alignment
    aligner = Aligner(rules, stream.pending, loaded.pipeline.last_tick(stream.state), arrival)
    done = 0
    for values, sensors in zip(taken.values, named, strict=True):
        aligner.take(taken.times[done : done + len(values)], values, sensors)
        done += len(values)
    return aligner.finish()


def _join(inputs: list[_Input], sensors: int) -> Ticks:
    """The ticks of all the streams, end to end."""
    bounds = np.array([0, *accumulate(len(taken.times) for taken in inputs)])
    times = np.array([time for taken in inputs for time in taken.times], np.int64)
    parts = [values for taken in inputs for values in taken.values]
    values = np.concatenate(parts) if parts else np.empty((0, sensors))
    held = np.zeros(values.shape, np.bool_)
    for n, taken in enumerate(inputs):
        if taken.aligned:
            held[bounds[n] : bounds[n + 1]] = taken.aligned.held
    return Ticks(bounds, times, values, held)


def _detect(loaded: LoadedBundle, works: list[Work], ticks: Ticks, arrival: int) -> Step:
    states = [work.stream.state for work in works]
    policies = [loaded.rules(work.stream.binding.alarms).policy for work in works]
    return loaded.pipeline.step(states, ticks, arrival, policies)


def _results_by_stream(
    pipeline: Pipeline, works: list[Work], ticks: Ticks, step: Step
) -> list[Answer]:
    """One result for each tick."""
    spans = list(pairwise(ticks.bounds.tolist()))
    owners: list[Stream] = []
    for work, (first, end) in zip(works, spans, strict=True):
        owners += [work.stream] * (end - first)
    results = describe(step.results, owners, pipeline.names)
    if step.details is not None:
        add_details(results, pipeline.manifest.details, step.details)
    return [results[first:end] for first, end in spans]


def _history_by_stream(recorder: Recorder, ticks: Ticks, step: Step) -> list[_History]:
    # The statuses before this one are those of ticks that the stream has taken.
    kept = (step.results.status < Status.DUPLICATE.value).nonzero()[0]
    rows = recorder.encode(step.results, ticks.values, kept)
    times = step.results.times[kept].tolist()
    episodes = step.results.episode[kept].tolist()
    size = recorder.row_bytes
    return [
        _History(rows[first * size : end * size], times[first:end], episodes[first:end])
        for first, end in pairwise(kept.searchsorted(ticks.bounds).tolist())
    ]


def _answers(taken: _Input, results: Answer) -> list[Answer | Exception]:
    """For each request, and each of its readings, the result of its tick if that has closed."""
    if taken.aligned:
        results = [
            unscored(time, outcome) if isinstance(outcome, Status) else results[outcome]
            for time, outcome in taken.aligned.outcomes
        ]
    return [results[place] if isinstance(place, slice) else place for place in taken.places]


def _needs_write(stream: Stream, taken: _Input, history: _History) -> bool:
    """Readings that are sent again change nothing."""
    if history.times or taken.is_check:
        return True
    return taken.aligned is not None and taken.aligned.pending != stream.pending


def _stream_after(before: Stream, taken: _Input, state: bytes, context: BatchContext) -> Stream:
    return Stream(  # `_replace` is twice as slow
        id=before.id,
        sequence=context.next_sequence(),
        binding=before.binding,
        state=state,
        pending=taken.aligned.pending if taken.aligned else before.pending,
        heard=context.arrival if taken.readings else before.heard,
        silent=before.silent,
        handling=before.handling,
    )


def _prepare_write(
    loaded: LoadedBundle,
    before: Stream,
    after: Stream,
    taken: _Input,
    history: _History,
    changes: list[Change],
    context: BatchContext,
) -> tuple[Write, list[Change]]:
    """The stream with its events, its deadlines and its history, and all changes to its events."""
    recorder = loaded.recorder
    effects: list[Effect] = []
    if changes:
        after, effects = alerts.of_changes(after, changes)
        for change in changes:
            effects += recorder.tallying(after, change.event)

    # Whole ticks for a stream that is being heard leave its next check where it is.
    if taken.is_check or taken.aligned or before.silent or not before.heard:
        review = deadlines.review(
            before,
            after,
            tick_due=taken.aligned.due if taken.aligned else None,
            silence_allowed=loaded.rules(after.binding.alarms).silence(after.state),
            is_check=taken.is_check,
            now=context.arrival,
            awake_since=context.awake_since,
        )
        after = review.stream
        effects += review.effects
        changes = changes + review.changes

    history_bytes = recorder.history_bytes(before.binding)
    if history.episodes and max(history.episodes) >= 0:
        rows = history.rows  # all of them, since the episodes are copied from the history
        effects += recorder.recording(after, history.times, history.episodes)
    else:
        rows = history.rows[-history_bytes:]
    for change in changes:  # after the recording, which makes the episode
        effects += recorder.keeping_while_standing(after, change.event)
    return Write(before, after, effects, rows, history_bytes), changes
