"""The one atomic write that changes a stream, which `commit.lua` applies."""

import hashlib
import itertools
import secrets
from collections import defaultdict
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple, TypeAlias

import orjson
from redis.asyncio import Redis
from redis.exceptions import NoScriptError

from tickwatch_service.errors import Unavailable
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import keys
from tickwatch_service.store.connection import ALLOW_OOM, node_of
from tickwatch_service.store.patches import patch
from tickwatch_service.store.streams import INTAKE_TIMES, Stream

WAIT_MILLISECONDS = 2000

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


class Writer:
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
        INTAKE_TIMES.pack(after.heard, after.silent) + after.pending if after else "",
        patch(before.state if before else b"", after.state) if after else "",
        rows,
        history_bytes,
        orjson.dumps(effects) if effects else "",
    )
