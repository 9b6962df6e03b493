"""Streams, and the one atomic write that changes them."""

import hashlib
import itertools
import secrets
import struct
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from typing import Any, NamedTuple, Self, TypeAlias, cast

import orjson
from redis.asyncio import Redis
from redis.exceptions import NoScriptError

from tickwatch.detection.state import HEAD
from tickwatch_service.errors import Unavailable
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import keys
from tickwatch_service.store.connection import ALLOW_OOM, node_of
from tickwatch_service.store.handling import UNHANDLED, Handling
from tickwatch_service.store.patches import patch

WAIT_MILLISECONDS = 2000
_TIMES = struct.Struct("<qq")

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


Effect: TypeAlias = tuple[Any, ...]
"""The name of one of the `effects` in `commit.lua`, and its arguments."""


def call(*command: str | int) -> Effect:
    """A Redis command on a key of the stream's own shard."""
    return "call", *command


class Write(NamedTuple):
    """From a stream as it was read to what it shall be. None is a stream that does not exist."""

    before: Stream | None
    after: Stream | None
    effects: Sequence[Effect] = ()
    rows: bytes = b""
    """To add to the stream's history, of which `history_bytes` are kept."""
    history_bytes: int = 0
    gone: str = ""
    """With neither stream: the id of a deleted one, whose events the effects are about."""

    @property
    def id(self) -> str:
        stream = self.before or self.after
        return stream.id if stream else self.gone


class StreamStore:
    def __init__(self, redis: Redis, settings: ServeSettings) -> None:
        self._redis, self._replicas = redis, settings.redis_wait
        self._kept = [
            -(-total // keys.SHARDS) for total in (settings.keep_events, settings.keep_alerts)
        ]
        self._script = files(__package__).joinpath("commit.lua").read_bytes()
        self._sha = hashlib.sha1(self._script, usedforsecurity=False).hexdigest()
        patch(b"", b"")  # compile it now, not in the first batch
        self._writer, self._writes = secrets.token_hex(6), itertools.count()

    def next_sequence(self) -> str:
        """Unique across workers. A bare count would repeat when a stream is deleted and made again,
        and a stale cache would then pass the check."""
        return f"{self._writer}.{next(self._writes):x}"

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
            for ids in (every[first : first + 100] for first in range(0, len(every), 100)):
                names = [key for id in ids for key in keys.of_stream(id)[:2]]
                found = await self._redis.eval(_READ_HEADS, len(names), *names, HEAD.itemsize)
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
        return sorted(member.decode() for members in await pipe.execute() for member in members)[
            :count
        ]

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

    async def commit(self, writes: Sequence[Write]) -> dict[str, Exception | None]:
        """Apply each write whose stream is still as it was read.

        Gives the others, by id: with None where another write came first, or with the error of
        their shard, in which case they may or may not have been applied.
        """
        by_shard: defaultdict[int, list[Write]] = defaultdict(list)
        for write in writes:
            by_shard[keys.shard_of(write.id)].append(write)
        # Deleting is how a full Redis is given room, so that alone may go over its limit.
        if all(write.after is None for write in writes):
            outcomes = await self._send(
                by_shard, "EVAL", self._script.replace(b"#!lua", ALLOW_OOM, 1)
            )
        else:
            outcomes = await self._send(by_shard, "EVALSHA", self._sha)
        if unknown := {
            n: by_shard[n] for n, got in outcomes.items() if isinstance(got, NoScriptError)
        }:
            outcomes |= await self._send(unknown, "EVAL", self._script)

        others: dict[str, Exception | None] = {}
        for shard, outcome in outcomes.items():
            if isinstance(outcome, Exception):
                others |= {write.id: outcome for write in by_shard[shard]}
            elif not all(outcome):
                others |= {
                    w.id: None for w, done in zip(by_shard[shard], outcome, strict=True) if not done
                }
        return others

    async def _send(self, by_shard: dict[int, list[Write]], *script: str | bytes) -> dict[int, Any]:
        pipe = self._redis.pipeline(transaction=False)
        for shard, writes in by_shard.items():
            names = [
                *keys.ALL_SHARDS[shard],
                *(key for write in writes for key in keys.of_stream(write.id)),
            ]
            arguments = itertools.chain.from_iterable(map(_arguments, writes))
            pipe.execute_command(
                *script, len(names), *names, *self._kept, self._replicas, *arguments
            )
        waited: list[dict[str, Any]] = []
        for shard in by_shard if self._replicas else ():
            # The first wait on a server covers all its shards, so the others need no time.
            node = node_of(self._redis, keys.ALL_SHARDS[shard].streams)
            pipe.execute_command(
                "WAIT", self._replicas, 1 if node in waited else WAIT_MILLISECONDS, **node
            )
            waited.append(node)
        replies = await pipe.execute(raise_on_error=False)
        outcomes = dict(zip(by_shard, replies, strict=False))
        for shard, copies in zip(by_shard, replies[len(by_shard) :], strict=False):
            if isinstance(outcomes[shard], list) and not (
                isinstance(copies, int) and copies >= self._replicas
            ):
                outcomes[shard] = Unavailable(
                    "too few of Redis's replicas confirmed the write; send this again"
                )
        return outcomes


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
    pending, (heard, silent) = intake[_TIMES.size :], _TIMES.unpack_from(intake)
    handled = Handling.model_validate_json(handling) if handling else UNHANDLED
    bound = Binding(**orjson.loads(binding))
    return Stream(id, sequence.decode(), bound, state, pending, heard, silent, handled)


def _arguments(write: Write) -> tuple[str | bytes | int, ...]:
    before, after, effects, rows, history_bytes, _ = write
    if before and after and after.handling is not before.handling:
        handling = after.handling.model_dump_json()
        effects = [*effects, call("HSET", keys.stream(after.id), "handling", handling)]
    rebound = after and (not before or after.binding is not before.binding)
    return (
        write.id,
        before.sequence if before else "",
        after.sequence if after else "",
        orjson.dumps(after.binding) if after and rebound else "",
        _TIMES.pack(after.heard, after.silent) + after.pending if after else "",
        patch(before.state if before else b"", after.state) if after else "",
        rows,
        history_bytes,
        orjson.dumps(effects) if effects else "",
    )
