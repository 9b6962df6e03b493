"""An anomaly's circumstances: what else was open, and whether it stands."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tickwatch.diagnosis.wording import Wording, joined
from tickwatch.events import OF_THE_PROCESS
from tickwatch.times import parse_time

ONE = {"anomaly": "an anomaly", "drift": "a drift"}
SEVERAL = {"anomaly": "anomalies", "drift": "drifts"}


def already_open(
    event: Mapping[str, Any], others: Iterable[Mapping[str, Any]]
) -> list[Mapping[str, Any]]:
    """The anomalies and drifts of its stream that were open when it opened, oldest first."""
    start = parse_time(event["started_at"])
    found = {}
    for other in others:
        if other.get("stream") != event.get("stream") or other["kind"] not in OF_THE_PROCESS:
            continue
        had_ended = other["ended_at"] and parse_time(other["ended_at"]) <= start
        if parse_time(other["started_at"]) < start and not had_ended:
            found[other["id"]] = other
    return sorted(found.values(), key=lambda other: parse_time(other["started_at"]))


def opened_during(earlier: Sequence[Mapping[str, Any]], wording: Wording) -> str:
    if not earlier:
        return ""
    counts = Counter((event["kind"], _of_first_suspect(event, wording)) for event in earlier)
    phrases = [
        f"{ONE[kind]}{of}" if count == 1 else f"{count} {SEVERAL[kind]}{of}"
        for (kind, of), count in counts.items()
    ]
    return f"It opened during {joined(phrases)}."


def _of_first_suspect(event: Mapping[str, Any], wording: Wording) -> str:
    return f" of {wording.label(event['sensors'][0]['name'])}" if event["sensors"] else ""


def standing(event: Mapping[str, Any]) -> str:
    if not event.get("standing"):  # an event that release 1 stored has no such field
        return ""
    if event["state"] == "closed":
        return "It lasted so long that it became standing."
    said = "It has lasted so long that it is standing, and no longer counts as an alarm."
    if event.get("verdict") == "confirmed":
        return f"{said} It is a confirmed fault, and closes once that is mended."
    return (
        f"{said} If the plant runs like this from now on, accept it as the new normal. "
        "If it is a fault, it closes once that is mended."
    )
