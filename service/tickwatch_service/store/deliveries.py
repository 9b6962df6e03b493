"""How far each destination has got. One process at a time holds it, on a lease."""

import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from redis.asyncio import Redis

from tickwatch_service.store import keys
from tickwatch_service.store.connection import ALLOW_OOM
from tickwatch_service.store.events import Position, position_of

LEASE_SECONDS = 6
KEPT_SECONDS = 30 * 86_400
MOST_UNDELIVERED = 50_000

# These may run when Redis is full: it is then that alerts must still go out.
_HOLD = f"""{ALLOW_OOM.decode()}
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local lease = redis.call('HMGET', KEYS[1], 'holder', 'until')
if lease[1] ~= ARGV[1] and tonumber(lease[2] or 0) > now then
  return 0
end
redis.call('HSET', KEYS[1], 'holder', ARGV[1], 'until', string.format('%d', now + ARGV[2]))
redis.call('EXPIRE', KEYS[1], ARGV[3])
redis.call('EXPIRE', KEYS[2], ARGV[3])
return 1
"""
_AS_HOLDER = f"""{ALLOW_OOM.decode()}
if redis.call('HGET', KEYS[1], 'holder') ~= ARGV[1] then
  return 0
end
local at = 2
while at <= #ARGV do
  redis.call(unpack(ARGV, at + 1, at + ARGV[at]))
  at = at + ARGV[at] + 1
end
return 1
"""


class LeaseLost(Exception):
    """Another process has the lease now."""


class Undelivered(NamedTuple):
    id: str
    alert: bytes
    reason: str


class Progress(NamedTuple):
    positions: list[Position]
    held_until: int
    """In milliseconds."""
    sent: int
    failures: int
    gaps: int
    error: str
    resend: str
    """The last of the undelivered alerts that someone has asked to have sent again."""


class DeliveryStore:
    def __init__(self, redis: Redis, destination: str) -> None:
        self._redis = redis
        self._holder = secrets.token_hex(8)
        self._key = keys.delivery(destination)
        self._undelivered_key = keys.undelivered(destination)

    async def begin(self, heads: Sequence[Position]) -> None:
        """A new destination gets what happens from now on."""
        if not await self._redis.hexists(self._key, f"at:{len(heads) - 1}"):
            pipe = self._redis.pipeline(transaction=False)
            for shard, at in enumerate(heads):
                pipe.hsetnx(self._key, f"at:{shard}", _entry(at))
            pipe.expire(self._key, KEPT_SECONDS)
            await pipe.execute()

    async def progress(self) -> Progress:
        stored = cast(dict[bytes, bytes], await self._redis.hgetall(self._key))
        return Progress(
            positions=[
                position_of(stored.get(b"at:%d" % shard, b"0-0")) for shard in range(keys.SHARDS)
            ],
            held_until=int(stored.get(b"until", 0)),
            sent=int(stored.get(b"sent", 0)),
            failures=int(stored.get(b"failures", 0)),
            gaps=int(stored.get(b"gaps", 0)),
            error=stored.get(b"error", b"").decode(),
            resend=stored.get(b"resend", b"").decode(),
        )

    async def hold(self, seconds: float = LEASE_SECONDS) -> bool:
        """Take the lease or keep it. For 0 seconds, to give it up."""
        names = self._key, self._undelivered_key
        lease = int(seconds * 1000)
        return bool(await self._redis.eval(_HOLD, 2, *names, self._holder, lease, KEPT_SECONDS))

    async def passed(self, shard: int, at: Position) -> None:
        await self._write(self._moving(shard, at))

    async def sent(self, shard: int, at: Position) -> None:
        await self._write(self._moving(shard, at), self._counting("sent"), self._noting(""))

    async def note(self, error: str) -> None:
        """Of a failure, or with no text that it works."""
        if error:
            await self._write(self._noting(error), self._counting("failures"))
        else:
            await self._write(self._noting(""))

    async def missed(self) -> None:
        await self._write(self._counting("gaps"))

    async def set_aside(self, shard: int, at: Position, alert: bytes, reason: str) -> bool:
        """Say whether there was room. If not, the alert stays where it is in the log."""
        if await self.count_undelivered() >= MOST_UNDELIVERED:
            return False
        await self._write(self._keeping(alert, reason), self._moving(shard, at))
        return True

    async def count_undelivered(self) -> int:
        return await self._redis.xlen(self._undelivered_key)

    async def undelivered(self, count: int, after: str = "", last: str = "+") -> list[Undelivered]:
        """Oldest first."""
        first = f"({after}" if after else "-"
        found = cast(Any, await self._redis.xrange(self._undelivered_key, first, last, count))
        return [Undelivered(id.decode(), f[b"alert"], f[b"reason"].decode()) for id, f in found]

    async def ask_to_resend(self) -> int:
        count = await self.count_undelivered()
        for id, _ in cast(Any, await self._redis.xrevrange(self._undelivered_key, count=1)):
            await self._redis.hset(self._key, "resend", id)
        return count

    async def resent(self, entry: Undelivered, error: str) -> None:
        """One that has failed again goes to the end, to wait for the next request."""
        outcome = self._keeping(entry.alert, error) if error else self._counting("sent")
        await self._write(("XDEL", self._undelivered_key, entry.id), outcome)

    async def discard(self) -> None:
        await self._redis.xtrim(self._undelivered_key, 0, approximate=False)

    def _moving(self, shard: int, at: Position) -> tuple[Any, ...]:
        return "HSET", self._key, f"at:{shard}", _entry(at)

    def _counting(self, field: str) -> tuple[Any, ...]:
        return "HINCRBY", self._key, field, 1

    def _noting(self, error: str) -> tuple[Any, ...]:
        return "HSET", self._key, "error", error

    def _keeping(self, alert: bytes, reason: str) -> tuple[Any, ...]:
        return "XADD", self._undelivered_key, "*", "alert", alert, "reason", reason

    async def _write(self, *commands: tuple[Any, ...]) -> None:
        arguments = (part for command in commands for part in (len(command), *command))
        names = self._key, self._undelivered_key
        if not await self._redis.eval(_AS_HOLDER, 2, *names, self._holder, *arguments):
            raise LeaseLost


def _entry(at: Position) -> str:
    return f"{at[0]}-{at[1]}"
