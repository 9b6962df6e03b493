"""The detector for one stream, in this process."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from warnings import warn

import numpy as np
import polars as pl

from tickwatch import times
from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.bundle import Bundle
from tickwatch.detection.alarms import HELD_NAMES
from tickwatch.detection.clock import STATUS_NAMES, Status
from tickwatch.detection.interventions import accept, dismiss, is_dismissed, resume
from tickwatch.detection.pipeline import Pipeline, Step
from tickwatch.detection.summary import summarise
from tickwatch.detection.transferring import same_sensors, transfer_state
from tickwatch.detection.windows import Ticks
from tickwatch.diagnosis.explaining import COMPARED, explain, study
from tickwatch.diagnosis.findings import Explanation
from tickwatch.errors import InputError
from tickwatch.events import OF_THE_PROCESS, Event
from tickwatch.forecasting import USUAL_LEVEL, forecast
from tickwatch.readings.alignment import Aligned, Aligner, Rules
from tickwatch.readings.columns import Columns, reported, values_for
from tickwatch.runtime import Device
from tickwatch.settings import AlarmSettings
from tickwatch.tables import TableLike, as_table
from tickwatch.tables.results import taken_rows, timestamp_column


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
    """The newest open anomaly or drift, as it stands after this tick."""
    details: Mapping[str, float] = field(default_factory=dict)
    """What some kinds of model say besides, such as their uncertainty."""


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
        """Every anomaly and drift so far, oldest first."""
        self.data_faults: list[Event] = []
        """And every time that sensors were missing or frozen."""
        self._pending = b""

    @property
    def alarms(self) -> AlarmSettings:
        """May be set at any time, and holds from the next tick."""
        return self._alarms

    @alarms.setter
    def alarms(self, settings: AlarmSettings) -> None:
        self._policy = self._pipeline.policy(settings)
        self._alarms = settings
        self._rules = Rules.of(self.bundle.manifest, settings)

    def dismiss(self, event: Event | None = None) -> None:
        """Close an open anomaly, by default the newest, as a false alarm. The excursion behind it
        opens no other."""
        if event and event.kind != "anomaly":
            raise InputError("only an anomaly can be dismissed; a drift can be accepted")
        if found := self._open_event(event, ("anomaly",)):
            self._state = dismiss(self._state, self._pipeline, times.parse_time(found.started_at))
            self._close(found, "false_alarm")

    def accept(self, event: Event | None = None) -> None:
        """Take an anomaly or a drift, by default the newest open one, as the new normal from now
        on. That holds from the next tick, and also for an anomaly that is being dismissed."""
        found = event or self._open_event(None, OF_THE_PROCESS)
        if found is None:
            raise InputError("no anomaly or drift is open, so there is nothing to accept")
        if found.kind not in OF_THE_PROCESS:
            raise InputError("a fault of the data closes when that is mended")
        started_at = times.parse_time(found.started_at)
        still_open = self._open_event(found, OF_THE_PROCESS)
        if not still_open and not is_dismissed(self._state, self._pipeline, started_at):
            raise InputError(f"event {found.number} is over; if it has come back, accept that one")
        self._state = accept(self._state, self._pipeline, found.kind, started_at)
        if still_open:
            self._close(still_open, "new_normal")

    def _open_event(self, wanted: Event | None, kinds: Sequence[str]) -> Event | None:
        """The wanted event as it now stands, or else the newest, if that is open."""
        for event in reversed(self.events):
            is_wanted = wanted is None or event.number == wanted.number
            if is_wanted and event.state == "open" and event.kind in kinds:
                return event
        return None

    def _close(self, event: Event, reason: str) -> None:
        ended_at = times.to_datetime(summarise(self._state).last_time or 0)
        self.events[event.number - 1] = replace(event, ended_at=ended_at, close_reason=reason)

    def resume(self, tuned: Bundle | None = None) -> None:
        """End a dismissal: with a bundle tuned on that event and no new warm-up, or as before."""
        if tuned:
            if not same_sensors(self.bundle.manifest, tuned.manifest):
                raise InputError("that bundle has other sensors; make a new Detector for it")
            self.flush()
            pipeline = Pipeline(tuned, self._pipeline.graph.device)
            policy = pipeline.policy(self.alarms)
            self._state = transfer_state(self._state, self._pipeline, pipeline)
            self.bundle = tuned
            self._pipeline = pipeline
            self._policy = policy
            self._columns = Columns(tuned.manifest)
            self._rules = Rules.of(tuned.manifest, self.alarms)
            self._pending = b""
        self._state = resume(self._state, self._pipeline, afresh=tuned is not None)

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the scores."""
        manifest = self.bundle.manifest
        return summarise(self._state).warnings(manifest.interval, manifest.reference(self.alarms))

    def update(
        self, values: Mapping[str, Any] | Sequence[float] | F64, timestamp: object = None
    ) -> Result:
        """Take one reading: values by name, or in the history's order. No timestamp means now.

        With only some of the sensors it is `pending`, until a later one completes its tick.
        """
        now = times.now()
        row, given = self._row_of(values)
        time = times.UNSTAMPED if timestamp is None else times.parse_time(timestamp)
        times.refuse_future(time, now)
        if given is None and not self._pending:
            step = self._step(Ticks.of(np.array([time]), row), now)
            return self._result(step, 0)
        aligned, step = self._align([time], row, given, now, flush=False)
        [(tick_time, outcome)] = aligned.outcomes
        if isinstance(outcome, Status):
            return _without_tick(tick_time, outcome)
        return self._result(step, outcome)

    def flush(self) -> pl.DataFrame:
        """Close and score the ticks that still wait for sensors."""
        nothing = np.empty((0, len(self._pipeline.names)))
        _, step = self._align([], nothing, None, times.now(), flush=True)
        return self._frame(step)

    def detect(self, table: TableLike) -> pl.DataFrame:
        """Score a table: the fields of a `Result` for each row, with its event as a number.

        Rows with no times follow the last tick at the bundle's interval. A long table is
        gathered into ticks, and gives a row for each of those.
        """
        return self.detect_with_values(table)[0]

    def detect_with_values(self, table: TableLike) -> tuple[pl.DataFrame, F64]:
        """The same, with the values of each tick, in the order of the bundle's sensors."""
        manifest = self.bundle.manifest
        last = summarise(self._state).last_time
        read = as_table(table)
        values = values_for(manifest, read)
        stamps = read.times
        if stamps is None:
            first = 0 if last is None else last + manifest.interval
            stamps = first + manifest.interval * np.arange(len(values))
        elif last is not None and len(stamps) and stamps.max() <= last:
            warn(
                "no row is later than this detector's last tick; call reset() to score another run",
                stacklevel=2,
            )
        if read.given is None and not self._pending:
            return self._frame(self._step(Ticks.of(stamps, values))), values
        given = reported(read, manifest.names)
        aligned, step = self._align(stamps.tolist(), values, given, times.now(), flush=True)
        return self._frame(step), aligned.values

    def forecast(
        self,
        steps: int | None = None,
        level: int = USUAL_LEVEL,
        reliable: bool = False,  # noqa: FBT001, FBT002 (public, so it may be given by position)
    ) -> pl.DataFrame:
        """The ticks after the last: `timestamp`, `sensor`, `value`, and the `low` and `high` of
        an interval of `level` percent. `reliable` leaves out what is beyond a sensor's horizon."""
        found = forecast(self._pipeline, self._state, steps, level, reliable=reliable)
        return pl.DataFrame(
            {
                "timestamp": timestamp_column(found.times.repeat(len(found.names))),
                "sensor": found.names * len(found.times),
                "value": found.value.ravel(),
                "low": found.low.ravel(),
                "high": found.high.ravel(),
            }
        ).filter(pl.col("value").is_not_nan())

    def explain(self, event: Event, table: TableLike) -> Explanation:
        """Of one of this detector's events, from the table in which it found it."""
        results, values = Detector(self.bundle, alarms=self.alarms).detect_with_values(table)
        return next(self.explain_each([event], results, values))

    def explain_each(
        self, events: Sequence[Event], results: pl.DataFrame, values: F64, in_full: int = 50
    ) -> Iterator[Explanation]:
        """From what `detect_with_values` gave. Only the `in_full` largest get rules and causes."""
        taken = taken_rows(results)
        stamps = results["timestamp"].dt.epoch("us").to_numpy()[taken]
        values = values[taken]
        numbered = self.numbered()
        documents = [{"id": str(number), **event.to_json()} for number, event in numbered]
        places = {
            (event.kind, event.started_at): place for place, (_, event) in enumerate(numbered)
        }
        anomalies = [event for event in events if event.kind == "anomaly"]
        largest = sorted(anomalies, key=lambda event: -(event.peak_score or 0))[:in_full]
        for event in events:
            place = places.get((event.kind, event.started_at), 0)
            document = event.to_json()
            studied = {}
            if any(event is each for each in largest):
                own = slice(self._ticks_before_next_anomaly(event, stamps))
                studied = study(self._pipeline, document, stamps[own], values[own])
            recent = max(place - COMPARED, 0)
            lasting = [
                documents[older]
                for older, (_, other) in enumerate(numbered[:recent])
                if other.ended_at is None or other.ended_at > event.started_at
            ]
            earlier = lasting + documents[recent:place]
            yield explain(self._pipeline, document, event.tallies, studied, earlier)

    def _ticks_before_next_anomaly(self, event: Event, stamps: I64) -> int:
        """Those after it would mix another fault into this one's explanation."""
        for later in self.events[event.number :]:
            if later.kind == "anomaly":
                return int(stamps.searchsorted(times.parse_time(later.started_at)))
        return len(stamps)

    def numbered(self) -> list[tuple[int, Event]]:
        """Every event, oldest first. An anomaly or a drift has its own number, as in the column
        `event`. The faults of the data have the numbers after those."""
        numbered = enumerate(self.events + self.data_faults, 1)
        return sorted(numbered, key=lambda pair: pair[1].started_at)

    def _row_of(
        self, values: Mapping[str, Any] | Sequence[float] | F64
    ) -> tuple[F64, Flags | None]:
        if hasattr(values, "keys"):
            named = dict(values)
            return self._columns.rows(list(named), [list(named.values())])
        columns = self.bundle.manifest.columns
        if len(values) != len(columns):
            raise InputError(
                f"got {len(values)} values for {len(columns)} columns; give them by name"
            )
        return self._columns.rows(columns, [list(values)])

    def _align(
        self, stamps: list[int], values: F64, given: Flags | None, now: int, *, flush: bool
    ) -> tuple[Aligned, Step]:
        aligner = Aligner(self._rules, self._pending, self._pipeline.last_tick(self._state), now)
        aligner.take(stamps, values, given)
        aligned = aligner.finish(flush=flush)
        step = self._step(Ticks.of(aligned.times, aligned.values, aligned.held))
        self._pending = aligned.pending
        return aligned, step

    def _step(self, ticks: Ticks, arrival: int = 0) -> Step:
        step = self._pipeline.step([self._state], ticks, arrival, [self._policy])
        self._state = step.states[0]
        for change in step.changes[0]:
            event = change.event
            known = self.events if event.kind in OF_THE_PROCESS else self.data_faults
            if change.kind == "opened":
                known.append(event)
            elif event.number:
                known[event.number - 1] = event
            else:
                newest = next(n for n in reversed(range(len(known))) if known[n].kind == event.kind)
                known[newest] = event
        return step

    def _details(self, step: Step) -> dict[str, F32]:
        columns = () if step.details is None else step.details.T
        return dict(zip(self.bundle.manifest.details, columns, strict=True))

    def _result(self, step: Step, tick: int) -> Result:
        results = step.results
        names = self._pipeline.names
        scored = results.status[tick] == Status.SCORED
        number = results.event[tick]
        details = self._details(step) if scored else {}
        return Result(
            timestamp=times.to_datetime(int(results.times[tick])),
            status=STATUS_NAMES[results.status[tick]],
            score=float(results.score[tick]) if scored else None,
            threshold=float(results.threshold[tick]) if scored else None,
            alarm=bool(results.alarm[tick]),
            sensors=tuple(names[sensor] for sensor in results.suspects[tick] if sensor >= 0),
            held_back=HELD_NAMES[results.held[tick]],
            event=self.events[number - 1] if number else None,
            details={name: float(column[tick]) for name, column in details.items()},
        )

    def _frame(self, step: Step) -> pl.DataFrame:
        results = step.results
        details = self._details(step).items()
        names = pl.Series([*self._pipeline.names, None], dtype=pl.String)  # -1 takes the last
        suspects = [names.gather(column % len(names)) for column in results.suspects.T]
        return pl.select(
            timestamp=timestamp_column(results.times),
            status=pl.Series(STATUS_NAMES).gather(results.status),
            score=pl.Series(results.score, nan_to_null=True),
            threshold=pl.Series(results.threshold, nan_to_null=True),
            alarm=pl.Series(results.alarm),
            sensors=pl.concat_str(map(pl.lit, suspects), separator="|", ignore_nulls=True),
            held_back=pl.Series(HELD_NAMES, dtype=pl.String).gather(results.held),
        ).with_columns(
            *(pl.Series(name, each, pl.Float64, nan_to_null=True) for name, each in details),
            event=pl.Series(results.event).replace(0, None),
        )


def _without_tick(time: int, status: Status) -> Result:
    """For a reading whose tick is not complete, or that came too late for it."""
    return Result(
        timestamp=times.to_datetime(time),
        status=STATUS_NAMES[status],
        score=None,
        threshold=None,
        alarm=False,
        sensors=(),
        held_back=None,
        event=None,
    )
