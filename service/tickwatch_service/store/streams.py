"""Streams, and reading them. `writes` has the one write that changes them."""

import struct
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, cast

import orjson
from redis.asyncio import Redis

from tickwatch.detection.summary import HEAD_BYTES, summarise
from tickwatch_service.names import event_id
from tickwatch_service.store import keys
from tickwatch_service.store.handling import UNHANDLED, Handling

INTAKE_TIMES = struct.Struct("<qq")
"""`Stream.heard` and `Stream.silent`, which come before `pending` in the stored field `intake`."""

# A script, so that no write comes between the two reads.
_READ = """#!lua flags=no-writes
local stream = redis.call('HMGET', KEYS[1], 'sequence', 'binding', 'intake', 'handling')
return {stream[1], stream[2], stream[3], stream[4], redis.call('GET', KEYS[2]) or ''}
"""
_READ_HEADS = """#!lua flags=no-writes
local found = {}
for n = 1, #KEYS, 2 do
  local stream = redis.call('HMGET', KEYS[n], 'sequence', 'binding', 'intake', 'handling')
  local head = redis.call('GETRANGE', KEYS[n + 1], 0, ARGV[1] - 1)
  found[#found + 1] = {stream[1], stream[2], stream[3], stream[4], head}
end
return found
"""


@dataclass(frozen=True)
class Binding:
    """What a stream is scored with."""

    model: str
    version: int
    digest: str
    incarnation: str
    """Tells this stream from an earlier one of the same id: deleted, or with other sensors."""
    pinned: bool = False
    tuned: bool = False
    alarms: str = "{}"
    """JSON of the alarm settings that the stream has in place of its bundle's."""
    confirmed: list[str] = field(default_factory=list)
    """The events that tuning must not silence, oldest first."""

    learn: int = 0
    """For a stream that was made with no model: the ticks to learn from, and to keep after that."""

    @property
    def learning(self) -> bool:
        return not self.model

    def owns(self, event: str) -> bool:
        return event.endswith(self.incarnation)

    def with_alarms(self, changes: Mapping[str, Any]) -> Self:
        """A setting of None goes back to the bundle's."""
        merged = orjson.loads(self.alarms) | dict(changes)
        kept = {name: value for name, value in merged.items() if value is not None}
        return replace(self, alarms=orjson.dumps(kept, option=orjson.OPT_SORT_KEYS).decode())


class Stream(NamedTuple):
    id: str
    sequence: str
    binding: Binding
    state: bytes
    pending: bytes = b""
    """Readings that are not ticks yet."""
    heard: int = 0
    """When the last reading arrived."""
    silent: int = 0
    """When the stream was found silent, if it still is."""
    handling: Handling = UNHANDLED


