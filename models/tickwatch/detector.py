"""The detector for one stream, in this process."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from warnings import warn

import numpy as np
import polars as pl

from tickwatch import times
from tickwatch.arrays import F64, I64
from tickwatch.bundle import Bundle
from tickwatch.detection.alarms import HELD_NAMES
from tickwatch.detection.clock import STATUS_NAMES, Status
from tickwatch.detection.handover import dismiss, hand_over, resume, same_sensors
from tickwatch.detection.judging import Results
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.state import summarise
from tickwatch.detection.windows import Ticks
from tickwatch.errors import InputError
from tickwatch.events import Event
from tickwatch.readings import Columns
from tickwatch.runtime import Device
from tickwatch.settings import AlarmSettings
from tickwatch.tables import TableLike, as_table


@dataclass(frozen=True)
class Result:
    timestamp: datetime
    status: str
    score: float | None
    threshold: float | None
    alarm: bool
    sensors: tuple[str, ...]
    """The top suspects, while the alarm is on."""
    held_back: str | None
    """Why a score over the threshold opened no event."""
    event: Event | None
    """The open event, as it stands after this tick."""


class Detector:
    """Scores the ticks of one stream, exactly as the service would.

    It remembers the stream: `update` and `detect` both carry on from the last tick, until `reset`.
    """

    def __init__(
        self,
        bundle: Bundle | str | os.PathLike[str],
        *,
        device: Device = "cpu",
        alarms: AlarmSettings | None = None,
    ) -> None:
        self.bundle = bundle if isinstance(bundle, Bundle) else Bundle.load(bundle)
        self._pipeline = Pipeline(self.bundle, device)
        self.alarms = alarms or self.bundle.manifest.alarms
        self._columns = Columns(self.bundle.manifest)
        self.reset()

    def reset(self) -> None:
        self._state = self._pipeline.start()
        self.events: list[Event] = []
        """Every event so far, oldest first."""

    @property
    def alarms(self) -> AlarmSettings:
        """May be set at any time, and holds from the next tick."""
        return self._alarms

    @alarms.setter
    def alarms(self, settings: AlarmSettings) -> None:
        self._policy, self._alarms = self._pipeline.policy(settings), settings

    def dismiss(self) -> None:
        """Close the open event as a false alarm. The excursion behind it opens no other."""
        summary = summarise(self._state)
        if summary.alarm:
            self._state = dismiss(self._state, self._pipeline)
            ended_at = times.to_datetime(summary.last_time or 0)
            self.events[-1] = replace(
                self.events[-1], ended_at=ended_at, close_reason="false_alarm"
            )

    def resume(self, tuned: Bundle | None = None) -> None:
        """End a dismissal: with a bundle tuned on that event and no new warm-up, or as before."""
        if tuned:
            if not same_sensors(self.bundle.manifest, tuned.manifest):
                raise InputError("that bundle has other sensors; make a new Detector for it")
            old, new = self._pipeline, Pipeline(tuned, self._pipeline.graph.device)
            self._policy, self._state = new.policy(self.alarms), hand_over(self._state, old, new)
            self.bundle, self._pipeline, self._columns = tuned, new, Columns(tuned.manifest)
        self._state = resume(self._state, self._pipeline, afresh=tuned is not None)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the scores."""
        return summarise(self._state).warnings(self.bundle.manifest.interval)

    def update(
        self, values: Mapping[str, Any] | Sequence[float] | F64, timestamp: object = None
    ) -> Result:
        """Score one tick: values by name, or in the history's order. No timestamp means now."""
        names, columns, now = self._pipeline.names, self.bundle.manifest.columns, times.now()
        if hasattr(values, "keys"):
            row = self._columns.row(dict(values))  # type: ignore[arg-type]
        elif len(values) == len(columns):
            row = self._columns.rows(columns, [list(values)])
        else:
            raise InputError(
                f"got {len(values)} values for {len(columns)} columns; give them by name"
            )
        time = times.UNSTAMPED if timestamp is None else times.parse_time(timestamp)
        times.refuse_future(time, now)
        results = self._step(np.array([time]), row, now)
        scored, alarm = results.status[0] == Status.SCORED, bool(results.alarm[0])
        return Result(
            timestamp=times.to_datetime(int(results.times[0])),
            status=STATUS_NAMES[results.status[0]],
            score=float(results.score[0]) if scored else None,
            threshold=float(results.threshold[0]) if scored else None,
            alarm=alarm,
            sensors=tuple(names[sensor] for sensor in results.suspects[0] if sensor >= 0),
            held_back=HELD_NAMES[results.held[0]],
            event=self.events[-1] if alarm else None,
        )

    def detect(self, table: TableLike) -> pl.DataFrame:
        """Score a table: the fields of a `Result` but its event, for each row.

        Rows with no times follow the last tick at the bundle's interval.
        """
        manifest, last = self.bundle.manifest, summarise(self._state).last_time
        read = as_table(table).named_as(manifest.columns)
        values, stamps = read.select(manifest.names, manifest.dropped), read.times
        if stamps is None:
            first = 0 if last is None else last + manifest.interval
            stamps = first + manifest.interval * np.arange(len(values))
        elif last is not None and len(stamps) and stamps.max() <= last:
            warn(
                "no row is later than this detector's last tick; call reset() to score another run",
                stacklevel=2,
            )
        return self._frame(self._step(stamps, values))

    def _step(self, stamps: I64, values: F64, arrival: int = 0) -> Results:
        ticks = Ticks(np.array([0, len(stamps)]), stamps, values)
        step = self._pipeline.step([self._state], ticks, arrival, [self._policy])
        self._state = step.states[0]
        for change in step.changes[0]:
            if change.kind == "opened":
                self.events.append(change.event)
            else:
                self.events[-1] = change.event
        return step.results

    def _frame(self, results: Results) -> pl.DataFrame:
        names = pl.Series([*self._pipeline.names, None], dtype=pl.String)  # -1 takes the last
        suspects = [names.gather(column % len(names)) for column in results.suspects.T]
        return pl.select(
            timestamp=pl.Series(results.times).cast(pl.Datetime("us", "UTC")),
            status=pl.Series(STATUS_NAMES).gather(results.status),
            score=pl.Series(results.score, nan_to_null=True),
            threshold=pl.Series(results.threshold, nan_to_null=True),
            alarm=pl.Series(results.alarm),
            sensors=pl.concat_str(map(pl.lit, suspects), separator="|", ignore_nulls=True),
            held_back=pl.Series(HELD_NAMES, dtype=pl.String).gather(results.held),
        )
