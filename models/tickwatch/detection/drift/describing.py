"""A drift as an event, in the user's names and units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tickwatch.arrays import F64, I64
from tickwatch.detection import parameters, suspects
from tickwatch.detection.drift import blocks, trends
from tickwatch.detection.drift.errors import Errors
from tickwatch.detection.state import Stream
from tickwatch.detection.windows import Preparation
from tickwatch.events import SEVERITIES, Drift, Event, Point, Suspect, Trend
from tickwatch.settings import Limit
from tickwatch.times import DAY, SECOND, to_datetime


def members(stream: Stream, number: int) -> list[int]:
    found: list[int] = (stream.drifting["number"] == number).nonzero()[0].tolist()
    return found


def drifting_alone(stream: Stream) -> list[int]:
    found: list[int] = stream.drifting["alone"].nonzero()[0].tolist()
    return found


@dataclass(frozen=True)
class Describer:
    names: list[str]
    preparation: Preparation
    errors: Errors

    def event(self, stream: Stream, number: int, limits: Mapping[str, Limit]) -> Event:
        sensors = members(stream, number)
        about = stream.drifting[sensors[0]]
        used = np.arange(blocks.BLOCKS - 1, blocks.FILLING, -1)  # oldest first
        used = used[stream.blocks["ticks"][used] > 0]
        means = blocks.loaded(stream.past[used])

        if about["alone"]:
            alone = drifting_alone(stream)
            errors = self.errors.fit(means[:, blocks.PAST_DEVIATIONS :], alone)
            changes = errors[:, np.searchsorted(alone, sensors)]
            sizes = np.abs(changes[-1]) / self.errors.limits[sensors]
        else:
            changes = means[:, blocks.PAST_LEVEL, sensors].astype(np.float64)
            sizes = stream.means[blocks.NEWEST, blocks.EVIDENCE, sensors].astype(np.float64)

        named = []
        found = []
        for place, index in enumerate((-sizes).argsort(kind="stable")[: suspects.MOST]):
            sensor = sensors[index]
            name = self.names[sensor]
            levels = means[:, blocks.PAST_LEVEL, sensor].astype(np.float64)
            trend = self._trend(stream, used, sensor, levels, changes[:, index], limits.get(name))
            found.append(trend if place < suspects.TOP else _without_course(trend))
            newest = trend.course[-1]
            expected = self.preparation.rounded(sensor, newest.value - newest.change)
            share = round(float(sizes[index] / (sizes.sum() + 1e-12)), 4)
            named.append(Suspect(name, share, newest.value, expected))
        return Event(
            number=number,
            started_at=to_datetime(int(about["started_at"])),
            ended_at=None,
            severity=SEVERITIES[about["severity"]],
            peak_score=round(float(about["peak"]), 4),
            sensors=tuple(named),
            kind="drift",
            drift=Drift("alone" if about["alone"] else "together", tuple(found)),
        )

    def _trend(
        self,
        stream: Stream,
        used: I64,
        sensor: int,
        levels: F64,
        changes: F64,
        limit: Limit | None,
    ) -> Trend:
        """`levels` and `changes` are scaled, with a value for each of the blocks `used`."""
        centre = self.preparation.centre[sensor]
        scale = self.preparation.scale[sensor]
        times = stream.blocks["time"][used]
        ticks = stream.blocks["ticks"][used].astype(np.float64)
        course = trends.Course((times - times[-1]) / DAY, ticks, changes * scale)
        fitted = trends.fit(course)

        values = levels * scale + centre
        lately = course.days >= fitted.onset / 2
        undrifted = np.average((values - course.change)[lately], weights=ticks[lately])
        value = undrifted + fitted.lately.now
        swing = parameters.SWING_SIGMAS * scale
        now = _whole_seconds(times[-1])

        def rounded(value: float) -> float:
            return self.preparation.rounded(sensor, value)

        return Trend(
            name=self.names[sensor],
            change=rounded(fitted.lately.now),
            since=to_datetime(_whole_seconds(times[-1] + fitted.onset * DAY)),
            per_day=float(f"{fitted.lately.slope:.3g}"),
            scatter=round(float(stream.means[blocks.NEWEST, blocks.SCATTER, sensor]), 1),
            approach=trends.approach(fitted, value, swing, limit, now) if limit else None,
            course=tuple(
                Point(to_datetime(_whole_seconds(time)), rounded(mean), rounded(change))
                for time, mean, change in zip(times, values, course.change, strict=True)
            ),
        )


def _without_course(trend: Trend) -> Trend:
    return replace(trend, course=())


def _whole_seconds(time: float) -> int:
    return round(time / SECOND) * SECOND
