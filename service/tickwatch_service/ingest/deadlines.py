"""What must happen though nothing arrives: a tick's grace runs out, or a stream has gone silent.

Each shard has a sorted set of when to check which stream. A tick does not move its stream's entry
on; the check does, so a busy stream costs one small write in each period of silence allowed.
"""

from typing import NamedTuple

from tickwatch.events import Change, Event
from tickwatch.times import to_datetime
from tickwatch_service.events import alerts
from tickwatch_service.store import keys
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Effect, call


class Review(NamedTuple):
    stream: Stream
    effects: list[Effect]
    changes: list[Change]


def schedule_check(stream: str, time: int, *, unless_sooner: bool = True) -> Effect:
    key = keys.due(keys.shard_of(stream))
    millisecond = str(time // 1000 + 1)
    if unless_sooner:
        return call("ZADD", key, "LT", millisecond, stream)
    return call("ZADD", key, millisecond, stream)


def cancel_check(stream: str) -> Effect:
    return call("ZREM", keys.due(keys.shard_of(stream)), stream)


def review(
    before: Stream,
    after: Stream,
    *,
    tick_due: int | None,
    silence_allowed: int,
    is_check: bool,
    now: int,
    awake_since: int,
) -> Review:
    """Open or close the stream's event of silence, and schedule its next check.

    `tick_due` is when its oldest open tick must close. A `silence_allowed` of 0 is no limit.
    `is_check` says that this is the scheduled check itself.
    """
    silent_at = None
    if silence_allowed and after.heard:
        silent_at = max(after.heard, awake_since) + silence_allowed

    changes = []
    if after.silent:
        heard_again = after.heard != before.heard
        if heard_again or not silence_allowed:
            changes.append(_silence(started=after.silent, ended=max(now, after.silent)))
            after = after._replace(silent=0)
    elif silent_at and silent_at <= now:
        changes.append(_silence(started=now, ended=None))
        after = after._replace(silent=now)

    after, effects = alerts.of_changes(after, changes)
    effects += _next_check(after, tick_due, silent_at, is_check=is_check)
    return Review(after, effects, changes)


def _next_check(
    stream: Stream, tick_due: int | None, silent_at: int | None, *, is_check: bool
) -> list[Effect]:
    """Only the check itself may put the next one off, or cancel it."""
    due = []
    if tick_due:
        due.append(tick_due)
    if silent_at and not stream.silent:
        due.append(silent_at)
    if due:
        return [schedule_check(stream.id, min(due), unless_sooner=not is_check)]
    return [cancel_check(stream.id)] if is_check else []


def _silence(started: int, ended: int | None) -> Change:
    event = Event(
        number=0,
        started_at=to_datetime(started),
        ended_at=to_datetime(ended) if ended else None,
        severity="medium",
        peak_score=None,
        sensors=(),
        close_reason="recovered" if ended else None,
        kind="silent",
    )
    return Change("closed" if ended else "opened", event, ended or started)
