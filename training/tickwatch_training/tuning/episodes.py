"""The readings around an event, and the part of them that a verdict is about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tickwatch import Bundle, Event, InputError
from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.detection.clock import Status
from tickwatch.detection.parameters import AFTERMATH_TICKS
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import LARGEST_VALUE, Ticks, admit
from tickwatch.readings.columns import values_for
from tickwatch.tables import TableLike, as_table
from tickwatch.times import parse_time
from tickwatch_training.history.gathering import gathered

RUN_UP = 16
"""Ticks before an event opened that count as part of it."""


@dataclass(frozen=True)
class Episode:
    name: str
    started_at: int
    sensors: Sequence[str]
    stretches: Sequence[tuple[I64, F64]]
    """Times, and values [T, sensors]: its start and, if it is long, its end."""
    ended: bool
    """Whether the readings go on until the plant was back to normal."""

    @classmethod
    def of(cls, event: Event, table: TableLike, bundle: Bundle) -> Self:
        """From the table in which a `Detector` found the event."""
        manifest = bundle.manifest
        read = gathered(as_table(table))
        times = manifest.interval * np.arange(read.rows) if read.times is None else read.times
        started_at = parse_time(event.started_at)
        if started_at not in times:
            raise InputError(f"{read.source} has no row at the event's start; give the one scored")
        ended = event.close_reason == "recovered"
        end = np.searchsorted(times, parse_time(event.ended_at)) if event.ended_at else len(times)
        rows = slice(0, end + (AFTERMATH_TICKS if ended else 1))
        stretch = times[rows], values_for(manifest, read)[rows]
        return cls(
            name=f"event {event.number}",
            started_at=started_at,
            sensors=manifest.names,
            stretches=[stretch],
            ended=ended,
        )

    def without(self, names: Sequence[str]) -> Self:
        """As if these sensors had sent nothing."""
        missing = [name in names for name in self.sensors]
        stretches = [(times, np.where(missing, np.nan, values)) for times, values in self.stretches]
        return replace(self, stretches=stretches)

    def runs(self, pipeline: Pipeline) -> Iterator[tuple[I64, F64]]:
        """Each stretch in the bundle's order of sensors, with just enough before it to warm up."""
        order = [self.sensors.index(name) for name in pipeline.names]
        lead = RUN_UP + pipeline.manifest.window - 1
        for times, values in self.stretches:
            first = max(int(np.searchsorted(times, self.started_at)) - lead, 0)
            yield times[first:].copy(), np.ascontiguousarray(values[first:, order])


@dataclass(frozen=True)
class Lesson:
    windows: F32  # [T, W, S]
    values: F64  # [T, S]
    present: Flags  # [T, S]


def lesson_of(episode: Episode, pipeline: Pipeline) -> Lesson:
    runs = list(episode.runs(pipeline))
    if not episode.ended:
        # The way back to normal has not been seen. The onset played backwards stands in for it.
        times, values = runs[0]
        onset = 2 * (RUN_UP + pipeline.manifest.window)
        runs.append((times[:onset], values[:onset][::-1].copy()))
    windows = []
    scored = []
    for times, values in runs:
        fresh = pipeline.layout.unpack([pipeline.start()])
        ticks = Ticks.of(times, values)
        admitted = admit(fresh, pipeline.preparation, ticks, 0)
        windows.append(admitted.windows)
        scored.append(admitted.values[admitted.status == Status.SCORED])
    values = np.concatenate(scored)
    return Lesson(np.concatenate(windows), values, np.abs(values) <= LARGEST_VALUE)
