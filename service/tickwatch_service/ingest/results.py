"""The results that answer readings, as the API gives them."""

import math
from typing import Any, TypeAlias

import numpy as np

from tickwatch.detection.alarms import HELD_NAMES
from tickwatch.detection.clock import STATUS_NAMES, Status
from tickwatch.detection.judging import Results
from tickwatch.times import format_time, format_times
from tickwatch_service.names import event_id
from tickwatch_service.store.streams import Stream

Answer: TypeAlias = list[dict[str, Any]]
"""One result for each reading of a request."""


def describe(results: Results, streams: list[Stream], names: list[str]) -> list[dict[str, Any]]:
    """The results as the API gives them. `streams` has the stream of each tick."""
    rows = zip(
        streams,
        format_times(results.times),
        results.status.tolist(),
        results.score.round(6).tolist(),
        results.threshold.round(6).tolist(),
        results.held.tolist(),
        np.where(results.alarm, results.episode, -1).tolist(),
        results.suspects.tolist(),
        strict=True,
    )
    return [
        {
            "timestamp": time,
            "status": STATUS_NAMES[status],
            "score": None if math.isnan(score) else score,
            "threshold": None if math.isnan(threshold) else threshold,
            "alarm": since >= 0,
            "event_id": event_id(stream.id, stream.binding.incarnation, since)
            if since >= 0
            else None,
            "sensors": [names[sensor] for sensor in suspects if sensor >= 0] if since >= 0 else [],
            "held_back": HELD_NAMES[held],
        }
        for stream, time, status, score, threshold, held, since, suspects in rows
    ]


def unscored(time: int, status: Status) -> dict[str, Any]:
    """The result of a reading that has no tick."""
    nothing = dict.fromkeys(("score", "threshold", "event_id", "held_back"))
    return {
        "timestamp": format_time(time),
        "status": STATUS_NAMES[status],
        **nothing,
        "alarm": False,
        "sensors": [],
    }
