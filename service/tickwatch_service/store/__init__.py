"""Everything the service knows, in Redis."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from tickwatch import InputError
from tickwatch_service.errors import Unavailable
from tickwatch_service.store import keys
from tickwatch_service.store.events import EventStore
from tickwatch_service.store.jobs import JobStore
from tickwatch_service.store.models import ModelStore
from tickwatch_service.store.streams import StreamStore

FORMAT = 1
TIMEOUT = 10


@dataclass(frozen=True)
class Store:
    redis: Redis
    models: ModelStore
    streams: StreamStore
    events: EventStore
    jobs: JobStore


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[Store]:
    try:
        pool = BlockingConnectionPool.from_url(
            url,
            protocol=2,
            socket_timeout=TIMEOUT,
            socket_connect_timeout=TIMEOUT,
            # Once, for a pooled connection that a restart has cut. Writes are safe to repeat.
            retry=Retry(NoBackoff(), 1),
        )
    except ValueError:
        raise InputError(
            "--redis-url is not a Redis address; write it like redis://host:6379/0"
        ) from None
    async with Redis.from_pool(pool) as redis:
        try:
            await _check(redis)
        except (RedisError, OSError) as error:
            place = urlsplit(url).netloc.rpartition("@")[2] or urlsplit(url).path
            raise Unavailable(
                f"cannot use Redis at {place} ({error}); start it, or mend --redis-url"
            ) from None
        yield Store(
            redis, ModelStore(redis), StreamStore(redis), EventStore(redis), JobStore(redis)
        )


async def _check(redis: Redis) -> None:
    release = str((await redis.info("server"))["redis_version"])
    if int(release.partition(".")[0]) < 7:
        raise InputError(f"this Redis is release {release}; use Redis 7 or later, or Valkey")
    stored = int(await redis.set(keys.FORMAT, FORMAT, nx=True, get=True) or FORMAT)
    if stored > FORMAT:
        raise InputError(
            f"the stored data has format {stored}, and this release reads up to {FORMAT}; "
            "upgrade Tickwatch"
        )
