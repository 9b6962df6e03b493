"""What subscribers are told of an anomaly: when it is news, and the event as it then stands."""

from enum import IntEnum

from tickwatch.arrays import Record
from tickwatch.detection import alarms, parameters, suspects
from tickwatch.detection.compiled import compiled
from tickwatch.detection.state import Stream
from tickwatch.detection.windows import Preparation
from tickwatch.events import SEVERITIES, Event, Suspect
from tickwatch.times import to_datetime

LOW, MEDIUM, HIGH = range(len(SEVERITIES))


class News(IntEnum):
    """What a tick did to one layer. Compiled code stops at any, and `news` acts on it."""

    NONE = 0
    OPENED = 1
    UPDATED = 2
    STANDS = 3
    CLOSED = 4
    RELEASED = 5
    """The excursion of a dismissed event has ended."""
    ADOPTED = 6
    """A new normal has been learned."""


@compiled
def news_of(alarm: Record, policy: Record, suspect: int, was_on: bool, was_taken: bool) -> News:
    """Subscribers hear of a higher severity at once, and of a new suspect ever more rarely."""
    if not alarm.on:
        if was_on:
            return News.CLOSED
        return News.RELEASED if was_taken and not alarms.is_taken(alarm) else News.NONE

    severity = _severity(alarm, policy)
    if not was_on:
        alarm.last_suspect = alarm.told_suspect
        _note_told(alarm, severity, suspect)
        return News.OPENED
    due_at = max(parameters.UPDATE_AGE_FACTOR * alarm.told_age, parameters.SOONEST_UPDATE_TICKS)
    if severity > alarm.told_severity or (alarm.age >= due_at and suspect != alarm.told_suspect):
        _note_told(alarm, max(severity, alarm.told_severity), suspect)
        return News.UPDATED
    return News.NONE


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


def anomaly_of(stream: Stream, layer: int, names: list[str], preparation: Preparation) -> Event:
    """The open event of a layer, in the user's names and units."""
    alarm = stream.alarms[layer]
    shares, _, observed, expected = stream.blame[layer].tolist()
    total = sum(shares, 1e-12)
    named = []
    for place, sensor in enumerate(suspects.ranked(stream.blame[layer])):
        share = shares[sensor] / total
        if place < suspects.TOP or share >= parameters.SMALLEST_NAMED_SHARE:
            in_units = preparation.unscaled(sensor, expected[sensor])
            named.append(Suspect(names[sensor], round(share, 4), observed[sensor], in_units))
    return Event(
        number=int(alarm["number"]),
        started_at=to_datetime(int(alarm["started_at"])),
        ended_at=None,
        severity=SEVERITIES[alarm["told_severity"]],
        peak_score=round(float(alarm["peak"]), 4),
        sensors=tuple(named),
        tallies=stream.tallies[layer].copy(),
        standing=bool(layer < stream.overview["standing"]),
    )
