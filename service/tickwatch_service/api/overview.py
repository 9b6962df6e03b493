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
from tickwatch_service.operations.overview import Glance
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
        every = [glance for glance in await service.glances.all() if caller.covers(glance.id)]
        words = search.lower().split()
        found = [
            glance
            for glance in every
            if model in ("", glance.binding.model)
            and version in (0, glance.binding.version)
            and all(word in _text(glance) for word in words)
        ]
        shown = found[offset : offset + limit]
        recent = await _recent(service, shown)
        return Overview(
            streams=[_row(glance, recent.get(glance.id, [])) for glance in shown],
            found=len(found),
            states=Counter(glance.alarm_state for glance in every),
            unacknowledged=sum(glance.unacknowledged for glance in every),
        )

    return router


def _text(glance: Glance) -> str:
    return f"{glance.id} {glance.binding.model} {glance.status} {glance.alarm_state}".lower()


async def _recent(service: Service, glances: Sequence[Glance]) -> dict[str, list[float | None]]:
    widths = await service.models.widths(glance.binding for glance in glances)
    rows = {g.id: row_type(width) for g in glances if (width := widths.get(g.binding.digest))}
    tails = await service.store.streams.tails(
        {id: SPARK_TICKS * row.itemsize for id, row in rows.items()}
    )
    return {
        id: plain(ticks["score"] / ticks["threshold"], 2)
        for (id, row), tail in zip(rows.items(), tails, strict=True)
        if len(tail) % row.itemsize == 0  # or it has been given other sensors meanwhile
        for ticks in [np.frombuffer(tail, row)]
    }


def _row(glance: Glance, recent: list[float | None]) -> Row:
    return Row(
        id=glance.id,
        status=glance.status,
        alarm_state=glance.alarm_state,
        score=glance.score,
        threshold=glance.threshold,
        last_tick_at=None if glance.last_time is None else format_time(glance.last_time),
        model=glance.binding.model or None,
        version=glance.binding.version or None,
        event=schemas.Event.model_validate(glance.events[0]) if glance.events else None,
        unacknowledged=glance.unacknowledged,
        recent=recent,
    )
