"""Following how streams stand, for destinations that hold a state as well as alerts."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from typing import TypeAlias

from tickwatch_service.operations.overview import Glance, Glances, rest_after
from tickwatch_service.store.connection import AWAY

Changes: TypeAlias = dict[str, Glance | None]
"""None is a stream that has been deleted."""


class Watch:
    def __init__(self, glances: Glances, covers: Callable[[str], bool], seconds: float) -> None:
        self._glances, self._covers, self._seconds = glances, covers, seconds
        self._known: dict[str, Glance] = {}
        self._touched, self._wake = set[str](), asyncio.Event()

    def touch(self, stream: str) -> None:
        """Look at it now, and not only in the next round."""
        self._touched.add(stream)
        self._wake.set()

    async def changes(self) -> AsyncIterator[Changes]:
        """All streams first. One loop makes every look, so none is overtaken by an older one."""
        told: dict[str, Glance] = {}
        next_round = 0.0
        while True:
            self._wake.clear()
            touched, self._touched, started = self._touched, set(), time.monotonic()
            try:
                if started >= next_round:
                    every = {g.id: g for g in await self._glances.look() if self._covers(g.id)}
                    seen = dict.fromkeys([*self._known, *touched]) | every
                    next_round = max(started + self._seconds, rest_after(started))
                else:
                    seen = {id: await self._glances.at(id) for id in touched}
            except AWAY:
                seen = {id: glance.unknown() for id, glance in self._known.items()}
                next_round = time.monotonic() + self._seconds
            yield {id: now for id, now in seen.items() if now is None or now != told.get(id)}
            told = self._known = {id: now for id, now in (self._known | seen).items() if now}
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(next_round - time.monotonic()):
                    await self._wake.wait()
