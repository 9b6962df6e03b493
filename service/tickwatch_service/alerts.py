"""Events as they are stored, and the CloudEvents that announce their changes."""

import orjson

from tickwatch.events import Change
from tickwatch.times import format_time, parse_time
from tickwatch_service.names import event_id
from tickwatch_service.store.events import Document
from tickwatch_service.store.streams import EventWrite, Stream


def of_change(stream: Stream, change: Change) -> EventWrite:
    binding = stream.binding
    event = {
        "id": event_id(stream.id, binding.incarnation, parse_time(change.event.started_at)),
        "stream": stream.id,
        **change.event.to_json(),
        "close_reason": "recovered" if change.kind == "closed" else None,
        "model": binding.model,
        "version": binding.version,
    }
    return _write(event, change.kind, change.at)


def of_closing(event: Document, at: int, reason: str) -> EventWrite:
    """For an event that is ended from outside, with its stream still in alarm."""
    closed = event | {"state": "closed", "ended_at": format_time(at), "close_reason": reason}
    return _write(closed, "closed", at)


def _write(event: Document, kind: str, at: int) -> EventWrite:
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
    return EventWrite(
        event["id"],
        event["state"] == "open",
        orjson.dumps(event).decode(),
        "" if kind == "refreshed" else orjson.dumps(alert).decode(),
    )
