"""Streams, and the one atomic write that changes them."""

import hashlib
import itertools
import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from typing import Any, NamedTuple, Self, TypeAlias

import orjson
from redis.asyncio import Redis
from redis.exceptions import NoScriptError

from tickwatch_service.store import keys

KEPT_EVENTS = 10_000
KEPT_ALERTS = 50_000
"""Both for each shard."""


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

    @property
    def id(self) -> str:
        stream = self.before or self.after
        assert stream is not None
        return stream.id


class StreamStore:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._script = files(__package__).joinpath("commit.lua").read_bytes()
        self._sha = hashlib.sha1(self._script, usedforsecurity=False).hexdigest()
        self._writer, self._writes = secrets.token_hex(6), itertools.count()

    def next_sequence(self) -> str:
        """Unique across workers. A bare count would repeat when a stream is deleted and made again,
        and a stale cache would then pass the check."""
        return f"{self._writer}.{next(self._writes):x}"

    async def load(self, ids: Sequence[str]) -> list[Stream | None]:
        pipe = self._redis.pipeline(transaction=False)
        for stream in ids:
            pipe.hmget(keys.stream(stream), ["sequence", "binding", "state"])
        return [
            sequence and Stream(stream, sequence.decode(), Binding(**orjson.loads(binding)), state)
            for stream, (sequence, binding, state) in zip(ids, await pipe.execute(), strict=True)
        ]

    async def page(self, after: str, limit: int) -> tuple[list[Stream], str | None]:
        """Streams in order of id, and where the next page starts."""
        pipe = self._redis.pipeline(transaction=False)
        for shard in keys.ALL_SHARDS:
            pipe.zrangebylex(shard.streams, f"({after}", "+", 0, limit + 1)
        ids = sorted(member.decode() for members in await pipe.execute() for member in members)
        streams = [stream for stream in await self.load(ids[:limit]) if stream]
        return streams, ids[limit - 1] if len(ids) > limit else None

    async def bindings(self, model: str) -> dict[str, Binding]:
        """Of every stream that uses this model."""
        found: dict[str, Binding] = {}
        after: str | None = ""
        while after is not None:
            streams, after = await self.page(after, 500)
            found |= {s.id: s.binding for s in streams if s.binding.model == model}
        return found

    async def count(self) -> int:
        pipe = self._redis.pipeline(transaction=False)
        for shard in keys.ALL_SHARDS:
            pipe.zcard(shard.streams)
        return sum(await pipe.execute())

    async def commit(self, writes: Sequence[Write]) -> set[str]:
        """Apply each write whose stream is still as it was read. Gives the ids of the others."""
        by_shard: defaultdict[int, list[Write]] = defaultdict(list)
        for write in writes:
            by_shard[keys.shard_of(write.id)].append(write)
        try:
            outcomes = await self._send(by_shard)
        except NoScriptError:
            await self._redis.script_load(self._script)
            outcomes = await self._send(by_shard)
        sent = itertools.chain.from_iterable(by_shard.values())
        return {w.id for w, done in zip(sent, itertools.chain(*outcomes), strict=True) if not done}

    async def _send(self, by_shard: dict[int, list[Write]]) -> list[Any]:
        pipe = self._redis.pipeline(transaction=False)
        for shard, writes in by_shard.items():
            own = (key(write.id) for write in writes for key in (keys.stream, keys.history))
            names = [*keys.ALL_SHARDS[shard], *own]
            arguments = [argument for write in writes for argument in _arguments(write)]
            pipe.evalsha(self._sha, len(names), *names, KEPT_EVENTS, KEPT_ALERTS, *arguments)
        outcomes = await pipe.execute(raise_on_error=False)
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome  # as it is: redis-py's own message would quote every state
        return outcomes


def _arguments(write: Write) -> tuple[str | bytes | int, ...]:
    before, after, effects, rows, history_bytes = write
    rebound = after and (not before or after.binding is not before.binding)
    return (
        write.id,
        before.sequence if before else "",
        after.sequence if after else "",
        orjson.dumps(after.binding) if after and rebound else "",
        after.state if after and after is not before else "",
        rows,
        history_bytes,
        orjson.dumps(effects) if effects else "",
    )
