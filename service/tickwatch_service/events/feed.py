"""The alert feed. Each subscriber reads the log at its own pace, so a slow one holds up nobody."""

import asyncio
import contextlib
import re
from collections.abc import AsyncGenerator, AsyncIterator, Sequence

from tickwatch.errors import quoted
from tickwatch_service.errors import Malformed, Overloaded
from tickwatch_service.events.alerts import read
from tickwatch_service.store.connection import REDIS_ERRORS
from tickwatch_service.store.events import EventStore, Position
from tickwatch_service.store.keys import SHARDS
from tickwatch_service.tasks import background

POLL_SECONDS = 0.1
"""How soon a write by another worker is noticed. This worker's own are passed on at once."""
PAGE = 200
MOST_SUBSCRIBERS = 1000

_START = (0, 0)
_PART = re.compile(r"([0-9]{1,3}):([0-9]{1,15})-([0-9]{1,15})")


def format_cursor(positions: Sequence[Position]) -> str:
    parts = [f"{shard}:{at[0]}-{at[1]}" for shard, at in enumerate(positions) if at != _START]
    return ".".join(parts) or "0"


def parse_cursor(cursor: str) -> list[Position]:
    positions = [_START] * SHARDS
    if cursor in ("0", "0-0"):
        return positions
    for part in cursor.split("."):
        match = _PART.fullmatch(part)
        if not match or int(match[1]) >= SHARDS:
            raise Malformed(
                f"{quoted(cursor)} is not an id from this feed; send one, or 0 for the whole log"
            )
        positions[int(match[1])] = int(match[2]), int(match[3])
    return positions


class Feed:
    def __init__(self, store: EventStore) -> None:
        self._store = store
        self._heads = [_START] * SHARDS
        self._subscribers = 0
        self._wake = asyncio.Event()
        self._advanced = asyncio.Event()

    def check_room(self) -> None:
        if self._subscribers >= MOST_SUBSCRIBERS:
            raise Overloaded(f"this worker has {MOST_SUBSCRIBERS:,} subscribers; try again later")

    def wake(self) -> None:
        self._wake.set()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with background(self._watch()):
            yield

    async def follow(self, positions: list[Position]) -> AsyncGenerator[tuple[str, bytes], None]:
        """Every alert after these positions, each with the cursor to resume after it."""
        self._subscribers += 1
        self.wake()
        try:
            while True:
                advanced = self._advanced
                behind = {n: at for n, at in enumerate(positions) if at < self._heads[n]}
                try:
                    pages = await self._store.alerts(behind, PAGE)
                except REDIS_ERRORS:
                    await asyncio.sleep(1)
                    continue
                # Stop where a full page does, so that shards stay in step on a long catch-up.
                until = min(
                    (page[-1][0] for page in pages.values() if len(page) == PAGE), default=None
                )
                alerts = sorted((at, n, alert) for n, page in pages.items() for at, alert in page)
                for at, shard, alert in alerts:
                    if until is None or at <= until:
                        positions[shard] = at
                        yield format_cursor(positions), read(alert)
                if not alerts:
                    await advanced.wait()
        finally:
            self._subscribers -= 1

    async def wait_for_alert(self, shard: int, at: Position) -> None:
        """Return once the shard's log has an alert after this position."""
        self._subscribers += 1
        self.wake()
        try:
            while self._heads[shard] <= at:
                await self._advanced.wait()
        finally:
            self._subscribers -= 1

    async def _watch(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(POLL_SECONDS if self._subscribers else None):
                    await self._wake.wait()
            self._wake.clear()
            with contextlib.suppress(*REDIS_ERRORS):
                if self._subscribers:
                    self._advance(await self._store.heads())

    def _advance(self, heads: list[Position]) -> None:
        """Wake those who wait now. Later ones wait for the next advance."""
        if heads != self._heads:
            self._heads = heads
            self._advanced.set()
            self._advanced = asyncio.Event()
