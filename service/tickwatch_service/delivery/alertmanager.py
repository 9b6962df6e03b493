"""Alertmanager's v2 API. It is told how each event stands now, so a backlog cannot revive one."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from urllib.parse import quote

import orjson

from tickwatch import times
from tickwatch_service.delivery.posting import Poster
from tickwatch_service.delivery.senders import Alert, Failure, Note
from tickwatch_service.events.headlines import headline
from tickwatch_service.settings.destinations import Alertmanager
from tickwatch_service.store.connection import REDIS_ERRORS
from tickwatch_service.store.events import Document, EventStore
from tickwatch_service.tasks import background

AT_ONCE = 64
VALID_FOR = 4
"""In periods between repeats, as Prometheus has it. If they stop, the alert resolves."""
_NAMES = {"anomaly": "TickwatchAnomaly", "drift": "TickwatchDrift"}


class AlertmanagerSender:
    def __init__(self, destination: Alertmanager, events: EventStore) -> None:
        self._destination = destination
        self._events = events
        self._poster = Poster(destination, "/api/v2/alerts")
        self._posting = asyncio.Lock()

    @contextlib.asynccontextmanager
    async def running(self, note: Note) -> AsyncIterator[None]:
        async with self._poster.running(), background(self._repeat(note)):
            yield

    async def send(self, alert: Alert) -> None:
        if alert.event["state"] == "open" or alert.content["type"].endswith("closed"):
            await self._post([alert.event])

    async def _repeat(self, note: Note) -> None:
        while True:
            try:
                events = await self._events.every("open")
                firing = [e for e in events if self._destination.wants(e) and not e["suppressed"]]
                # With none it still posts, so that an Alertmanager that is down shows early.
                if not firing:
                    await self._post([])
                for first in range(0, len(firing), AT_ONCE):
                    await self._post(firing[first : first + AT_ONCE])
                await note("")
            except Failure as failure:
                await note(failure.reason)
            except REDIS_ERRORS:
                pass
            await asyncio.sleep(self._destination.resend_seconds)

    async def _post(self, events: Sequence[Document]) -> None:
        async with self._posting:  # or a repeat could overtake the alert that resolves it
            stored = await self._events.load([event["id"] for event in events])
            current = {event["id"]: event for event in stored}
            alerts = [self._alert(current.get(event["id"], event)) for event in events]
            await self._poster.post(orjson.dumps(alerts), {"Content-Type": "application/json"})

    def _alert(self, event: Document) -> Document:
        destination = self._destination
        now = times.now()
        firing = event["state"] == "open" and not event["suppressed"]
        valid = round(VALID_FOR * destination.resend_seconds * times.SECOND)
        alert = {
            # Severity rises while an event lasts, and another label would make another alert.
            "labels": {
                "alertname": _NAMES.get(event["kind"], "TickwatchDataFault"),
                "stream": event["stream"],
                "kind": event["kind"],
                "event": event["id"],
                **destination.labels,
            },
            "annotations": {
                "summary": headline(event),
                "severity": event["severity"],
                "alarm_state": event["alarm_state"],
                "standing": "true" if event["standing"] else "false",
            },
            "startsAt": times.format_time(min(times.parse_time(event["started_at"]), now)),
            "endsAt": times.format_time(now + valid if firing else now),
        }
        if console := destination.console_url:
            alert["generatorURL"] = f"{console.rstrip('/')}/#/events/{quote(event['id'])}"
        return alert
