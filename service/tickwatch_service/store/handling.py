"""What operators have done about a stream's alarms."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from pydantic import Field

from tickwatch import times
from tickwatch.events import Kind
from tickwatch.settings import Strict

ActionKind: TypeAlias = Literal[
    "acknowledge",
    "shelve",
    "unshelve",
    "out_of_service",
    "in_service",
    "confirmed",
    "false_alarm",
    "retrain",
    "adjust",
    "rollback",
    "delete",
]
Suppression: TypeAlias = Literal["shelved", "out_of_service"]


class Action(Strict):
    action: ActionKind
    at: str
    author: str | None
    """As the caller gave it, or else the key's name."""
    key: str | None
    """The name of the caller's key, which the caller cannot choose."""
    note: str | None = None
    event: str | None = None
    until: str | None = None


@dataclass(frozen=True)
class Who:
    author: str | None = None
    key: str | None = None

    def did(
        self,
        kind: ActionKind,
        note: str | None = None,
        event: str | None = None,
        until: int | None = None,
    ) -> Action:
        return Action(
            action=kind,
            at=times.format_time(times.now()),
            author=self.author or self.key or None,
            key=self.key or None,
            note=note,
            event=event,
            until=None if until is None else times.format_time(until),
        )


NOBODY = Who()
"""The service itself, as when a shelf runs out."""


class Handling(Strict):
    """Kept with the stream, because each tick writes its open events afresh."""

    acknowledged: dict[str, Action] = Field(default_factory=dict)
    """By the id of an event that was open at the last action."""
    told: list[str] = Field(default_factory=list)
    """Those of them that were announced, and so must be followed to their end."""
    shelves: dict[Kind, Action] = Field(default_factory=dict)
    out_of_service: Action | None = None

    def suppression(self, kind: Kind) -> Suppression | None:
        if self.out_of_service:
            return "out_of_service"
        return "shelved" if kind in self.shelves else None

    @property
    def next_unshelving(self) -> int | None:
        return min((times.parse_time(shelf.until) for shelf in self.shelves.values()), default=None)


UNHANDLED = Handling()
