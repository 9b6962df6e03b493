"""The results that answer readings, as the API gives them."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

from tickwatch.arrays import F32
from tickwatch.detection.alarms import HELD_NAMES
from tickwatch.detection.clock import STATUS_NAMES, Status
from tickwatch.detection.judging import Results
from tickwatch.times import format_time, format_times
from tickwatch_service.names import event_id
from tickwatch_service.store.streams import Stream

Answer: TypeAlias = list[dict[str, Any]]
"""One result for each reading of a request."""


def describe(results: Results, streams: list[Stream], names: list[str]) -> Answer:
    """The results as the API gives them. `streams` has the stream of each tick."""
    rows = zip(
        format_times(results.times),
        results.status.tolist(),
        results.score.round(6).tolist(),
        results.threshold.round(6).tolist(),
        results.held.tolist(),
        results.alarm.tolist(),
        _event_ids(results, streams),
        results.suspects.tolist(),
        strict=True,
    )
    return [
        {
            "timestamp": time,
            "status": STATUS_NAMES[status],
            "score": None if math.isnan(score) else score,
            "threshold": None if math.isnan(threshold) else threshold,
            "alarm": alarm,
            "event_id": event,
            "sensors": [names[sensor] for sensor in suspects if sensor >= 0] if alarm else [],
            "held_back": HELD_NAMES[held],
        }
        for time, status, score, threshold, held, alarm, event, suspects in rows
    ]


def _event_ids(results: Results, streams: list[Stream]) -> list[str | None]:
    """Of the newest open anomaly or drift at each tick."""
    ids: list[str | None] = [None] * len(streams)
    for tick in results.event.nonzero()[0].tolist():
        stream = streams[tick]
        kind = "drift" if results.event_is_drift[tick] else "anomaly"
        started_at = int(results.event_started_at[tick])
        ids[tick] = event_id(stream.id, stream.binding.incarnation, started_at, kind)
    return ids


def add_details(results: Answer, names: Sequence[str], details: F32) -> None:
    """What a network says of each tick that it scored. `details` is [ticks, names]."""
    for result, row in zip(results, details.tolist(), strict=True):
        if result["score"] is not None:
            result["details"] = dict(zip(names, row, strict=True))


def unscored(time: int, status: Status) -> dict[str, Any]:
    """The result of a reading that has no tick."""
    return {
        "timestamp": format_time(time),
        "status": STATUS_NAMES[status],
        "score": None,
        "threshold": None,
        "event_id": None,
        "held_back": None,
        "alarm": False,
        "sensors": [],
    }
