"""Models: names with numbered bundle versions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import cast

import orjson
from redis.asyncio import Redis

from tickwatch_service.store import keys
from tickwatch_service.store.connection import ALLOW_OOM
from tickwatch_service.store.jobs import Feedback

MOST_MODELS = 10_000
KEPT_PARENTS = 10

_ADD = """#!lua
local newest = redis.call('HGET', KEYS[1], ARGV[1])
if newest and redis.call('HGET', KEYS[2], newest) == ARGV[2] then
  return tonumber(newest) -- sent again because the reply was lost
end
local version = redis.call('HINCRBY', KEYS[1], ARGV[1], 1)
redis.call('HSET', KEYS[2], version, ARGV[2])
redis.call('HSET', KEYS[3], version, ARGV[3])
return version
"""
_DROP = f"""{ALLOW_OOM.decode()}
for index = 2, #ARGV do
  redis.call('HDEL', KEYS[2], ARGV[index])
  redis.call('HDEL', KEYS[3], ARGV[index])
end
if redis.call('EXISTS', KEYS[2]) == 0 then
  redis.call('HDEL', KEYS[1], ARGV[1])
end
"""


@dataclass(frozen=True)
class Version:
    digest: str
    created_at: str
    kind: str
    sensors: list[str]
    columns: list[str]
    parent: int | None = None
    """The version that this one was tuned from, on this feedback. An upload has neither."""
    feedback: Feedback | None = None


def newest_upload(versions: Mapping[int, Version]) -> int:
    return max(number for number, version in versions.items() if version.parent is None)


def to_keep(versions: Mapping[int, Version], in_use: Collection[int], newest: int) -> set[int]:
    """The newest uploads, the newest tuned versions, and what streams use or can roll back to."""
    uploads = [number for number, version in versions.items() if version.parent is None]
    tuned = [number for number, version in versions.items() if version.parent is not None]
    kept = {*uploads[-newest:], *tuned[-newest:]}
    generation = set(in_use)
    for _ in range(KEPT_PARENTS + 1):
        kept |= generation
        generation = {versions[number].parent or 0 for number in generation & versions.keys()}
    return kept


def _version(stored: bytes | str) -> Version:
    fields = orjson.loads(stored)
    if fields["feedback"]:
        fields["feedback"] = Feedback(**fields["feedback"])
    return Version(**fields)


class ModelStore:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis

    async def add(self, model: str, version: Version, bundle: bytes) -> int:
        names = keys.MODELS, keys.versions(model), keys.bundles(model)
        return int(await self._redis.eval(_ADD, 3, *names, model, orjson.dumps(version), bundle))

    async def names(self) -> list[str]:
        names = cast(list[bytes], await self._redis.hkeys(keys.MODELS))
        return sorted(name.decode() for name in names)

    async def versions(self, model: str) -> dict[int, Version]:
        """Oldest first. Empty if there is no such model."""
        stored = await self._redis.hgetall(keys.versions(model))
        return {int(n): _version(stored[n]) for n in sorted(stored, key=int)}

    async def bundle(self, model: str, version: int) -> bytes | None:
        return cast(bytes | None, await self._redis.hget(keys.bundles(model), str(version)))

    async def count(self) -> int:
        return await self._redis.hlen(keys.MODELS)

    async def drop(self, model: str, versions: Collection[int]) -> None:
        """With its last version, the model goes too."""
        names = keys.MODELS, keys.versions(model), keys.bundles(model)
        if versions:
            await self._redis.eval(_DROP, 3, *names, model, *versions)
