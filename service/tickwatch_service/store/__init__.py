"""Everything the service knows, in Redis."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from redis.asyncio import Redis, RedisCluster

from tickwatch import InputError
from tickwatch_service.errors import Unavailable
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import keys
from tickwatch_service.store.connection import (
    ALLOW_OOM,
    REDIS_ERRORS,
    address_of,
    cause_of,
    client_for,
    info,
)
from tickwatch_service.store.events import EventStore
from tickwatch_service.store.jobs import JobStore
from tickwatch_service.store.models import ModelStore
from tickwatch_service.store.streams import StreamStore
from tickwatch_service.store.writes import Writer

log = logging.getLogger(__name__)

FORMAT = 2
"""What an earlier format lacks is filled in as it is read, so nothing is rewritten at the start."""

# Gives the format that was stored. A Redis that is out of memory must still be usable.
_RAISE_FORMAT = (
    ALLOW_OOM.decode()
    + """
local stored = tonumber(redis.call('GET', KEYS[1]) or 0)
if stored < tonumber(ARGV[1]) then
  redis.call('SET', KEYS[1], ARGV[1])
end
return stored
"""
)


@dataclass(frozen=True)
class Store:
    redis: Redis
    models: ModelStore
    streams: StreamStore
    writer: Writer
    events: EventStore
    jobs: JobStore

    async def warn_of_losses(self) -> None:
        """Of settings under which Redis can drop what it has acknowledged."""
        policy = (await info(self.redis, "memory")).get("maxmemory_policy", "noeviction")
        if policy != "noeviction":
            log.warning("Redis may evict data (%s); set maxmemory-policy noeviction", policy)
        if (await info(self.redis, "persistence")).get("aof_enabled") == 0:
            log.warning("Redis keeps no log on disk, so a restart loses data; set appendonly yes")


@asynccontextmanager
async def connect(url: str, settings: ServeSettings) -> AsyncIterator[Store]:
    redis = client_for(url)
    try:
        try:
            await _check(redis)
            await _raise_format(redis)
        except (*REDIS_ERRORS, OSError) as error:
            raise Unavailable(
                f"cannot use Redis at {address_of(url)} ({cause_of(error)}); "
                "start it, or mend --redis-url"
            ) from None
        yield Store(
            redis,
            models=ModelStore(redis),
            streams=StreamStore(redis),
            writer=Writer(redis, settings),
            events=EventStore(redis),
            jobs=JobStore(redis),
        )
    finally:
        await redis.aclose()


async def _check(redis: Redis) -> None:
    if isinstance(redis, RedisCluster):
        await redis.initialize()
    server = await info(redis, "server")
    release = str(server["redis_version"])
    if int(release.partition(".")[0]) < 7:
        raise InputError(f"this Redis is release {release}; use Redis 7 or later, or Valkey")
    mode = server.get("redis_mode") or server.get("server_mode")
    if mode == "sentinel" or (mode == "cluster" and not isinstance(redis, RedisCluster)):
        raise InputError(f"this Redis is a {mode}; start --redis-url with redis+{mode}://")


async def _raise_format(redis: Redis) -> None:
    """Before anything is written, so that an earlier release refuses data that it cannot read."""
    stored = await redis.eval(_RAISE_FORMAT, 1, keys.FORMAT, FORMAT)
    if stored > FORMAT:
        raise InputError(
            f"the stored data has format {stored}, and this release reads up to {FORMAT}; "
            "upgrade Tickwatch"
        )
    if 0 < stored < FORMAT:
        log.warning(
            "the stored data goes from format %d to %d; stop any process of an earlier release",
            stored,
            FORMAT,
        )
