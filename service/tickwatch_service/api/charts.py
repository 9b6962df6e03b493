"""Routes for the data of charts."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query

from tickwatch.errors import quoted
from tickwatch_service.api.callers import needs
from tickwatch_service.errors import NotFound
from tickwatch_service.events.charts import Chart, chart
from tickwatch_service.events.episodes import LEAD
from tickwatch_service.names import start_of
from tickwatch_service.operations.streams import require_trained
from tickwatch_service.service import Service
from tickwatch_service.store import keys

AFTER = 24
"""Ticks that an event's chart goes on after its end, while the stream's history has them."""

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
        events, _ = await store.events.page(id, None, None, 100)
        first = max(len(stretch.times) - ticks, 0)
        return await asyncio.to_thread(chart, loaded.pipeline, stretch, events, sensor, first)

    @router.get("/events/{id}/chart")
    async def chart_event(id: str, sensor: Sensors = None) -> Chart:
        """The ticks around an anomaly's onset, with what the version that found it expected."""
        event = await store.events.get(id)
        if not (stored := await store.events.episode(keys.episode(id))):
            raise NotFound(
                f"there are no readings of event {quoted(id)}; "
                "they are kept for anomalies, for keep_episode_days"
            )
        loaded = await service.models.load_for_event(event)
        [stream] = await store.streams.load([event["stream"]])
        if event["state"] == "closed" and stream and stream.binding.owns(id):
            stored += loaded.recorder.following(
                stored, await store.streams.history(stream.id), AFTER
            )
        stretch = loaded.recorder.stretch(stored)
        first = max(int(stretch.times.searchsorted(start_of(id))) - LEAD, 0)
        return await asyncio.to_thread(chart, loaded.pipeline, stretch, [event], sensor, first)

    return router
