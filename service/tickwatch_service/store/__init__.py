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
from tickwatch_service.store.connection import REDIS_ERRORS, address_of, cause_of, client_for, info
from tickwatch_service.store.events import EventStore
from tickwatch_service.store.jobs import JobStore
from tickwatch_service.store.models import ModelStore
from tickwatch_service.store.streams import StreamStore
from tickwatch_service.store.writes import Writer

log = logging.getLogger(__name__)

FORMAT = 1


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
    # Read first: a Redis that is out of memory refuses the write, and must still be usable.
    stored = await redis.get(keys.FORMAT) or await redis.set(keys.FORMAT, FORMAT, nx=True, get=True)
    if int(stored or FORMAT) > FORMAT:
        raise InputError(
            f"the stored data has format {int(stored or 0)}, and this release reads up to "
            f"{FORMAT}; upgrade Tickwatch"
        )
