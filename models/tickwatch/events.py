"""An event is one alarm from start to end, with the sensors behind it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, TypeAlias

from tickwatch.times import format_time, parse_time

Severity: TypeAlias = Literal["low", "medium", "high"]
SEVERITIES: tuple[Severity, ...] = ("low", "medium", "high")


@dataclass(frozen=True)
class Suspect:
    """A sensor's part in an event. The values are in its own units, from its worst tick."""

    name: str
    contribution: float
    observed: float
    expected: float

    def __str__(self) -> str:
        digits = 4
        while (
            digits < 15 and f"{self.observed:.{digits - 1}g}" == f"{self.expected:.{digits - 1}g}"
        ):
            digits += 1
        return f"{self.name} = {self.observed:.{digits}g}, expected {self.expected:.{digits}g}"


@dataclass(frozen=True)
class Event:
    number: int
    """Counts the events of one stream, from 1."""
    started_at: datetime
    ended_at: datetime | None
    severity: Severity
    peak_score: float
    sensors: tuple[Suspect, ...]
    """Most suspect first."""
    close_reason: str | None = None

    @property
    def state(self) -> Literal["open", "closed"]:
        return "open" if self.ended_at is None else "closed"

    def to_json(self) -> dict[str, Any]:
        return {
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
