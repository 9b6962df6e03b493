"""The queue of jobs. Each is held on a lease, so one whose worker dies is taken up again."""

import secrets
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import orjson
from redis.asyncio import Redis

from tickwatch import times
from tickwatch_service.names import stream_of
from tickwatch_service.store import keys
from tickwatch_service.store.writes import Effect, call

JobState: TypeAlias = Literal["queued", "running", "promoted", "rejected", "done", "failed"]
Verdict: TypeAlias = Literal["false_alarm", "new_normal", "confirmed"]
Kind: TypeAlias = Literal["verdict", "learn", "retrain"]

LEASE_SECONDS = 10
KEPT_SECONDS = 30 * 86_400
MOST_QUEUED = 1000
"""For each shard."""

# The queue's members are job ids, which sort by stream and then by time. Each one's rank is the
# time at which its lease ends. A stream's jobs are taken one at a time, in order.
_CLAIM = """#!lua
local now, jobs, ids = tonumber(redis.call('TIME')[1]), redis.call('ZRANGE', KEYS[1], 0, -1), {}
table.sort(jobs)
for _, id in ipairs(jobs) do
  local stream = string.match(id, '^(.*)~')
  if not ids[stream] then
    ids[stream] = id
    if tonumber(redis.call('ZSCORE', KEYS[1], id)) <= now then
      redis.call('ZADD', KEYS[1], now + ARGV[3], id)
      redis.call('HSET', ARGV[1] .. id, 'state', 'running', 'owner', ARGV[2])
      redis.call('HINCRBY', ARGV[1] .. id, 'attempts', 1)
      return id
    end
  end
end
"""
_RENEW = """#!lua
if redis.call('HGET', KEYS[2], 'owner') == ARGV[2] then
  redis.call('ZADD', KEYS[1], 'XX', redis.call('TIME')[1] + ARGV[3], ARGV[1])
end
"""


@dataclass(frozen=True)
class Feedback:
    """An operator's word on an event or, with neither, a request to train."""

    event: str | None
    verdict: Verdict | None
    author: str | None
    note: str | None
    at: str
    job: str
    kind: Kind = "verdict"
    override: bool = False


@dataclass(frozen=True)
class Job:
    feedback: Feedback
    state: JobState
    reason: str | None
    version: int | None
    attempts: int
    owner: str | None
    losses: list[str]
    next_step: str | None
    overridable: bool
    holds_back: str | None
    """The event whose dismissal ends with this job: its own, or the one that came back."""

    @property
    def is_waiting(self) -> bool:
        return self.state in ("queued", "running")

    @property
    def id(self) -> str:
        return self.feedback.job

    @property
    def stream(self) -> str:
        return stream_of(self.id)


class Advice(NamedTuple):
    """What the gate says besides its reason."""

    losses: Sequence[str] = ()
    next_step: str | None = None
    overridable: bool = False


NO_ADVICE = Advice()


def new_job_id(stream: str) -> str:
    return f"{stream}~{times.now():015x}{secrets.token_hex(2)}"


def new_request(
    kind: Kind, stream: str, author: str | None = None, note: str | None = None
) -> Feedback:
    return Feedback(
        event=None,
        verdict=None,
        author=author,
        note=note,
        at=times.format_time(times.now()),
        job=new_job_id(stream),
        kind=kind,
    )


def queueing(feedback: Feedback) -> list[Effect]:
    job = feedback.job
    about = orjson.dumps(feedback).decode()
    return [
        call("HSET", keys.job(job), "feedback", about, "state", "queued"),
        call("ZADD", _queue(job), 0, job),
    ]


def attaching(feedback: Feedback, event: str) -> Effect:
    verdicts = keys.shard(stream_of(event)).verdicts
    return call("HSET", verdicts, event, orjson.dumps(feedback).decode())


def holding_back(job: str, event: str) -> Effect:
    return call("HSET", keys.job(job), "holds_back", event)


def counting(stream: str, verdict: str) -> Effect:
    return call("HINCRBY", keys.outcomes(keys.shard_of(stream)), verdict, 1)


def finishing(
    job: str, state: JobState, reason: str, version: int | None = None, advice: Advice = NO_ADVICE
) -> list[Effect]:
    fields = "state", state, "reason", reason, "version", version or "", "owner", ""
    return [
        call("HSET", keys.job(job), *fields, "advice", orjson.dumps(advice._asdict()).decode()),
        call("EXPIRE", keys.job(job), KEPT_SECONDS),
        call("HINCRBY", keys.outcomes(keys.shard_of(stream_of(job))), state, 1),
        call("ZREM", _queue(job), job),
    ]


def _queue(job: str) -> str:
    return keys.jobs(keys.shard_of(stream_of(job)))


class JobStore:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._next_shard = 0

    async def load(self, id: str) -> Job | None:
        stored = cast(dict[bytes, bytes], await self._redis.hgetall(keys.job(id)))
        if not stored:
            return None
        fields: dict[str, Any] = {name.decode(): value.decode() for name, value in stored.items()}
        feedback = Feedback(**orjson.loads(fields["feedback"]))
        advice = Advice(**orjson.loads(fields.get("advice", "{}")))
        return Job(
            feedback=feedback,
            state=fields["state"],
            reason=fields.get("reason"),
            version=int(fields.get("version") or 0) or None,
            attempts=int(fields.get("attempts", 0)),
            owner=fields.get("owner") or None,
            losses=list(advice.losses),
            next_step=advice.next_step,
            overridable=advice.overridable,
            holds_back=fields.get("holds_back", feedback.event),
        )

    async def waiting(self) -> list[int]:
        """How many jobs are queued or running, in each shard."""
        pipe = self._redis.pipeline(transaction=False)
        for shard in range(keys.SHARDS):
            pipe.zcard(keys.jobs(shard))
        return await pipe.execute()

    async def outcomes(self) -> Counter[str]:
        """How many jobs have ended in each state, and how many of each verdict were given."""
        pipe = self._redis.pipeline(transaction=False)
        total = Counter[str]()
        for shard in range(keys.SHARDS):
            pipe.hgetall(keys.outcomes(shard))
        for counts in await pipe.execute():
            total.update({state.decode(): int(count) for state, count in counts.items()})
        return total

    async def claim(self) -> Job | None:
        """The shards take turns."""
        waiting = await self.waiting()
        for _ in keys.ALL_SHARDS:
            self._next_shard = (self._next_shard + 1) % keys.SHARDS
            shard = self._next_shard
            if not waiting[shard]:
                continue
            owner = secrets.token_hex(8)
            id = await self._redis.eval(
                _CLAIM, 1, keys.jobs(shard), keys.job_prefix(shard), owner, LEASE_SECONDS
            )
            if id:
                return await self.load(id.decode())
        return None

    async def renew(self, job: Job, seconds: int = LEASE_SECONDS) -> None:
        names = _queue(job.id), keys.job(job.id)
        await self._redis.eval(_RENEW, 2, *names, job.id, job.owner or "", seconds)

    async def abandon(self, job: Job, reason: str) -> None:
        """Finish a job whose stream is gone, and so cannot be written along with it."""
        for _, *command in finishing(job.id, "rejected", reason):  # it leaves the queue last
            await self._redis.execute_command(*command)  # type: ignore[no-untyped-call]
