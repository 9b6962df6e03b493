"""A summary of every stream, worst first: for the overview, the metrics and SCADA."""

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple, Self

from tickwatch.detection.summary import summarise
from tickwatch.events import SEVERITIES
from tickwatch_service.events.alerts import AlarmState
from tickwatch_service.store import Store
from tickwatch_service.store.events import Document
from tickwatch_service.store.handling import Handling
from tickwatch_service.store.streams import Binding, Stream

CACHE_FACTOR = 20
"""The summaries are cached this many times as long as they took to read, which bounds the load."""
LONGEST_CACHE_SECONDS = 60

_URGENCY: list[AlarmState] = [
    "unacknowledged",
    "acknowledged",
    "returned_unacknowledged",
    "shelved",
    "out_of_service",
    "normal",
]


class StreamSummary(NamedTuple):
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
        """Whether an anomaly is open, and is not standing, shelved or out of service."""
        return any(not event["suppressed"] for event in self._fresh_anomalies)

    @property
    def suspects(self) -> list[str]:
        each = (suspect for event in self._fresh_anomalies for suspect in event["sensors"][:3])
        return list(dict.fromkeys(suspect["name"] for suspect in each))

    @property
    def standing(self) -> int:
        return sum(event["standing"] for event in self.events)

    @property
    def drifts(self) -> int:
        return sum(event["kind"] == "drift" for event in self.events)

    @property
    def _fresh_anomalies(self) -> list[Document]:
        return [e for e in self.events if e["kind"] == "anomaly" and not e["standing"]]

    def unknown(self) -> Self:
        """For while Redis cannot be reached."""
        return self._replace(status="unknown", score=None, threshold=None)


class Overview:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._refreshing = asyncio.Lock()
        self._cached: list[StreamSummary] = []
        self._cached_until = 0.0

    async def all(self) -> list[StreamSummary]:
        async with self._refreshing:
            started = time.monotonic()
            if started >= self._cached_until:
                self._cached = await self.read_all()
                self._cached_until = next_refresh(started)
            return self._cached

    async def read(self, id: str) -> StreamSummary | None:
        """As it is now."""
        [stream] = await self._store.streams.load([id])
        if stream is None:
            return None
        events = self._store.events
        return summarise_stream(stream, await events.open_of(id), await events.awaiting_of(id))

    async def read_all(self) -> list[StreamSummary]:
        awaiting = await self._store.events.awaiting()
        events = await self._store.events.open_by_stream()
        found = [
            summarise_stream(stream, events.get(stream.id, ()), awaiting.get(stream.id, 0))
            async for streams in self._store.streams.heads()
            for stream in streams
        ]
        return sorted(found, key=_rank)


def next_refresh(started: float) -> float:
    """When all streams may be read again, after a reading of them that has just ended."""
    now = time.monotonic()
    return now + min(CACHE_FACTOR * (now - started), LONGEST_CACHE_SECONDS)


def summarise_stream(
    stream: Stream, events: Sequence[Document], unacknowledged: int
) -> StreamSummary:
    events = sorted(events, key=_event_rank)
    now = None if stream.binding.learning else summarise(stream.state)
    if now is None:
        status = "learning"
    elif stream.silent:
        status = "silent"
    else:
        status = now.status
    # The last score of a stream that has gone silent says nothing of the present.
    current = None if stream.silent else now
    return StreamSummary(
        id=stream.id,
        binding=stream.binding,
        status=status,
        score=current.score if current else None,
        threshold=current.threshold if current else None,
        last_time=now.last_time if now else None,
        alarm_state=_worst_state(stream.handling, events, unacknowledged),
        events=events,
        unacknowledged=unacknowledged,
    )


def _worst_state(handling: Handling, events: Sequence[Document], unacknowledged: int) -> AlarmState:
    if handling.out_of_service:
        return "out_of_service"
    states: list[AlarmState] = [event["alarm_state"] for event in events]
    states.append("returned_unacknowledged" if unacknowledged else "normal")
    if handling.shelves:
        states.append("shelved")
    return min(states, key=_URGENCY.index)


def _is_pressing(event: Document) -> bool:
    """Drifts and standing anomalies last for weeks, and must not bury what is happening now."""
    return not (event["suppressed"] or event["standing"] or event["kind"] == "drift")


def _event_rank(event: Document) -> tuple[bool, int, int]:
    urgency = _URGENCY.index(event["alarm_state"])
    return not _is_pressing(event), urgency, -SEVERITIES.index(event["severity"])


def _rank(summary: StreamSummary) -> tuple[bool, int, int, bool, str]:
    """Not by score, so that rows stay where they are while nothing happens."""
    can_wait, urgency, severity = _event_rank(summary.events[0]) if summary.events else (True, 0, 1)
    if can_wait:
        urgency = _URGENCY.index(summary.alarm_state)
    return can_wait, urgency, severity, summary.status == "scored", summary.id
