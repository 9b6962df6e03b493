"""What each kind of destination provides. A sender only says whether a failure can be retried."""

import random
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, TypeAlias

import orjson

from tickwatch_service.events import alerts
from tickwatch_service.store.events import Document

LONGEST_WAIT = 120
"""In first waits."""

Note: TypeAlias = Callable[[str], Awaitable[None]]
"""Records a failure of a sender's background work, or with no text that it works."""


class Alert(NamedTuple):
    body: bytes
    content: Document

    @classmethod
    def of(cls, stored: bytes) -> Self:
        body = alerts.read(stored)
        return cls(body, orjson.loads(body))

    @property
    def event(self) -> Document:
        event: Document = self.content["data"]
        return event


@dataclass
class Failure(Exception):
    reason: str
    """Shown to anyone who may read, so it holds no secret and no URL."""
    final: bool = False
    """The destination works, and will never take this alert."""
    wait: float = 0
    """Seconds that it has asked for."""


class Sender(Protocol):
    """Making one checks its settings, and connects to nothing."""

    def running(self, note: Note) -> AbstractAsyncContextManager[None]: ...

    async def send(self, alert: Alert) -> None: ...


def backoff(first: float, failures: int) -> float:
    """Seconds to wait: doubled for each failure up to a limit, with jitter."""
    doubled = 1 << min(failures, 20)
    return first * min(doubled, LONGEST_WAIT) * random.uniform(0.75, 1)
