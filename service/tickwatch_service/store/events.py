"""Reading events and the alert log. `Writer.commit` is what writes them."""

import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, cast

import orjson
from redis.asyncio import Redis

from tickwatch.errors import quoted
from tickwatch.events import Kind
from tickwatch_service.errors import NotFound
from tickwatch_service.names import kind_of, stream_of
from tickwatch_service.store import keys

Document: TypeAlias = dict[str, Any]
EventState: TypeAlias = Literal["open", "closed", "unacknowledged"]
Position: TypeAlias = tuple[int, int]
"""The id of an entry in a Redis stream."""

PAGE = 500


def upgraded(event: Document) -> Document:
    """With the fields that format 1 did not have."""
    return event if "drift" in event else event | {"standing": False, "drift": None}


class EventStore:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    async def load(self, ids: Sequence[str]) -> list[Document]:
        """Those of the events that exist, each with its feedback."""
        pipe = self._redis.pipeline(transaction=False)
        for event in ids:
            shard = keys.shard(stream_of(event))
            pipe.hget(shard.events, event)
            pipe.hget(shard.verdicts, event)
        found = await pipe.execute()
        return [
            upgraded(orjson.loads(event)) | {"feedback": orjson.loads(feedback or "null")}
            for event, feedback in zip(found[::2], found[1::2], strict=True)
            if event
        ]

    async def get(self, id: str) -> Document:
        if found := await self.load([id]):
            return found[0]
        raise NotFound(f"there is no event {quoted(id)}; GET /v1/events lists them")

    async def episode(self, key: str, most: int = 0) -> bytes:
        """All of it, or so many bytes from its start. Empty once it has expired."""
        return cast(bytes, await self._redis.getrange(key, 0, most - 1))

    async def page(
        self,
        stream: str | None,
        state: EventState | None,
        cursor: str | None,
        limit: int,
        prefix: str = "",
        kind: Kind | None = None,
    ) -> tuple[list[Document], str | None]:
        """Events, newest first, and the cursor of the next page."""
        if stream is None:
            ids = await self._newest(state, cursor, limit + 1, prefix, kind)
        else:
            ids = await self._newest_of(stream, state, cursor, limit + 1, kind)
        events = await self.load(ids[:limit])
        if state == "open":
            events = [event for event in events if event["state"] == "open"]
        return events, ids[limit - 1] if len(ids) > limit else None

    async def _newest(
        self,
        state: EventState | None,
        cursor: str | None,
        count: int,
        prefix: str,
        kind: Kind | None,
    ) -> list[str]:
        ids: list[str] = []
        step = max(count, 1000) if prefix or kind else count
        while len(ids) < count:
            found = await self._newest_of_all(state, cursor, step)
            if not found:
                break
            ids += [id for id in found if id.startswith(prefix) and kind in (None, kind_of(id))]
            cursor = found[-1]
        return ids[:count]

    async def _newest_of_all(
        self, state: EventState | None, cursor: str | None, count: int
    ) -> list[str]:
        below = f"({_flipped(cursor)}" if cursor else "+"
        pipe = self._redis.pipeline(transaction=False)
        for shard in keys.ALL_SHARDS:
            # Open before closed: an event that closes meanwhile is then found twice, not missed.
            for wanted in [state] if state else ["open", "closed"]:
                pipe.zrevrangebylex(getattr(shard, wanted), below, "-", 0, count)
        members = {member.decode() for found in await pipe.execute() for member in found}
        return [_flipped(member) for member in sorted(members, reverse=True)[:count]]

    async def _newest_of(
        self,
        stream: str,
        state: EventState | None,
        cursor: str | None,
        count: int,
        kind: Kind | None = None,
    ) -> list[str]:
        shard = keys.shard(stream)
        ids: list[str] = []
        token = cursor.partition("~")[2] if cursor else "~"  # which sorts after every token
        below = f"({stream}~{token}"
        while len(ids) < count:
            found = await self._redis.zrevrangebylex(shard.by_stream, below, f"({stream}~", 0, 500)
            batch = [member.decode() for member in cast(list[bytes], found)]
            if not batch:
                break
            below = f"({batch[-1]}"
            if state:
                kept = await self._redis.zmscore(getattr(shard, state), list(map(_flipped, batch)))
                batch = [event for event, at in zip(batch, kept, strict=True) if at is not None]
            ids += [id for id in batch if kind in (None, kind_of(id))]
        return ids[:count]

    async def open_of(self, stream: str) -> list[Document]:
        """Oldest first."""
        events = await self.load(await self.ids_of(stream, "open"))
        return [event for event in events if event["state"] == "open"]

    async def open_by_stream(self) -> defaultdict[str, list[Document]]:
        """The same, of every stream."""
        found = defaultdict(list)
        for event in reversed(await self.every("open")):
            found[event["stream"]].append(event)
        return found

    async def ids_of(self, stream: str, state: EventState | None = None) -> list[str]:
        """Oldest first."""
        return (await self._newest_of(stream, state, None, sys.maxsize))[::-1]

    async def every(self, state: EventState, most: int = sys.maxsize) -> list[Document]:
        events, cursor = await self.page(None, state, None, PAGE)
        while cursor and len(events) < most:
            more, cursor = await self.page(None, state, cursor, PAGE)
            events += more
        return events

    async def awaiting(self) -> dict[str, int]:
        """How many events of each stream await acknowledgement."""
        pipe = self._redis.pipeline(transaction=False)
        for shard in keys.ALL_SHARDS:
            pipe.hgetall(shard.awaiting)
        return {id.decode(): int(n) for counts in await pipe.execute() for id, n in counts.items()}

    async def awaiting_of(self, stream: str) -> int:
        return int(await self._redis.hget(keys.shard(stream).awaiting, stream) or 0)

    async def heads(self) -> list[Position]:
        """Where each shard's alert log ends."""
        pipe = self._redis.pipeline(transaction=False)
        for shard in keys.ALL_SHARDS:
            pipe.xrevrange(shard.alerts, count=1)
        return [position_of(last[0][0]) if last else (0, 0) for last in await pipe.execute()]

    async def trimmed_after(self, shard: int, at: Position) -> bool:
        """Whether the log has lost this entry, and so most likely some after it."""
        log = await self._redis.xinfo_stream(keys.ALL_SHARDS[shard].alerts)
        return bool(
            log["entries-added"] > log["length"] and position_of(log["first-entry"][0]) > at
        )

    async def alerts(
        self, after: Mapping[int, Position], count: int
    ) -> dict[int, list[tuple[Position, bytes]]]:
        """The next alerts of these shards."""
        pipe = self._redis.pipeline(transaction=False)
        for shard, (time, serial) in after.items():
            pipe.xrange(keys.ALL_SHARDS[shard].alerts, f"({time}-{serial}", "+", count)
        return {
            shard: [(position_of(entry), fields[b"alert"]) for entry, fields in entries]
            for shard, entries in zip(after, await pipe.execute(), strict=True)
        }


def _flipped(member: str) -> str:
    """From "stream~token" to "token~stream", or back."""
    left, _, right = member.partition("~")
    return f"{right}~{left}"


def position_of(entry: bytes) -> Position:
    time, serial = entry.split(b"-")
    return int(time), int(serial)