class StreamStore:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    async def load(self, ids: Sequence[str]) -> list[Stream | None]:
        pipe = self._redis.pipeline(transaction=False)
        for stream in ids:
            pipe.execute_command("EVAL", _READ, 2, *keys.of_stream(stream)[:2])
        return [_stream(id, *stored) for id, stored in zip(ids, await pipe.execute(), strict=True)]

    async def heads(self) -> AsyncIterator[list[Stream]]:
        """All streams, some at a time, with only as much of each state as `summarise` reads."""
        for shard in keys.ALL_SHARDS:
            every = [
                id.decode() for id in cast(Any, await self._redis.zrange(shard.streams, 0, -1))
            ]
            for first in range(0, len(every), 100):
                ids = every[first : first + 100]
                names = [key for id in ids for key in keys.of_stream(id)[:2]]
                found = await self._redis.eval(_READ_HEADS, len(names), *names, HEAD_BYTES)
                streams = (_stream(id, *stored) for id, stored in zip(ids, found, strict=True))
                yield [stream for stream in streams if stream]

    async def history(self, id: str) -> bytes:
        return cast(bytes | None, await self._redis.get(keys.history(id))) or b""

    async def tails(self, sizes: Mapping[str, int]) -> list[bytes]:
        """So many bytes from the end of each of these streams' histories."""
        pipe = self._redis.pipeline(transaction=False)
        for id, size in sizes.items():
            pipe.getrange(keys.history(id), -size, -1)
        return await pipe.execute()

    async def page(
        self, after: str, limit: int, prefix: str = ""
    ) -> tuple[list[Stream], str | None]:
        """Streams in order of id, and where the next page starts."""
        ids = await self._ids(after, limit + 1, prefix)
        streams = [stream for stream in await self.load(ids[:limit]) if stream]
        return streams, ids[limit - 1] if len(ids) > limit else None

    async def _ids(self, after: str, count: int, prefix: str = "") -> list[str]:
        first = f"({after}" if after >= prefix else f"[{prefix}"
        pipe = self._redis.pipeline(transaction=False)
        for shard in keys.ALL_SHARDS:
            pipe.zrangebylex(shard.streams, first, f"({prefix}~", 0, count)
        ids = [member.decode() for members in await pipe.execute() for member in members]
        return sorted(ids)[:count]

    async def _each(self, field: str) -> AsyncIterator[tuple[str, bytes]]:
        """One field of every stream, without the cost of their states."""
        ids = [""]
        while ids := await self._ids(ids[-1], 1000):
            pipe = self._redis.pipeline(transaction=False)
            for id in ids:
                pipe.hget(keys.stream(id), field)
            for id, value in zip(ids, await pipe.execute(), strict=True):
                if value:
                    yield id, value

    async def bindings(self, model: str | None = None) -> dict[str, Binding]:
        """Of every stream, or of those that use this model."""
        each = {id: Binding(**orjson.loads(stored)) async for id, stored in self._each("binding")}
        return {id: binding for id, binding in each.items() if model in (None, binding.model)}

    async def idle(self, seconds: float) -> list[str]:
        before = time.time() - seconds
        return [id async for id, written in self._each("written") if int(written) < before]

    async def due(self, now: int, schedule: Callable[[int], str] = keys.due) -> list[str]:
        pipe = self._redis.pipeline(transaction=False)
        for shard in range(keys.SHARDS):
            pipe.zrangebyscore(schedule(shard), "-inf", now // 1000, 0, 200)
        return [id.decode() for ids in await pipe.execute() for id in ids]

    async def is_idle(self, id: str, seconds: float) -> bool:
        return int(await self._redis.hget(keys.stream(id), "written") or 0) < time.time() - seconds

    async def count(self) -> int:
        pipe = self._redis.pipeline(transaction=False)
        for shard in keys.ALL_SHARDS:
            pipe.zcard(shard.streams)
        return sum(await pipe.execute())


def _stream(
    id: str,
    sequence: bytes | None,
    binding: bytes,
    intake: bytes,
    handling: bytes | None,
    state: bytes,
) -> Stream | None:
    if sequence is None:
        return None
    heard, silent = INTAKE_TIMES.unpack_from(intake)
    stream = Stream(
        id=id,
        sequence=sequence.decode(),
        binding=Binding(**orjson.loads(binding)),
        state=state,
        pending=intake[INTAKE_TIMES.size :],
        heard=heard,
        silent=silent,
        handling=Handling.model_validate_json(handling) if handling else UNHANDLED,
    )
    return _with_shelf_of_format_1(stream)


def _with_shelf_of_format_1(stream: Stream) -> Stream:
    """Format 1 had one open anomaly at most, so it did not say which one was on the shelf."""
    handling = stream.handling
    if "anomaly" not in handling.shelves or "shelved" in handling.model_fields_set:
        return stream
    if not stream.state or not (newest := summarise(stream.state).newest):
        return stream
    kind, started_at = newest
    id = event_id(stream.id, stream.binding.incarnation, started_at, kind)
    return stream._replace(handling=handling.with_opened(id))
