"""The data of a chart: scores against the threshold, and sensors against what was expected."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from tickwatch.arrays import F64, I64, Flags
from tickwatch.bundle.manifest import Manifest, Sensor
from tickwatch.detection.pipeline import Pipeline
from tickwatch.diagnosis.traces import Trace, trace
from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.events import OF_THE_PROCESS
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
    standing: bool
    start: float
    end: float | None


class Chart(BaseModel):
    times: list[float] = Field(description="In epoch milliseconds, as are those of the events")
    score: list[float | None]
    threshold: list[float | None]
    events: list[Period]
    sensors: list[SensorChart]
    units: dict[str, str] = Field(description="Of all sensors that have one, charted or not")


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
    others: Sequence[Document] = (),
) -> Chart:
    """The ticks before `first` only fill the window. With no `names` it shows the suspects of
    `events`, which are newest first, and then other sensors. `others` are only marked."""
    manifest = pipeline.manifest
    shown = stretch.cut(slice(first, None))
    events = overlapping(events, shown.times)
    if names is None:
        names = _usual_sensors(manifest.names, events)
    _check_names(names, manifest)
    traces = _traces(pipeline, stretch, events, names)
    return Chart(
        times=(shown.times / 1000).tolist(),
        score=plain(shown.score, 4),
        threshold=plain(shown.threshold, 4),
        events=_periods([*events, *others], shown.times),
        sensors=[
            _sensor_chart(manifest.sensors[manifest.names.index(name)], traces[name], first)
            for name in names
        ],
        units=_units(manifest),
    )


def drift_chart(
    manifest: Manifest,
    drift: Document,
    others: Sequence[Document],
    names: Sequence[str] | None = None,
) -> Chart:
    """A drift's course: means over stretches of time, and what they would be without the drift."""
    courses = {trend["name"]: trend["course"] for trend in drift["drift"]["trends"]}
    courses = {name: course for name, course in courses.items() if course}
    for name in names or ():
        if name not in courses:
            raise InputError(
                f"the drift has no course of {quoted(name)}; {suggestion(name, list(courses))}"
            )
    points = next(iter(courses.values()))  # every course has the same times
    times = np.array([parse_time(point["at"]) for point in points])
    units = _units(manifest)
    return Chart(
        times=(times / 1000).tolist(),
        score=[None] * len(times),
        threshold=[None] * len(times),
        events=[_period(drift), *_periods([e for e in others if e["id"] != drift["id"]], times)],
        sensors=[
            SensorChart(
                name=name,
                unit=units.get(name, ""),
                observed=[point["value"] for point in courses[name]],
                expected=[point["value"] - point["change"] for point in courses[name]],
                margin=None,
            )
            for name in names or courses
        ],
        units=units,
    )


def overlapping(events: Sequence[Document], times: I64) -> list[Document]:
    """Those that were open at any time from the first of `times` to the last."""
    if not len(times):
        return []
    spans = zip(events, map(_span, events), strict=True)
    return [event for event, (start, end) in spans if start <= times[-1] and end >= times[0]]


def _check_names(names: Sequence[str], manifest: Manifest) -> None:
    for name in names:
        if name not in manifest.names:
            raise InputError(
                f"the model has no sensor {quoted(name)}; {suggestion(name, manifest.names)}"
            )


def _usual_sensors(names: Sequence[str], events: Sequence[Document]) -> list[str]:
    """The first suspect of each open event, then the suspects of the newest, then the rest."""
    events = [event for event in events if event["kind"] in OF_THE_PROCESS]
    leading = _first_suspects([event for event in events if event["state"] == "open"])
    of_newest = [suspect["name"] for event in events[:1] for suspect in event["sensors"]]
    known = (name for name in [*leading, *of_newest, *names] if name in names)
    return list(dict.fromkeys(known))[:USUAL_SENSORS]


def _traces(
    pipeline: Pipeline, stretch: Stretch, events: Sequence[Document], names: Sequence[str]
) -> dict[str, Trace]:
    """Each sensor in the view that shows its part in the newest anomaly. The first suspect of
    another open event is shown by the open events, or its lasting change might look normal."""
    newest = [event for event in events if event["kind"] == "anomaly"][:1]
    still_open = [e for e in events if e["kind"] in OF_THE_PROCESS and e["state"] == "open"]
    lasting = set(_first_suspects(still_open)) - set(_first_suspects(newest))
    found: dict[str, Trace] = {}
    for group, shown_by in (
        ([name for name in names if name not in lasting], newest),
        ([name for name in names if name in lasting], still_open),
    ):
        if group:
            sensors = [pipeline.names.index(name) for name in group]
            during = _during(stretch.times, shown_by)
            traces = trace(pipeline, stretch.times, stretch.values, during, sensors)
            found.update(zip(group, traces, strict=True))
    return found


def _first_suspects(events: Sequence[Document]) -> list[str]:
    return [suspect["name"] for event in events for suspect in event["sensors"][:1]]


def _units(manifest: Manifest) -> dict[str, str]:
    return {sensor.name: sensor.unit for sensor in manifest.sensors if sensor.unit}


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


def _periods(events: Sequence[Document], times: I64) -> list[Period]:
    once_each = {event["id"]: event for event in overlapping(events, times)}
    return [_period(event) for event in once_each.values()]


def _period(event: Document) -> Period:
    start, end = _span(event)
    return Period(
        id=event["id"],
        kind=event["kind"],
        severity=event["severity"],
        standing=event["standing"],
        start=start / 1000,
        end=None if end == END_OF_TIME else end / 1000,
    )
