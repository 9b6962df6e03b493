"""The route for forecasts."""

import asyncio
import math
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from tickwatch.arrays import F64
from tickwatch.forecasting import USUAL_LEVEL, forecast
from tickwatch.times import format_times
from tickwatch_service.api.callers import needs
from tickwatch_service.operations.streams import require_trained
from tickwatch_service.service import Service


class SensorForecast(BaseModel):
    name: str
    unit: str
    reliable_steps: int = Field(description="For which it is clearly better than the mean")
    value: list[float]
    low: list[float]
    high: list[float]


class Forecast(BaseModel):
    timestamps: list[str]
    level: int
    coverage: float = Field(description="The share of held-out values that such intervals held")
    sensors: list[SensorForecast]


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["streams"], dependencies=[needs("read")])

    @router.get("/streams/{id}/forecast")
    async def forecast_stream(
        id: str,
        *,
        steps: Annotated[int | None, Query(description="By default the model's horizon")] = None,
        level: Annotated[int, Query(description="50, 80, 90 or 95 percent")] = USUAL_LEVEL,
        reliable: Annotated[bool, Query(description="End each at its reliable steps")] = False,
    ) -> Forecast:
        """The ticks after the stream's last, in each sensor's own units."""
        stream = require_trained(await service.streams.get(id))
        pipeline = (await service.models.load(stream.binding)).pipeline
        found = await asyncio.to_thread(
            forecast, pipeline, stream.state, steps, level, reliable=reliable
        )
        sensors = [
            SensorForecast(
                name=sensor.name,
                unit=sensor.unit,
                reliable_steps=found.reliable[number],
                value=_known(found.value[:, number]),
                low=_known(found.low[:, number]),
                high=_known(found.high[:, number]),
            )
            for number, sensor in enumerate(pipeline.manifest.sensors[: len(found.names)])
        ]
        stamps = format_times(found.times)
        return Forecast(timestamps=stamps, level=level, coverage=found.coverage, sensors=sensors)

    return router


def _known(values: F64) -> list[float]:
    return [value for value in values if not math.isnan(value)]
