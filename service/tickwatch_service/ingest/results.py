"""The results that answer readings, as the API gives them."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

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
        streams,
        format_times(results.times),
        results.status.tolist(),
        results.score.round(6).tolist(),
        results.threshold.round(6).tolist(),
        results.held.tolist(),
        np.where(results.alarm, results.episode, -1).tolist(),  # since when it is in alarm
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
