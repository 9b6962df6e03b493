"""Scoring the requests of one batch that share a bundle. Nothing is final until it is stored."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from tickwatch import InputError
from tickwatch.arrays import F64
from tickwatch.detection.clock import Status
from tickwatch.detection.windows import Ticks
from tickwatch.events import Change
from tickwatch_service import alerts
from tickwatch_service.models import Ready
from tickwatch_service.readings import Readings, describe
from tickwatch_service.store.streams import Stream, Write

Answer: TypeAlias = list[dict[str, Any]]


@dataclass(slots=True)
class Request:
    readings: Readings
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


def score(ready: Ready, works: list[Work], arrival: int, next_sequence: Callable[[], str]) -> None:
    """Run one step for all these streams, and fill in each work's write and answers."""
    times: list[int] = []
    values: list[F64] = []
    owners: list[Stream] = []
    bounds, places = [0], list[list[slice | InputError]]()
    for work in works:
        places.append([])
        for request in work.requests:
            try:
                values.append(request.readings.values(ready.columns))
            except InputError as error:
                places[-1].append(error)
                continue
            places[-1].append(slice(len(times), len(times) + len(request.readings.times)))
            times += request.readings.times
        owners += [work.stream] * (len(times) - bounds[-1])
        bounds.append(len(times))

    pipeline = ready.pipeline
    rows = np.concatenate(values) if values else np.empty((0, len(pipeline.names)))
    ticks = Ticks(np.array(bounds), np.array(times, np.int64), rows)
    policies = [ready.policy(work.stream.binding.alarms) for work in works]
    step = pipeline.step([work.stream.state for work in works], ticks, arrival, policies)
    results = describe(step.results, owners, pipeline.names)

    # What was neither a duplicate nor late joins its stream's history.
    recorder, taken = ready.recorder, (step.results.status < Status.DUPLICATE.value).nonzero()[0]
    history = recorder.encode(step.results.times[taken], rows[taken])
    stamps, episodes = step.results.times[taken].tolist(), step.results.episode[taken].tolist()
    shares = pairwise(taken.searchsorted(ticks.bounds).tolist())

    for work, own, state, changes, (first, end) in zip(
        works, places, step.states, step.changes, shares, strict=True
    ):
        work.answers = [results[place] if isinstance(place, slice) else place for place in own]
        if first == end:
            continue
        after = Stream(work.stream.id, next_sequence(), work.stream.binding, state)
        effects = [alerts.of_change(after, change) for change in changes]
        added = history[first * recorder.row_bytes : end * recorder.row_bytes]
        if max(episodes[first:end]) >= 0:
            effects += recorder.recording(after, stamps[first:end], episodes[first:end])
        else:
            added = added[-recorder.history_bytes :]
        work.write = Write(work.stream, after, effects, added, recorder.history_bytes)
        work.changes = changes
