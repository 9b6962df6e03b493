"""Earlier events with the same sensors off in the same directions."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from tickwatch.diagnosis.findings import Similar
from tickwatch.times import parse_time

MOST_SIMILAR = 3
LEAST_SIMILARITY = 0.7


def similar(event: Mapping[str, Any], others: Iterable[Mapping[str, Any]]) -> list[Similar]:
    """Those on which someone has had a word come first: they are the ones to learn from."""
    ours = _direction(event)
    found = {}
    for other in others:
        is_earlier = parse_time(other["started_at"]) < parse_time(event["started_at"])
        if not is_earlier or other["kind"] != event["kind"]:
            continue
        theirs = _direction(other)
        similarity = sum(value * theirs.get(name, 0) for name, value in ours.items())
        if similarity >= LEAST_SIMILARITY:
            found[other["id"]] = Similar(
                id=other["id"],
                stream=other.get("stream"),
                started_at=other["started_at"],
                similarity=round(similarity, 3),
                verdict=other.get("verdict"),
                notes=_notes(other),
            )
    ranked = sorted(found.values(), key=lambda s: (not (s.verdict or s.notes), -s.similarity))
    return ranked[:MOST_SIMILAR]


def _notes(event: Mapping[str, Any]) -> list[str]:
    remarks = [event.get(field) or {} for field in ("feedback", "acknowledged")]
    return list(dict.fromkeys(remark["note"] for remark in remarks if remark.get("note")))


def _direction(event: Mapping[str, Any]) -> dict[str, float]:
    """Of length one."""
    length = math.hypot(*(suspect["contribution"] for suspect in event["sensors"])) or 1
    return {
        s["name"]: math.copysign(
            s["contribution"] / length, (s["observed"] or 0) - (s["expected"] or 0)
        )
        for s in event["sensors"]
    }
