"""Explaining the service's events. The slow part runs in a thread, one at a time, and is cached."""

import asyncio
import base64
from typing import Any

import numpy as np
from cachetools import LRUCache

from tickwatch.arrays import F32
from tickwatch.detection.suspects import TALLIES
from tickwatch.diagnosis.departure import LEAD
from tickwatch.diagnosis.explaining import COMPARED, STUDIED, explain, study
from tickwatch.diagnosis.findings import Explanation
from tickwatch_service.registry.models import LoadedBundle, Models
from tickwatch_service.store import Store, keys
from tickwatch_service.store.events import Document

CACHED_STUDIES = 256
RESTUDY_TICKS = 16
"""While an event is young it is studied again, each time that it has grown by so many."""


class Explanations:
    def __init__(self, store: Store, models: Models) -> None:
        self._store = store
        self._models = models
        self._working = asyncio.Lock()
        self._studies: LRUCache[tuple[Any, ...], dict[str, Any]] = LRUCache(CACHED_STUDIES)

    async def of(self, id: str, prefix: str) -> Explanation:
        """Similar events are sought in the streams that have this prefix."""
        event = await self._store.events.get(id)
        loaded = await self._models.load_for_event(event)
        tallies = await self._tallies(loaded, id)
        studied = await self._studied(loaded, event)
        others = await self._others(event, prefix)
        return await asyncio.to_thread(explain, loaded.pipeline, event, tallies, studied, others)

    async def _tallies(self, loaded: LoadedBundle, id: str) -> F32 | None:
        stored = await self._store.events.episode(keys.tallies(id))
        if not stored:
            return None
        tallies = np.frombuffer(base64.b64decode(stored), "<f4")
        return tallies.reshape(TALLIES, loaded.pipeline.manifest.watched)

    async def _studied(self, loaded: LoadedBundle, event: Document) -> dict[str, Any]:
        most = (loaded.pipeline.manifest.window + LEAD + STUDIED) * loaded.recorder.row_bytes
        stored = await self._store.events.episode(keys.episode(event["id"]), most)
        if not stored:
            return {}
        stretch = loaded.recorder.stretch(stored)
        first_suspect = event["sensors"][0]["name"] if event["sensors"] else None
        age = len(stretch.times) // RESTUDY_TICKS
        key = (event["id"], event["version"], event["state"], first_suspect, age)
        async with self._working:
            if key not in self._studies:
                self._studies[key] = await asyncio.to_thread(
                    study, loaded.pipeline, event, stretch.times, stretch.values
                )
            return self._studies[key]

    async def _others(self, event: Document, prefix: str) -> list[Document]:
        events = self._store.events
        own, _ = await events.page(event["stream"], None, event["id"], COMPARED)
        wider, _ = await events.page(None, None, event["id"], COMPARED, prefix)
        [stream] = await self._store.streams.load([event["stream"]])
        confirmed = await events.load(stream.binding.confirmed if stream else [])
        still_open = await events.open_of(event["stream"])  # a drift may be older than all of `own`
        of_its_model = [other for other in wider if other["model"] == event["model"]]
        return [*own, *confirmed, *still_open, *of_its_model]
