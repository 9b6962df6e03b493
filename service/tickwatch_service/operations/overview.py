"""Every stream in a few words, worst first: for the overview, the metrics and SCADA."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

from tickwatch.detection.state import summarise
from tickwatch.events import SEVERITIES
from tickwatch_service.events.alerts import AlarmState
from tickwatch_service.store import Store
from tickwatch_service.store.events import Document
from tickwatch_service.store.streams import Binding, Stream

REST = 20
"""A look at all streams is kept this many times as long as it took, which bounds its load."""
LONGEST_REST = 60

_URGENCY: list[AlarmState] = [
    "unacknowledged",
    "acknowledged",
    "returned_unacknowledged",
    "shelved",
    "out_of_service",
    "normal",
]


class Glance(NamedTuple):
    id: str
    binding: Binding
    status: str
    score: float | None
    threshold: float | None
    last_time: int | None
    alarm_state: AlarmState
    events: Sequence[Document]
    """The open ones, worst first."""
    unacknowledged: int

    @property
    def alarm(self) -> bool:
        """Whether an anomaly is open, and is neither shelved nor out of service."""
        return any(e["kind"] == "anomaly" and not e["suppressed"] for e in self.events)

    @property
    def suspects(self) -> list[str]:
        anomalies = (event for event in self.events if event["kind"] == "anomaly")
        return [suspect["name"] for event in anomalies for suspect in event["sensors"][:3]]

    def unknown(self) -> Self:
        """For while Redis is away."""
        return self._replace(status="unknown", score=None, threshold=None)


class Glances:
    def __init__(self, store: Store) -> None:
        self._store, self._looking = store, asyncio.Lock()
        self._kept: list[Glance] = []
        self._until = 0.0

    async def all(self) -> list[Glance]:
        async with self._looking:
            if (started := time.monotonic()) >= self._until:
                self._kept = await self.look()
                self._until = rest_after(started)
            return self._kept

    async def at(self, id: str) -> Glance | None:
        """As it is now."""
        [stream] = await self._store.streams.load([id])
        if stream is None:
            return None
        events = self._store.events
        return glance(stream, await events.open_of(id), await events.awaiting_of(id))

    async def look(self) -> list[Glance]:
        awaiting, events = await self._store.events.awaiting(), defaultdict(list)
        for event in await self._store.events.every("open"):
            events[event["stream"]].append(event)
        found = [
            glance(stream, events.get(stream.id, ()), awaiting.get(stream.id, 0))
            async for streams in self._store.streams.heads()
            for stream in streams
        ]
        return sorted(found, key=_rank)


def rest_after(started: float) -> float:
    """When the next look at all streams may be, after one that has just ended."""
    now = time.monotonic()
    return now + min(REST * (now - started), LONGEST_REST)


def glance(stream: Stream, events: Sequence[Document], unacknowledged: int) -> Glance:
    events, handling = sorted(events, key=_event_rank), stream.handling
    states: list[AlarmState] = [event["alarm_state"] for event in events]
    states += ["returned_unacknowledged" if unacknowledged else "normal"]
    states += ["shelved"] if handling.shelves else []
    worst = "out_of_service" if handling.out_of_service else min(states, key=_URGENCY.index)
    rest = worst, events, unacknowledged
    if stream.binding.learning:
        return Glance(stream.id, stream.binding, "learning", None, None, None, *rest)
    now = summarise(stream.state)
    # The last score of a stream that has gone silent says nothing of the present.
    result = ("silent", None, None) if stream.silent else (now.status, now.score, now.threshold)
    return Glance(stream.id, stream.binding, *result, now.last_time, *rest)


def _event_rank(event: Document) -> tuple[int, int]:
    return _URGENCY.index(event["alarm_state"]), -SEVERITIES.index(event["severity"])


def _rank(glance: Glance) -> tuple[int, int, bool, str]:
    """Not by score, so that rows stay where they are while nothing happens."""
    severity = _event_rank(glance.events[0])[1] if glance.events else 1
    return _URGENCY.index(glance.alarm_state), severity, glance.status == "scored", glance.id
