"""Following the streams' summaries, for destinations that hold a state as well as alerts."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from typing import TypeAlias

from tickwatch_service.operations.overview import Overview, StreamSummary, next_refresh
from tickwatch_service.store.connection import REDIS_ERRORS

Changes: TypeAlias = dict[str, StreamSummary | None]
"""None is a stream that has been deleted."""


class Watch:
    def __init__(self, overview: Overview, covers: Callable[[str], bool], seconds: float) -> None:
        self._overview = overview
        self._covers = covers
        self._seconds = seconds
        self._known: dict[str, StreamSummary] = {}
        self._touched: set[str] = set()
        self._wake = asyncio.Event()

    def touch(self, stream: str) -> None:
        """Read it now, and not only in the next round."""
        self._touched.add(stream)
        self._wake.set()

    async def changes(self) -> AsyncIterator[Changes]:
        """All streams first. One loop does all the reading, so no older summary comes later."""
        reported: dict[str, StreamSummary] = {}
        next_round = 0.0
        while True:
            self._wake.clear()
            touched = self._touched
            self._touched = set()
            started = time.monotonic()
            try:
                if started >= next_round:
                    every = await self._overview.read_all()
                    # Those that are not found again have been deleted.
                    seen: Changes = dict.fromkeys([*self._known, *touched])
                    seen |= {summary.id: summary for summary in every if self._covers(summary.id)}
                    next_round = max(started + self._seconds, next_refresh(started))
                else:
                    seen = {id: await self._overview.read(id) for id in touched}
            except REDIS_ERRORS:
                seen = {id: summary.unknown() for id, summary in self._known.items()}
                next_round = time.monotonic() + self._seconds
            yield {id: now for id, now in seen.items() if now is None or now != reported.get(id)}
            self._known = {id: now for id, now in (self._known | seen).items() if now}
            reported = self._known
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(next_round - time.monotonic()):
                    await self._wake.wait()
