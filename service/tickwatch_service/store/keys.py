"""Every Redis key, and what bounds it.

A stream lives in one of `SHARDS` groups of keys, with its events. The keys of a shard share a
hash tag, so one script may write them all, also in a cluster.
"""

import zlib
from typing import NamedTuple

SHARDS = 16

FORMAT = "tickwatch:format"
MODELS = "tickwatch:{models}:newest"  # hash: name -> its newest version


def versions(model: str) -> str:
    """Hash: version -> its description. Holds `KEPT_VERSIONS`, and any that a stream uses."""
    return f"tickwatch:{{models}}:versions:{model}"


def bundles(model: str) -> str:
    """Hash: version -> the bundle's bytes. Bounded with `versions`."""
    return f"tickwatch:{{models}}:bundles:{model}"


class Shard(NamedTuple):
    """In the order in which `commit.lua` takes them. The sorted sets are ordered by member."""

    streams: str  # sorted set of stream ids
    events: str  # hash: id -> the event; all open ones, and the newest `KEPT_EVENTS` closed ones
    by_stream: str  # sorted set of those ids, "stream~token"
    open: str  # sorted sets of the same as "token~stream", which sorts by time
    closed: str
    alerts: str  # stream of CloudEvents; about the newest `KEPT_ALERTS`


ALL_SHARDS = [
    Shard._make(f"tickwatch:{{tw{shard}}}:{name}" for name in Shard._fields)
    for shard in range(SHARDS)
]


def shard_of(stream: str) -> int:
    return zlib.crc32(stream.encode()) % SHARDS


def stream(stream: str) -> str:
    """Hash of `sequence`, `binding` and `state`. Its size is fixed by the stream's model."""
    return f"tickwatch:{{tw{shard_of(stream)}}}:stream:{stream}"
