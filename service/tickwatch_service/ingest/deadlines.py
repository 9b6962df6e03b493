"""What must happen though nothing arrives: a tick's grace runs out, or a stream has gone silent.

Each shard has a sorted set of when to look at which stream. A tick does not move its stream's entry
on; the look does, so a busy stream costs one small write in each period of silence allowed.
"""

from typing import NamedTuple

from tickwatch.events import Change, Event
from tickwatch.times import to_datetime
from tickwatch_service.events import alerts
from tickwatch_service.store import keys
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Effect, call


class Review(NamedTuple):
    effects: list[Effect]
    changes: list[Change]


def schedule_check(stream: str, time: int, unless_sooner: bool = True) -> Effect:
    return call(
        "ZADD",
        keys.due(keys.shard_of(stream)),
        *["LT"] * unless_sooner,
        str(time // 1000 + 1),
        stream,
    )


def cancel_check(stream: str) -> Effect:
    return call("ZREM", keys.due(keys.shard_of(stream)), stream)


def review(
    before: Stream,
    after: Stream,
    tick_due: int | None,
    limit: int,
    asked: bool,
    now: int,
    awake_since: int,
) -> tuple[Stream, Review]:
    """`limit` is the silence allowed, or 0. `asked` says that this is the look itself."""
    changes = []
    silent_at = max(after.heard, awake_since) + limit if limit and after.heard else None
    if after.silent and (after.heard != before.heard or not limit):
        changes.append(_change(after.silent, ended=max(now, after.silent)))
        after = after._replace(silent=0)
    elif not after.silent and silent_at and silent_at <= now:
        changes.append(_change(now, ended=None))
        after = after._replace(silent=now)

    effects = [alerts.of_change(after, change) for change in changes]
    if due := [time for time in (tick_due, None if after.silent else silent_at) if time]:
        effects.append(schedule_check(after.id, min(due), unless_sooner=not asked))
    elif asked:
        effects.append(cancel_check(after.id))
    return after, Review(effects, changes)


def _change(started: int, ended: int | None) -> Change:
    period = to_datetime(started), to_datetime(ended) if ended else None
    event = Event(0, *period, "medium", None, (), "recovered" if ended else None, "silent")
    return Change("closed" if ended else "opened", event, ended or started)
