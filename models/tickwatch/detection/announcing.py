"""What subscribers are told of an alarm: when it is news, and the event as it then stands."""

import math
from typing import Literal, NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, I64, Record, Records
from tickwatch.detection import parameters, suspects
from tickwatch.detection.compiled import compiled, copy_rows
from tickwatch.detection.windows import Preparation
from tickwatch.events import SEVERITIES, Change, Event, Suspect
from tickwatch.times import to_datetime

UNCHANGED, OPENED, UPDATED, REFRESHED, CLOSED, STOPPED = range(6)
_KINDS: dict[int, Literal["opened", "updated", "refreshed", "closed"]] = {
    OPENED: "opened",
    UPDATED: "updated",
    REFRESHED: "refreshed",
    CLOSED: "closed",
    STOPPED: "closed",
}
_CLOSE_REASONS = {CLOSED: "recovered", STOPPED: "not_running"}

LOW, MEDIUM, HIGH = range(len(SEVERITIES))

SNAPSHOT = np.dtype(
    [
        ("number", "<i8"),
        ("started_at", "<i8"),
        ("peak", "<f8"),
        ("severity", "<i8"),
        ("sensors", "<i8", (suspects.MOST,)),  # `suspects.NOBODY` past the last
        ("contribution", "<f8", (suspects.MOST,)),
        ("observed", "<f8", (suspects.MOST,)),
        ("expected", "<f8", (suspects.MOST,)),  # scaled
    ]
)


class Changes(NamedTuple):
    """What each tick did to its stream's anomaly."""

    kind: I64  # [T]
    snapshots: Records  # [T], filled in where there is a change
    tallies: F32  # [T, suspects.TALLIES, M], likewise

    @classmethod
    def none(cls, ticks: int, watched: int) -> Self:
        return cls(
            kind=np.zeros(ticks, np.int64),
            snapshots=np.empty(ticks, SNAPSHOT),
            tallies=np.empty((ticks, suspects.TALLIES, watched), np.float32),
        )


@compiled
def change_of(alarm: Record, policy: Record, suspect: int, was_on: bool) -> int:
    """Subscribers hear of a higher severity at once, and of a new suspect ever more rarely."""
    if not alarm.on:
        if not was_on:
            return UNCHANGED
        return STOPPED if alarm.stopped > 0 else CLOSED

    severity = _severity(alarm, policy)
    if not was_on:
        _note_told(alarm, severity, suspect)
        return OPENED
    due_at = max(parameters.UPDATE_AGE_FACTOR * alarm.told_age, parameters.SOONEST_UPDATE_TICKS)
    if severity > alarm.told_severity or (alarm.age >= due_at and suspect != alarm.told_suspect):
        _note_told(alarm, max(severity, alarm.told_severity), suspect)
        return UPDATED
    return UNCHANGED


@compiled
def _severity(alarm: Record, policy: Record) -> int:
    """By the peak, and one higher once the event has lasted."""
    severity = LOW
    if alarm.peak >= parameters.HIGH_SEVERITY_SCORE:
        severity = HIGH
    elif alarm.peak >= parameters.MEDIUM_SEVERITY_SCORE:
        severity = MEDIUM
    if 0 < policy.escalate <= alarm.age:
        severity = min(severity + 1, HIGH)
    return severity


@compiled
def _note_told(alarm: Record, severity: int, suspect: int) -> None:
    alarm.told_age = alarm.age
    alarm.told_severity = severity
    alarm.told_suspect = suspect


@compiled
def record(changes: Changes, tick: int, kind: int, alarm: Record, blame: F64, tallies: F32) -> None:
    """Keep the event as it stands, since later ticks of the same step will change it."""
    changes.kind[tick] = kind
    copy_rows(tallies, changes.tallies[tick])
    snapshot = changes.snapshots[tick]
    snapshot.number = alarm.events
    snapshot.started_at = alarm.started_at
    snapshot.peak = alarm.peak
    snapshot.severity = alarm.told_severity
    suspects.rank(blame, snapshot.sensors[:])
    total = suspects.total(blame[suspects.BLAME])
    for place in range(suspects.MOST):
        sensor = snapshot.sensors[place]
        snapshot.contribution[place] = blame[suspects.BLAME, sensor] / total
        snapshot.observed[place] = blame[suspects.OBSERVED, sensor]
        snapshot.expected[place] = blame[suspects.EXPECTED, sensor]


def change_at(
    changes: Changes, tick: int, time: int, names: list[str], preparation: Preparation
) -> Change:
    """What `record` kept, in the user's names and units."""
    kind = changes.kind[tick]
    number, started_at, peak, severity, *columns = changes.snapshots[tick].item()
    rows = zip(*(column.tolist() for column in columns), strict=True)
    named = []
    for place, (sensor, share, observed, expected) in enumerate(rows):
        if sensor == suspects.NOBODY:
            break
        if place < suspects.TOP or share >= parameters.SMALLEST_NAMED_SHARE:
            in_units = _unscaled(expected, preparation.centre[sensor], preparation.scale[sensor])
            named.append(Suspect(names[sensor], round(share, 4), observed, in_units))

    close_reason = _CLOSE_REASONS.get(kind)
    event = Event(
        number=number,
        started_at=to_datetime(started_at),
        ended_at=to_datetime(time) if close_reason else None,
        severity=SEVERITIES[severity],
        peak_score=round(peak, 4),
        sensors=tuple(named),
        close_reason=close_reason,
        tallies=changes.tallies[tick].copy(),
    )
    return Change(_KINDS[kind], event, time)


def _unscaled(value: float, centre: float, scale: float) -> float:
    """Without the digits that float32 made up."""
    return round(float(value * scale + centre), 4 - math.floor(math.log10(scale)))
