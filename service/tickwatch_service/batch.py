"""Scoring the requests of one batch that share a bundle. Nothing is final until it is stored."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from tickwatch import InputError
from tickwatch.arrays import F64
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
    step = pipeline.step([work.stream.state for work in works], ticks, arrival)

    results = describe(step.results, owners, pipeline.names)
    for work, own, state, changes in zip(works, places, step.states, step.changes, strict=True):
        work.answers = [results[place] if isinstance(place, slice) else place for place in own]
        if state != work.stream.state:
            after = work.stream._replace(sequence=next_sequence(), state=state)
            events = [alerts.of_change(after, change) for change in changes]
            work.write, work.changes = Write(work.stream, after, events), changes
