"""The readings around an event, and the part of them that a verdict is about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from tickwatch import Bundle, Event, InputError
from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.detection.clock import Status
from tickwatch.detection.parameters import AFTERMATH_TICKS
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import LARGEST_VALUE, Admitted, Ticks, admit
from tickwatch.readings.columns import values_for
from tickwatch.tables import TableLike, as_table
from tickwatch.times import parse_time
from tickwatch_training.history.gathering import gathered

RUN_UP = 16
"""Ticks before an event opened that count as part of it."""
LEAD = 32
"""Ticks before those that show how the plant was running until then."""
HOLE_STEPS = 10
"""Readings are missing from an event where one comes this many usual steps after the last."""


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
    def of(
        cls, event: Event, table: TableLike, bundle: Bundle, *, others: Sequence[Event] = ()
    ) -> Self:
        """From the table in which a `Detector` found the event.

        Give its `events` as `others`, so that an anomaly which opened later is no part of this one.
        """
        manifest = bundle.manifest
        read = gathered(as_table(table))
        times = manifest.interval * np.arange(read.rows) if read.times is None else read.times
        started_at = parse_time(event.started_at)
        if started_at not in times:
            raise InputError(f"{read.source} has no row at the event's start; give the one scored")
        ended = event.close_reason == "recovered"
        end = np.searchsorted(times, parse_time(event.ended_at)) if event.ended_at else len(times)
        rows = np.arange(len(times)) < end + (AFTERMATH_TICKS if ended else 1)
        for other in others:
            if other.kind == "anomaly" and other.started_at > event.started_at:
                rows &= ~_during(other, times)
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
        before = RUN_UP + pipeline.manifest.window - 1
        for times, values in self.stretches:
            start = int(np.searchsorted(times, self.started_at))
            edges = [max(start - before, 0), *_holes(times, start), len(times)]
            for first, end in pairwise(edges):
                yield self._rows(pipeline, times, values, slice(first, end))

    def lead(self, pipeline: Pipeline) -> tuple[I64, F64]:
        """In the same form, the readings before the event's run-up. There may be none."""
        times, values = self.stretches[0]
        end = max(int(np.searchsorted(times, self.started_at)) - RUN_UP, 0)
        first = max(end - LEAD - pipeline.manifest.window + 1, 0)
        return self._rows(pipeline, times, values, slice(first, end))

    def _rows(self, pipeline: Pipeline, times: I64, values: F64, rows: slice) -> tuple[I64, F64]:
        order = [self.sensors.index(name) for name in pipeline.names]
        return times[rows].copy(), np.ascontiguousarray(values[rows, order])


def _during(event: Event, times: I64) -> Flags:
    """The rows of an event and of its aftermath."""
    first = np.searchsorted(times, parse_time(event.started_at))
    end = np.searchsorted(times, parse_time(event.ended_at)) if event.ended_at else len(times)
    during = np.zeros(len(times), np.bool_)
    during[first : end + AFTERMATH_TICKS] = True
    return during


def _holes(times: I64, start: int) -> list[int]:
    """The first row after each hole past `start`, such as a newer event leaves.

    A window across one would show a jump that the plant never made.
    """
    steps = np.diff(times)
    if not len(steps):
        return []
    after = np.flatnonzero(steps > HOLE_STEPS * np.median(steps)) + 1
    return [row for row in after.tolist() if row > start]


@dataclass(frozen=True)
class Lesson:
    windows: F32  # [T, W, S]
    values: F64  # [T, S]
    present: Flags  # [T, S]
    background: F32  # [., W, S]
    """The windows before the event, if they show something else that is not to be learned."""


def lesson_of(episode: Episode, pipeline: Pipeline, *, has_background: bool) -> Lesson:
    runs = list(episode.runs(pipeline))
    if not episode.ended:
        # The way back to normal has not been seen. The onset played backwards stands in for it.
        times, values = runs[0]
        onset = 2 * (RUN_UP + pipeline.manifest.window)
        runs.append((times[:onset], values[:onset][::-1].copy()))
    admitted = [_admitted(pipeline, times, values) for times, values in runs]
    values = np.concatenate([each.values[each.status == Status.SCORED] for each in admitted])
    lead = _admitted(pipeline, *episode.lead(pipeline)).windows
    return Lesson(
        windows=np.concatenate([each.windows for each in admitted]),
        values=values,
        present=np.abs(values) <= LARGEST_VALUE,
        background=lead if has_background else lead[:0],
    )


def _admitted(pipeline: Pipeline, times: I64, values: F64) -> Admitted:
    fresh = pipeline.layout.unpack([pipeline.start()])
    return admit(fresh, pipeline.preparation, Ticks.of(times, values), 0)
