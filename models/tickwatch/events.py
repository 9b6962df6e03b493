"""An event is one thing that the operator is told, from start to end, with its sensors."""

from dataclasses import dataclass, field, is_dataclass
from datetime import datetime
from typing import Any, Literal, TypeAlias

from tickwatch.arrays import F32
from tickwatch.times import format_time, parse_time

Severity: TypeAlias = Literal["low", "medium", "high"]
SEVERITIES: tuple[Severity, ...] = ("low", "medium", "high")
Kind: TypeAlias = Literal["anomaly", "drift", "missing", "frozen", "silent"]
OF_THE_PROCESS: tuple[Kind, ...] = ("anomaly", "drift")
"""The other kinds are faults of the data."""


@dataclass(frozen=True)
class Suspect:
    """A sensor's part in an event. The values are in its own units, from its worst tick."""

    name: str
    contribution: float
    observed: float | None
    expected: float | None

    def __str__(self) -> str:
        if self.observed is None or self.expected is None:
            return self.name if self.observed is None else f"{self.name} = {self.observed:g}"
        digits = 4
        while (
            digits < 15 and f"{self.observed:.{digits - 1}g}" == f"{self.expected:.{digits - 1}g}"
        ):
            digits += 1
        return f"{self.name} = {self.observed:.{digits}g}, expected {self.expected:.{digits}g}"


@dataclass(frozen=True)
class Approach:
    """When a drifting sensor will reach the limit that its user gave, if it goes on as it has."""

    limit: float
    earliest: datetime
    """By the steepest slope that fits, and at the top of the sensor's ordinary swings."""
    likely: datetime | None
    latest: datetime | None
    """None if it may never get there."""
    reached: bool = False


@dataclass(frozen=True)
class Point:
    """A sensor's mean over a stretch of time, and how much of that was drift."""

    at: datetime
    value: float
    change: float


@dataclass(frozen=True)
class Trend:
    """One sensor's part in a drift, in its own units."""

    name: str
    change: float
    """How far it has moved: from what the others imply if it drifts alone, else from its mean."""
    since: datetime
    """When it began to move, as far as can be told."""
    per_day: float
    """How fast it has been moving lately."""
    scatter: float
    """How many times as widely as in the history it now scatters; 1 if no more widely."""
    approach: Approach | None
    course: tuple[Point, ...] = field(repr=False)
    """Oldest first, in ever shorter stretches. Only an event's first three sensors have one."""


@dataclass(frozen=True)
class Drift:
    pattern: Literal["alone", "together"]
    """`alone`: a sensor has left what the others imply, as with wear. `together`: levels have
    moved with their relations intact, as with the weather."""
    trends: tuple[Trend, ...]
    """In the order of the event's sensors."""


@dataclass(frozen=True)
class Event:
    number: int
    """Counts the anomalies and drifts of one stream, from 1. A fault of the data has 0."""
    started_at: datetime
    ended_at: datetime | None
    severity: Severity
    peak_score: float | None
    sensors: tuple[Suspect, ...]
    """Most suspect first."""
    close_reason: str | None = None
    kind: Kind = "anomaly"
    tallies: F32 | None = field(default=None, compare=False, repr=False)
    """Of an anomaly, for its explanation: see `detection.suspects`."""
    standing: bool = False
    """Whether this anomaly has lasted so long that it no longer keeps the stream in alarm."""
    drift: Drift | None = None

    @property
    def state(self) -> Literal["open", "closed"]:
        return "open" if self.ended_at is None else "closed"

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "state": self.state,
            "started_at": format_time(parse_time(self.started_at)),
            "ended_at": self.ended_at and format_time(parse_time(self.ended_at)),
            "close_reason": self.close_reason,
            "severity": self.severity,
            "peak_score": self.peak_score,
            "sensors": [vars(suspect).copy() for suspect in self.sensors],
            "standing": self.standing,
            "drift": _plain(self.drift),
        }


def _plain(value: Any) -> Any:
    """As JSON has it."""
    if isinstance(value, datetime):
        return format_time(parse_time(value))
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    if is_dataclass(value):
        return {name: _plain(each) for name, each in vars(value).items()}
    return value


@dataclass(frozen=True)
class Change:
    """What a step did to an event. `refreshed` is a change too small to tell subscribers of."""

    kind: Literal["opened", "updated", "refreshed", "closed"]
    event: Event
    at: int
    """The time of the tick that made the change."""
