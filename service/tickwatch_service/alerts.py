"""Events as they are stored, and the CloudEvents that announce their changes."""

import orjson

from tickwatch.events import Change
from tickwatch.times import format_time, parse_time
from tickwatch_service.names import event_id
from tickwatch_service.store.events import Document
from tickwatch_service.store.jobs import Feedback
from tickwatch_service.store.streams import Effect, Stream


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
    return _write(event, change.kind, change.at)


def of_closing(event: Document, at: int, reason: str) -> Effect:
    """For an event that is ended from outside, with its stream still in alarm."""
    closed = event | {"state": "closed", "ended_at": format_time(at), "close_reason": reason}
    return _write(closed, "closed", at)


def of_verdict(event: Document, feedback: Feedback) -> Effect:
    return _write(event | {"verdict": feedback.verdict}, "updated", parse_time(feedback.at))


def _write(event: Document, kind: str, at: int) -> Effect:
    event = {name: value for name, value in event.items() if name != "feedback"}  # stored apart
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
        orjson.dumps(event).decode(),
        "" if kind == "refreshed" else orjson.dumps(alert).decode(),
    )
