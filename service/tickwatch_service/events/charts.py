"""The data of a chart: scores against the threshold, and sensors against what was expected."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from tickwatch.arrays import F64, I64, Flags
from tickwatch.bundle.manifest import Sensor
from tickwatch.detection.pipeline import Pipeline
from tickwatch.diagnosis.traces import Trace, trace
from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.times import END_OF_TIME, parse_time
from tickwatch_service.store.events import Document

USUAL_SENSORS = 6


class SensorChart(BaseModel):
    name: str
    unit: str
    observed: list[float | None]
    expected: list[float | None]
    margin: float | None = Field(description="How far from the expected value normal running goes")


class Period(BaseModel):
    id: str
    kind: str
    severity: str
    start: float
    end: float | None


class Chart(BaseModel):
    times: list[float] = Field(description="In epoch milliseconds, as are those of the events")
    score: list[float | None]
    threshold: list[float | None]
    events: list[Period]
    sensors: list[SensorChart]


class Stretch(NamedTuple):
    """Ticks of one stream, with their sensors in the model's order."""

    times: I64
    score: F64
    threshold: F64
    values: F64

    def cut(self, ticks: slice | I64) -> "Stretch":
        return Stretch._make(column[ticks] for column in self)


def chart(
    pipeline: Pipeline,
    stretch: Stretch,
    events: Sequence[Document],
    names: Sequence[str] | None = None,
    first: int = 0,
) -> Chart:
    """The ticks before `first` only fill the window. `events` are newest first. With no `names`
    it shows the suspects of the newest anomaly, and then other sensors."""
    times = stretch.times
    manifest = pipeline.manifest
    shown = stretch.cut(slice(first, None))
    since = shown.times[0] if len(shown.times) else END_OF_TIME
    events = [event for event in events if _span(event)[1] >= since]
    anomalies = [event for event in events if event["kind"] == "anomaly"]
    if names is None:
        names = _usual_sensors(manifest.names, anomalies[:1])
    for name in names:
        if name not in manifest.names:
            raise InputError(
                f"the model has no sensor {quoted(name)}; {suggestion(name, manifest.names)}"
            )
    sensors = [manifest.names.index(name) for name in names]
    alarmed = _during(times, anomalies[:1])
    traces = trace(pipeline, times, stretch.values, alarmed, sensors) if sensors else []
    return Chart(
        times=(shown.times / 1000).tolist(),
        score=plain(shown.score, 4),
        threshold=plain(shown.threshold, 4),
        events=[_period(event) for event in events],
        sensors=[
            _sensor_chart(manifest.sensors[sensor], found, first)
            for sensor, found in zip(sensors, traces, strict=True)
        ],
    )


def _usual_sensors(names: Sequence[str], anomalies: Sequence[Document]) -> list[str]:
    suspects = [suspect["name"] for event in anomalies for suspect in event["sensors"]]
    known = (name for name in [*suspects, *names] if name in names)
    return list(dict.fromkeys(known))[:USUAL_SENSORS]


def _sensor_chart(sensor: Sensor, found: Trace, first: int) -> SensorChart:
    digits = 5 - int(np.floor(np.log10(sensor.scale)))  # six significant ones of its scale
    return SensorChart(
        name=sensor.name,
        unit=sensor.unit,
        observed=plain(found.observed[first:], digits),
        expected=plain(found.expected[first:], digits),
        margin=found.margin,
    )


def plain(values: F64, digits: int) -> list[float | None]:
    """For JSON, which has no NaN."""
    rounded = np.round(np.asarray(values, np.float64), digits)
    found: list[float | None] = np.where(
        np.isfinite(rounded), rounded.astype(object), None
    ).tolist()  # type: ignore[call-overload]
    return found


def _span(event: Document) -> tuple[int, int]:
    ended = event["ended_at"]
    return parse_time(event["started_at"]), parse_time(ended) if ended else END_OF_TIME


def _during(times: I64, events: Sequence[Document]) -> Flags:
    during = np.zeros(len(times), np.bool_)
    for start, end in map(_span, events):
        during |= (start <= times) & (times < end)
    return during


def _period(event: Document) -> Period:
    start, end = _span(event)
    return Period(
        id=event["id"],
        kind=event["kind"],
        severity=event["severity"],
        start=start / 1000,
        end=None if end == END_OF_TIME else end / 1000,
    )
