"""Events as they are stored, and the CloudEvents that announce their changes."""

from typing import Literal, TypeAlias

import orjson

from tickwatch.events import Change, Suspect
from tickwatch.times import format_time, now, parse_time
from tickwatch_service.names import event_id
from tickwatch_service.store.events import Document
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


def of_change(stream: Stream, change: Change) -> Effect:
    binding = stream.binding
    id = event_id(
        stream.id, binding.incarnation, parse_time(change.event.started_at), change.event.kind
    )
    event = {
        "id": id,
        "stream": stream.id,
        **change.event.to_json(),
        "verdict": "confirmed" if id in binding.confirmed else None,
        "model": binding.model,
        "version": binding.version,
    }
    return _write(handled(event, stream.handling), change.kind, change.at)


def of_closing(event: Document, at: int, reason: str) -> Effect:
    """For an event that is ended from outside, with its stream still in alarm."""
    closed = event | {"state": "closed", "ended_at": format_time(at), "close_reason": reason}
    return _write(closed, "closed", at)


def of_action(event: Document) -> Effect:
    return _write(event, "updated", now())


def handled(event: Document, handling: Handling) -> Document:
    """An open event, with what operators have done about it. It keeps that once it has closed."""
    suppressed = handling.suppression(event["kind"])
    action = handling.acknowledged.get(event["id"])
    return event | {
        "acknowledged": action.model_dump() if action else None,
        "suppressed": suppressed,
        "withheld": suppressed is not None and event["id"] not in handling.told,
    }


def headline(event: Document) -> str:
    """One line, for systems that show text."""
    stream = event["stream"]
    suspects = event["sensors"][:3]
    if event["kind"] == "anomaly":
        return f"Anomaly on {stream}: {'; '.join(str(Suspect(**each)) for each in suspects)}"
    if event["kind"] == "silent":
        return f"No readings from {stream}"
    return f"{event['kind'].capitalize()} on {stream}: {', '.join(s['name'] for s in suspects)}"


def _alarm_state(event: Document) -> AlarmState:
    if event["state"] == "open":
        usual: AlarmState = "acknowledged" if event["acknowledged"] else "unacknowledged"
        return event["suppressed"] or usual
    settled = event["acknowledged"] or event["suppressed"]
    return "normal" if settled else "returned_unacknowledged"


def _write(event: Document, kind: str, at: int) -> Effect:
    event = {name: value for name, value in event.items() if name != "feedback"}  # stored apart
    event["alarm_state"] = _alarm_state(event)
    alert = {
        "specversion": "1.0",
        "id": f"{event['id']}.{kind}.{at:x}",
        "source": f"/v1/streams/{event['stream']}",
        "type": f"tickwatch.event.{kind}",
        "subject": event["id"],
        "time": format_time(at),
        "datacontenttype": "application/json",
        "data": event,
    }
    return (
        "event",
        event["id"],
        event["state"] == "open",
        event["alarm_state"] in AWAITING,
        orjson.dumps(event).decode(),
        "" if kind == "refreshed" else orjson.dumps(alert).decode(),
    )
