"""Streams with no model yet. They collect readings, as lines of JSON, until a job can train one."""

import statistics
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import orjson

from tickwatch import InputError, times
from tickwatch.bundle.manifest import LONGEST_NAME, MOST_SENSORS
from tickwatch.detection.clock import Status
from tickwatch.errors import quoted
from tickwatch.readings.columns import numbers
from tickwatch.tables import Table
from tickwatch_service.ingest.batch import BatchContext, Work
from tickwatch_service.ingest.payloads import Readings
from tickwatch_service.ingest.results import Answer, unscored
from tickwatch_service.store import jobs
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Write

MOST_BYTES = 32 << 20
"""Training starts early if the readings fill half of this, and what does not fit is not kept."""


@dataclass
class Progress:
    """Kept where a live stream keeps its pending readings."""

    sensors: dict[str, tuple[int, int]] = field(default_factory=dict)
    """For each: how many readings it has sent, and the time of the newest."""
    size: int = 0
    job: str | None = None
    failure: str | None = None
    """Why the last attempt to train came to nothing."""

    @classmethod
    def of(cls, stream: Stream) -> Self:
        return cls(**orjson.loads(stream.pending)) if stream.pending else cls()

    @property
    def ticks(self) -> int:
        if not self.sensors:
            return 0
        return statistics.median_high(count for count, _ in self.sensors.values())

    @property
    def last_time(self) -> int | None:
        return max((time for _, time in self.sensors.values()), default=None)


def collect(work: Work, context: BatchContext) -> None:
    """In place of `batch.score`: fill in the work's answers and write."""
    stream = work.stream
    lines: list[bytes] = []
    progress = Progress.of(stream)
    work.answers = []
    for request in work.requests:
        try:
            work.answers.append(_take(progress, request.readings, context.arrival, lines))
        except InputError as error:
            work.answers.append(error)
    if not lines:
        return
    added = b"".join(lines) if progress.size < MOST_BYTES else b""
    progress.size += len(added)
    effects = []
    enough = progress.ticks >= stream.binding.learn or 2 * progress.size >= MOST_BYTES
    if enough and not progress.job:
        request_to_learn = jobs.new_request("learn", stream.id)
        progress.job = request_to_learn.job
        effects = jobs.queueing(request_to_learn)
    after = stream._replace(sequence=context.next_sequence(), pending=orjson.dumps(progress))
    work.write = Write(stream, after, effects, rows=added, history_bytes=4 * MOST_BYTES)


def _take(progress: Progress, readings: Readings, arrival: int, lines: list[bytes]) -> Answer:
    blocks = [(names, numbers(names, rows)) for names, rows in readings.blocks]
    _check_names(progress, {name for names, _ in blocks for name in names})
    rows = (
        dict(zip(names, row, strict=True)) for names, values in blocks for row in values.tolist()
    )
    return [
        _take_one(progress, time, row, arrival, lines)
        for time, row in zip(readings.times, rows, strict=True)
    ]


def _take_one(
    progress: Progress, time: int, row: dict[str, float], arrival: int, lines: list[bytes]
) -> dict[str, Any]:
    """Keep those of a reading's values that are newer than their sensor's last."""
    known = {name: progress.sensors.get(name, (0, -1)) for name in row}
    if time == times.UNSTAMPED:
        time = max(arrival, *(last + 1 for _, last in known.values()))
    fresh = {}
    for name, (count, last) in known.items():
        if time > last:
            fresh[name] = row[name]
            progress.sensors[name] = (count + 1, time)
    if fresh:
        lines.append(orjson.dumps([time, fresh], option=orjson.OPT_APPEND_NEWLINE))
        return unscored(time, Status.LEARNING)
    repeated = all(time == last for _, last in known.values())
    return unscored(time, Status.DUPLICATE if repeated else Status.LATE)


def _check_names(progress: Progress, names: set[str]) -> None:
    if len(names | progress.sensors.keys()) > MOST_SENSORS:
        raise InputError(f"a stream has at most {MOST_SENSORS:,} sensors; split it")
    for name in names - progress.sensors.keys():
        if not 0 < len(name) <= LONGEST_NAME or not name.isprintable():
            raise InputError(
                f"{quoted(name)} cannot name a sensor; "
                f"use up to {LONGEST_NAME} printable characters"
            )


def table_of(stream: str, stored: bytes) -> Table:
    readings = [orjson.loads(line) for line in stored.splitlines()]
    stamps, rows = np.unique([time for time, _ in readings], return_inverse=True)
    names = dict.fromkeys(name for _, values in readings for name in values)
    columns = {name: np.full(len(stamps), np.nan) for name in names}
    given = {name: np.zeros(len(stamps), np.bool_) for name in names}
    for row, (_, values) in zip(rows.tolist(), readings, strict=True):
        for name, value in values.items():
            columns[name][row] = np.nan if value is None else value
            given[name][row] = True
    return Table(f"stream {quoted(stream)}", len(stamps), stamps, columns, given=given)
