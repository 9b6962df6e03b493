"""Routes for the data of charts."""

import asyncio
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query

from tickwatch.errors import quoted
from tickwatch.times import parse_time
from tickwatch_service.api.callers import needs
from tickwatch_service.errors import NotFound
from tickwatch_service.events.charts import Chart, Stretch, chart, drift_chart, overlapping
from tickwatch_service.events.episodes import LEAD, Recorder
from tickwatch_service.names import event_id, start_of
from tickwatch_service.operations.streams import require_trained
from tickwatch_service.service import Service
from tickwatch_service.store import Store, keys
from tickwatch_service.store.events import Document

AFTER = 24
"""Ticks that an event's chart goes on after its end, while the stream's history has them."""
MOST_MARKED = 100
"""Events on one chart, besides those that are open."""

Sensors = Annotated[
    list[str] | None, Query(max_length=64, description="By default six, the suspects first")
]


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["charts"], dependencies=[needs("read")])
    store = service.store

    @router.get("/streams/{id}/chart")
    async def chart_stream(
        id: str, sensor: Sensors = None, ticks: Annotated[int, Query(ge=1, le=10_000)] = 600
    ) -> Chart:
        """The stream's last ticks, with what its present version expects of each."""
        stream = require_trained(await service.streams.get(id))
        loaded = await service.models.load(stream.binding)
        size = (ticks + loaded.pipeline.manifest.window) * loaded.recorder.row_bytes
        [stored] = await store.streams.tails({id: size})
        stretch = loaded.recorder.stretch(stored)
        events = await _events_of(store, id)
        first = max(len(stretch.times) - ticks, 0)
        return await asyncio.to_thread(chart, loaded.pipeline, stretch, events, sensor, first)

    @router.get("/events/{id}/chart")
    async def chart_event(id: str, sensor: Sensors = None) -> Chart:
        """The ticks around an anomaly's onset, with what the version that found it expected.
        Of a drift, its course."""
        event = await store.events.get(id)
        if event["kind"] == "drift":
            return await _chart_drift(service, event, sensor)
        return await _chart_onset(service, event, sensor)

    return router


async def _chart_drift(service: Service, drift: Document, names: list[str] | None) -> Chart:
    loaded = await service.models.load_for_event(drift)
    until = parse_time(drift["ended_at"]) if drift["ended_at"] else None
    others = await _events_of(service.store, drift["stream"], until)
    return drift_chart(loaded.pipeline.manifest, drift, others, names)


async def _chart_onset(service: Service, event: Document, names: list[str] | None) -> Chart:
    store = service.store
    id = event["id"]
    if not (stored := await store.events.episode(keys.episode(id))):
        raise NotFound(
            f"there are no readings of event {quoted(id)}; "
            "they are kept for anomalies, for keep_episode_days"
        )
    loaded = await service.models.load_for_event(event)
    [stream] = await store.streams.load([event["stream"]])
    if event["state"] == "closed" and stream and stream.binding.owns(id):
        stored += loaded.recorder.following(stored, await store.streams.history(stream.id), AFTER)
    stretch = loaded.recorder.stretch(stored)
    others = await _events_of(store, event["stream"], int(stretch.times[-1]))
    newer = [other for other in overlapping(others, stretch.times) if other["id"] > id]
    stretch = await _without_gaps(store, loaded.recorder, stretch, newer)
    first = max(int(stretch.times.searchsorted(start_of(id))) - LEAD, 0)
    return await asyncio.to_thread(chart, loaded.pipeline, stretch, [event], names, first, others)


async def _events_of(store: Store, stream: str, until: int | None = None) -> list[Document]:
    """Newest first: the last that had started by then, and any that is open, however old."""
    cursor = None if until is None else event_id(stream, "", until + 1)
    latest, _ = await store.events.page(stream, None, cursor, MOST_MARKED)
    by_id = {event["id"]: event for event in [*latest, *await store.events.open_of(stream)]}
    return [by_id[id] for id in sorted(by_id, reverse=True)]


async def _without_gaps(
    store: Store, recorder: Recorder, stretch: Stretch, newer: Sequence[Document]
) -> Stretch:
    """While a newer anomaly is open, the ticks go to its episode and not to the older one's."""
    parts = [stretch]
    for event in newer:
        part = recorder.stretch(await store.events.episode(keys.episode(event["id"])))
        parts.append(part.cut(slice(part.times.searchsorted(stretch.times[-1]))))
    joined = Stretch._make(map(np.concatenate, zip(*parts, strict=True)))
    _, in_order = np.unique(joined.times, return_index=True)
    return joined.cut(in_order)
