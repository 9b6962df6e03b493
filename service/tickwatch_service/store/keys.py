"""Every Redis key, and what bounds it. (With `redis_wait`, `commit.lua` adds one that expires.)

A stream lives in one of `SHARDS` groups of keys, with its events. The keys of a shard share a
hash tag, so one script may write them all, also in a cluster.
"""

import functools
import zlib
from typing import NamedTuple

from tickwatch_service.names import stream_of

SHARDS = 16

FORMAT = "tickwatch:format"
MODELS = "tickwatch:{models}:newest"  # hash: name -> its newest version; at most `MOST_MODELS`


def versions(model: str) -> str:
    """Hash: version -> its description. Holds those that `models.to_keep` names."""
    return f"tickwatch:{{models}}:versions:{model}"


def bundles(model: str) -> str:
    """Hash: version -> the bundle's bytes. Bounded with `versions`."""
    return f"tickwatch:{{models}}:bundles:{model}"


class Shard(NamedTuple):
    """In the order in which `commit.lua` takes them. The sorted sets are ordered by member."""

    streams: str  # sorted set of stream ids; all shards together hold `max_streams`
    events: str  # hash: id -> the event; all open ones, and its share of `keep_events`
    verdicts: str  # hash: id -> the feedback on it; bounded with `events`
    by_stream: str  # sorted set of those ids, "stream~token"
    open: str  # sorted sets of the same as "token~stream", which sorts by time
    closed: str
    unacknowledged: str
    awaiting: str  # hash: stream -> how many of those it has, if any
    alerts: str  # stream of CloudEvents; about its share of `keep_alerts`


_PREFIXES = [f"tickwatch:{{tw{shard}}}:" for shard in range(SHARDS)]
ALL_SHARDS = [Shard._make(prefix + name for name in Shard._fields) for prefix in _PREFIXES]


def shard_of(stream: str) -> int:
    return zlib.crc32(stream.encode()) % SHARDS


def shard(stream: str) -> Shard:
    return ALL_SHARDS[shard_of(stream)]


def jobs(shard: int) -> str:
    """Sorted set of unfinished jobs, at most `MOST_QUEUED`."""
    return f"{_PREFIXES[shard]}jobs"


def outcomes(shard: int) -> str:
    """Hash: how many jobs have ended in each state, and how many of each verdict were given."""
    return f"{_PREFIXES[shard]}outcomes"


def due(shard: int) -> str:
    """Sorted set of stream ids, by the millisecond at which to check their deadlines."""
    return f"{_PREFIXES[shard]}due"


def shelves(shard: int) -> str:
    """The same, by when a shelf of theirs ends."""
    return f"{_PREFIXES[shard]}shelves"


def stream(stream: str) -> str:
    """Hash: `sequence`, those `before` it, `binding`, `intake`, `handling`, and when `written`."""
    return f"{_prefix(stream)}stream:{stream}"


def state(stream: str) -> str:
    """The detector's bytes, of a size fixed by the model. Goes with the stream."""
    return f"{_prefix(stream)}state:{stream}"


def history(stream: str) -> str:
    """The stream's last ticks, at most twice `Recorder.history_bytes`. Goes with the stream.

    While it is learning: its readings, up to about `learning.MOST_BYTES`.
    """
    return f"{_prefix(stream)}history:{stream}"


@functools.lru_cache(1 << 16)
def of_stream(id: str) -> tuple[bytes, bytes, bytes]:
    """Those that each write of the stream names."""
    return stream(id).encode(), state(id).encode(), history(id).encode()


def actions(stream: str) -> str:
    """List of at most `MOST_ACTIONS`. Expires."""
    return f"{_prefix(stream)}actions:{stream}"


def episode(event: str) -> str:
    """The ticks around an event. Expires, unless it is standing, or one of its stream's confirmed
    events."""
    return f"{_prefix(stream_of(event))}episode:{event}"


def tallies(event: str) -> str:
    """What each way of localising has made of an anomaly. Expires, unless it is standing."""
    return f"{_prefix(stream_of(event))}tallies:{event}"


def latest(event: str) -> str:
    """The history as it was when the event was dismissed. Expires."""
    return f"{_prefix(stream_of(event))}latest:{event}"


def job(job: str) -> str:
    """Hash. Expires once the job is finished."""
    return job_prefix(shard_of(stream_of(job))) + job


def job_prefix(shard: int) -> str:
    return f"{_PREFIXES[shard]}job:"


def delivery(destination: str) -> str:
    """Hash of its cursor, its lease and its counts. Expires once nothing delivers to it."""
    return f"tickwatch:{{to:{destination}}}:delivery"


def undelivered(destination: str) -> str:
    """Stream of at most `MOST_UNDELIVERED` alerts. Expires with `delivery`."""
    return f"tickwatch:{{to:{destination}}}:undelivered"


def _prefix(stream: str) -> str:
    return _PREFIXES[shard_of(stream)]
