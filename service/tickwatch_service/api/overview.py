"""The route that shows all streams at once."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from tickwatch.times import format_time
from tickwatch_service.api import schemas
from tickwatch_service.api.callers import Reader
from tickwatch_service.events.alerts import AlarmState
from tickwatch_service.events.charts import plain
from tickwatch_service.events.episodes import row_type
from tickwatch_service.operations.overview import StreamSummary
from tickwatch_service.service import Service

SPARK_TICKS = 60


class Row(BaseModel):
    id: str
    status: str
    alarm_state: AlarmState
    score: float | None
    threshold: float | None
    last_tick_at: str | None
    model: str | None
    version: int | None
    event: schemas.Event | None = Field(description="The worst that is open")
    standing: int = Field(description="How many of its open anomalies are standing")
    drifts: int = Field(description="How many drifts are open")
    unacknowledged: int
    recent: list[float | None] = Field(description="The last scores, as shares of the threshold")


class Overview(BaseModel):
    streams: list[Row]
    found: int = Field(description="How many streams the query finds")
    states: dict[AlarmState, int] = Field(description="Of all streams, whatever the query")
    unacknowledged: int


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["streams"])

    @router.get("/overview")
    async def overview(
        caller: Reader,
        search: Annotated[str, Query(description="Words in its id, model or status")] = "",
        model: str = "",
        version: int = 0,
        offset: Annotated[int, Query(ge=0)] = 0,
        limit: Annotated[int, Query(ge=0, le=200)] = 50,
    ) -> Overview:
        """Streams, worst first. With many thousands of them it may be some seconds old."""
        every = [summary for summary in await service.overview.all() if caller.covers(summary.id)]
        words = search.lower().split()
        found = [
            summary
            for summary in every
            if model in ("", summary.binding.model)
            and version in (0, summary.binding.version)
            and all(word in _text(summary) for word in words)
        ]
        shown = found[offset : offset + limit]
        recent = await _recent(service, shown)
        return Overview(
            streams=[_row(summary, recent.get(summary.id, [])) for summary in shown],
            found=len(found),
            states=Counter(summary.alarm_state for summary in every),
            unacknowledged=sum(summary.unacknowledged for summary in every),
        )

    return router


def _text(summary: StreamSummary) -> str:
    return f"{summary.id} {summary.binding.model} {summary.status} {summary.alarm_state}".lower()


async def _recent(
    service: Service, summaries: Sequence[StreamSummary]
) -> dict[str, list[float | None]]:
    """The last scores of each stream that has a bundle."""
    row_types = {}
    for summary in summaries:
        if sensors := await service.models.sensor_count(summary.binding):
            row_types[summary.id] = row_type(sensors)
    sizes = {id: SPARK_TICKS * row.itemsize for id, row in row_types.items()}
    tails = await service.store.streams.tails(sizes)

    recent = {}
    for (id, row), tail in zip(row_types.items(), tails, strict=True):
        if len(tail) % row.itemsize == 0:  # or it has been given other sensors meanwhile
            ticks = np.frombuffer(tail, row)
            recent[id] = plain(ticks["score"] / ticks["threshold"], 2)
    return recent


def _row(summary: StreamSummary, recent: list[float | None]) -> Row:
    return Row(
        id=summary.id,
        status=summary.status,
        alarm_state=summary.alarm_state,
        score=summary.score,
        threshold=summary.threshold,
        last_tick_at=None if summary.last_time is None else format_time(summary.last_time),
        model=summary.binding.model or None,
        version=summary.binding.version or None,
        event=schemas.Event.of(summary.events[0]) if summary.events else None,
        standing=summary.standing,
        drifts=summary.drifts,
        unacknowledged=summary.unacknowledged,
        recent=recent,
    )
