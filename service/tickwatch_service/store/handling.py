"""What operators have done about a stream's alarms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

from pydantic import Field

from tickwatch import times
from tickwatch.events import OF_THE_PROCESS, Kind
from tickwatch.settings import Strict
from tickwatch_service.names import kind_of

ActionKind: TypeAlias = Literal[
    "acknowledge",
    "shelve",
    "unshelve",
    "out_of_service",
    "in_service",
    "confirmed",
    "false_alarm",
    "override",
    "new_normal",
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
    """Kept with the stream, because each tick writes its open events afresh.

    What is kept by an event's id is dropped when that event closes.
    """

    acknowledged: dict[str, Action] = Field(default_factory=dict)
    confirmed: list[str] = Field(default_factory=list)
    told: list[str] = Field(default_factory=list)
    """The events that were announced, and so must be followed to their end."""
    shelves: dict[Kind, Action] = Field(default_factory=dict)
    """The newest shelf of each kind, which takes the later events of that kind."""
    shelved: dict[str, Action] = Field(default_factory=dict)
    """The anomalies and drifts that are on a shelf. Others that are open beside them are not."""
    out_of_service: Action | None = None

    def suppression(self, event: str) -> Suppression | None:
        if self.out_of_service:
            return "out_of_service"
        return "shelved" if self.shelf_of(event) else None

    def shelf_of(self, event: str) -> Action | None:
        """Of an open event."""
        kind = kind_of(event)
        return self.shelved.get(event) if kind in OF_THE_PROCESS else self.shelves.get(kind)

    @property
    def all_shelves(self) -> list[Action]:
        every = [*self.shelves.values(), *self.shelved.values()]
        return list(dict.fromkeys(every))

    @property
    def next_unshelving(self) -> int | None:
        return min((times.parse_time(shelf.until) for shelf in self.all_shelves), default=None)

    def changed(self, **changes: object) -> Self:
        return self.model_copy(update=changes)

    def with_confirmed(self, event: str) -> Self:
        return self.changed(confirmed=sorted({*self.confirmed, event}))

    def with_opened(self, event: str) -> Self:
        """A shelf takes an event that follows the shelved one, as a nuisance that comes and goes
        does. One that opens while a shelved event is still open is another fault, and is told."""
        kind = kind_of(event)
        if kind not in OF_THE_PROCESS or kind not in self.shelves:
            return self
        if any(kind_of(other) == kind for other in self.shelved):
            return self
        return self.changed(shelved=self.shelved | {event: self.shelves[kind]})

    def without(self, event: str) -> Self:
        """Once it has closed."""
        if event not in (*self.acknowledged, *self.confirmed, *self.told, *self.shelved):
            return self
        return self.changed(
            acknowledged={id: action for id, action in self.acknowledged.items() if id != event},
            confirmed=[id for id in self.confirmed if id != event],
            told=[id for id in self.told if id != event],
            shelved={id: shelf for id, shelf in self.shelved.items() if id != event},
        )

    def without_events(self) -> Self:
        """Once all have closed."""
        return self.changed(acknowledged={}, confirmed=[], told=[], shelved={})

    def without_shelves(self, has_ended: Callable[[Action], bool]) -> Self:
        shelved = {id: shelf for id, shelf in self.shelved.items() if not has_ended(shelf)}
        shelves = {kind: shelf for kind, shelf in self.shelves.items() if not has_ended(shelf)}
        older = {kind_of(id): shelf for id, shelf in shelved.items()}
        return self.changed(shelves=older | shelves, shelved=shelved)


UNHANDLED = Handling()
