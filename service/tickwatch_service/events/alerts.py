"""Events as they are stored, and the CloudEvents that announce their changes."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import orjson

from tickwatch.events import Change, Event
from tickwatch.times import format_time, now, parse_time
from tickwatch_service.events.headlines import headline
from tickwatch_service.names import event_id
from tickwatch_service.store.events import Document, upgraded
from tickwatch_service.store.handling import Handling
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Effect

AlarmState: TypeAlias = Literal[
    "unacknowledged",
    "acknowledged",
    "returned_unacknowledged",
    "normal",
    "shelved",
    "out_of_service",
]
"""Those of ISA-18.2."""
AWAITING: tuple[AlarmState, ...] = ("unacknowledged", "returned_unacknowledged")
RESUMED_AT = "resumed_at"
"""A field for the store alone: the last tick of a dismissal that ended before its excursion did."""


def id_of(stream: Stream, event: Event) -> str:
    return event_id(stream.id, stream.binding.incarnation, parse_time(event.started_at), event.kind)


def of_changes(stream: Stream, changes: Sequence[Change]) -> tuple[Stream, list[Effect]]:
    """The stream's handling follows its events as they open and close."""
    binding = stream.binding
    handling = stream.handling
    effects = []
    for change in changes:
        id = id_of(stream, change.event)
        if change.kind == "opened":
            handling = handling.with_opened(id)
        is_confirmed = id in handling.confirmed or id in binding.confirmed
        event = {
            "id": id,
            "stream": stream.id,
            **change.event.to_json(),
            "verdict": "confirmed" if is_confirmed else None,
            "model": binding.model,
            "version": binding.version,
        }
        effects.append(_write(handled(event, handling), change.kind, change.at))
        if change.kind == "closed":
            handling = handling.without(id)
    return stream._replace(handling=handling), effects


def of_closing(event: Document, at: int, reason: str) -> Effect:
    """For an event that is ended from outside, with its stream still in alarm."""
    closed = event | {"state": "closed", "ended_at": format_time(at), "close_reason": reason}
    return _write(closed, "closed", at)


def of_action(event: Document) -> Effect:
    return _write(event, "updated", now())


def of_resuming(event: Document, at: int) -> Effect:
    return _write(event | {RESUMED_AT: format_time(at)}, "refreshed", at)


def handled(event: Document, handling: Handling) -> Document:
    """An open event, with what operators have done about it. It keeps that once it has closed."""
    suppressed = handling.suppression(event["id"])
    action = handling.acknowledged.get(event["id"])
    return event | {
        "acknowledged": action.model_dump() if action else None,
        "suppressed": suppressed,
        "withheld": suppressed is not None and event["id"] not in handling.told,
    }


def read(stored: bytes) -> bytes:
    """An alert of the log, with the fields that it lacks if it is of format 1."""
    if b'"headline":' in stored:
        return stored
    alert = orjson.loads(stored)
    return orjson.dumps(alert | {"data": _as_told(upgraded(alert["data"]))})


def _as_told(event: Document) -> Document:
    told = {name: value for name, value in event.items() if name != RESUMED_AT}
    return told | {"headline": headline(event)}


def _alarm_state(event: Document) -> AlarmState:
    if event["state"] == "open":
        usual: AlarmState = "acknowledged" if event["acknowledged"] else "unacknowledged"
        return event["suppressed"] or usual
    settled = event["acknowledged"] or event["suppressed"]
    return "normal" if settled else "returned_unacknowledged"


def _write(event: Document, kind: str, at: int) -> Effect:
    event = {name: value for name, value in event.items() if name != "feedback"}  # stored apart
    event["alarm_state"] = _alarm_state(event)
    return (
        "event",
        event["id"],
        event["state"] == "open",
        event["alarm_state"] in AWAITING,
        orjson.dumps(event).decode(),
        "" if kind == "refreshed" else orjson.dumps(_alert(event, kind, at)).decode(),
    )


def _alert(event: Document, kind: str, at: int) -> Document:
    return {
        "specversion": "1.0",
        "id": f"{event['id']}.{kind}.{at:x}",
        "source": f"/v1/streams/{event['stream']}",
        "type": f"tickwatch.event.{kind}",
        "subject": event["id"],
        "time": format_time(at),
        "datacontenttype": "application/json",
        "data": _as_told(event),
    }
