"""An event is one alarm from start to end, with the sensors behind it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, TypeAlias

from tickwatch.arrays import F32
from tickwatch.times import format_time, parse_time

Severity: TypeAlias = Literal["low", "medium", "high"]
SEVERITIES: tuple[Severity, ...] = ("low", "medium", "high")
Kind: TypeAlias = Literal["anomaly", "missing", "frozen", "silent"]
"""An anomaly is of the process. The others are faults of the data."""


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
class Event:
    number: int
    """Counts the anomalies of one stream, from 1. A fault of the data has 0."""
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
        }


@dataclass(frozen=True)
class Change:
    """What a step did to an event. `refreshed` is a change too small to tell subscribers of."""

    kind: Literal["opened", "updated", "refreshed", "closed"]
    event: Event
    at: int
    """The time of the tick that made the change."""
