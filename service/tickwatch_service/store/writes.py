"""The one atomic write that changes a stream, which `commit.lua` applies."""

import hashlib
import itertools
import secrets
from collections import defaultdict
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple, TypeAlias

import orjson
from redis.asyncio import Redis
from redis.asyncio.client import Pipeline
from redis.exceptions import NoScriptError

from tickwatch_service.errors import Unavailable
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import keys
from tickwatch_service.store.connection import ALLOW_OOM, node_of
from tickwatch_service.store.patches import patch
from tickwatch_service.store.streams import INTAKE_TIMES, Stream

WAIT_MILLISECONDS = 2000

Effect: TypeAlias = tuple[Any, ...]
"""The name of one of the `effects` in `commit.lua`, and its arguments.

A function that makes effects does nothing by itself: they happen with the `Write` that has them.
"""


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


class Writer:
    def __init__(self, redis: Redis, settings: ServeSettings) -> None:
        self._redis = redis
        self._replicas = settings.redis_wait
        self._events_per_shard = _per_shard(settings.keep_events)
        self._alerts_per_shard = _per_shard(settings.keep_alerts)
        self._script = files(__package__).joinpath("commit.lua").read_bytes()
        self._sha = hashlib.sha1(self._script, usedforsecurity=False).hexdigest()
        patch(b"", b"")  # compile it now, not in the first batch
        self._id = secrets.token_hex(6)
        self._writes = itertools.count()

    def next_sequence(self) -> str:
        """Unique across workers. A bare count would repeat when a stream is deleted and made again,
        and a stale cache would then pass the check."""
        return f"{self._id}.{next(self._writes):x}"

    async def commit(self, writes: Sequence[Write]) -> dict[str, Exception | None]:
        """Apply each write whose stream is still as it was read.

        Gives the others, by id: with None where another write came first, or with the error of
        their shard, in which case they may or may not have been applied.
        """
        by_shard: defaultdict[int, list[Write]] = defaultdict(list)
        for write in writes:
            by_shard[keys.shard_of(write.id)].append(write)
        outcomes = await self._run_script(by_shard, writes)

        unstored: dict[str, Exception | None] = {}
        for shard, outcome in outcomes.items():
            if isinstance(outcome, Exception):
                unstored |= {write.id: outcome for write in by_shard[shard]}
            elif not all(outcome):
                for write, applied in zip(by_shard[shard], outcome, strict=True):
                    if not applied:
                        unstored[write.id] = None
        return unstored

    async def _run_script(
        self, by_shard: dict[int, list[Write]], writes: Sequence[Write]
    ) -> dict[int, Any]:
        """For each shard: an error, or whether each of its writes was applied."""
        # Deleting is how a full Redis is given room, so that alone may go over its limit.
        if all(write.after is None for write in writes):
            return await self._send(by_shard, "EVAL", self._script.replace(b"#!lua", ALLOW_OOM, 1))
        outcomes = await self._send(by_shard, "EVALSHA", self._sha)
        without_script = {
            shard: by_shard[shard]
            for shard, outcome in outcomes.items()
            if isinstance(outcome, NoScriptError)
        }
        if without_script:
            outcomes |= await self._send(without_script, "EVAL", self._script)
        return outcomes

    async def _send(
        self, by_shard: dict[int, list[Write]], command: str, script: str | bytes
    ) -> dict[int, Any]:
        pipe = self._redis.pipeline(transaction=False)
        for shard, writes in by_shard.items():
            pipe.execute_command(command, script, *self._keys_and_arguments(shard, writes))
        if self._replicas:
            self._wait_for_replicas(pipe, by_shard)
        replies = await pipe.execute(raise_on_error=False)

        outcomes = dict(zip(by_shard, replies, strict=False))
        for shard, copies in zip(by_shard, replies[len(by_shard) :], strict=False):
            replicated = isinstance(copies, int) and copies >= self._replicas
            if isinstance(outcomes[shard], list) and not replicated:
                outcomes[shard] = Unavailable(
                    "too few of Redis's replicas confirmed the write; send this again"
                )
        return outcomes

    def _keys_and_arguments(self, shard: int, writes: list[Write]) -> list[str | bytes | int]:
        """As the head of `commit.lua` lists them."""
        names: list[str | bytes] = list(keys.ALL_SHARDS[shard])
        arguments: list[str | bytes | int] = [
            self._events_per_shard,
            self._alerts_per_shard,
            self._replicas,
        ]
        for write in writes:
            names += keys.of_stream(write.id)
            arguments += _arguments(write)
        return [len(names), *names, *arguments]

    def _wait_for_replicas(self, pipe: Pipeline, shards: Iterable[int]) -> None:
        """The first wait on a server covers all its shards, so the others need no time."""
        waited: list[dict[str, Any]] = []
        for shard in shards:
            node = node_of(self._redis, keys.ALL_SHARDS[shard].streams)
            milliseconds = 1 if node in waited else WAIT_MILLISECONDS
            pipe.execute_command("WAIT", self._replicas, milliseconds, **node)
            waited.append(node)


def _per_shard(total: int) -> int:
    """Rounded up."""
    return (total + keys.SHARDS - 1) // keys.SHARDS


def _arguments(write: Write) -> tuple[str | bytes | int, ...]:
    """Those of `write` in `commit.lua`, after its keys."""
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
        INTAKE_TIMES.pack(after.heard, after.silent) + after.pending if after else "",
        patch(before.state if before else b"", after.state) if after else "",
        rows,
        history_bytes,
        orjson.dumps(effects) if effects else "",
    )
