"""Explaining the service's events. The slow part runs in a thread, one at a time, and is kept."""

import asyncio
import base64
from collections import OrderedDict
from typing import Any

import numpy as np

from tickwatch.detection.suspects import TALLIES
from tickwatch.diagnosis.explaining import COMPARED, LEAD, STUDIED, explain, study
from tickwatch.diagnosis.findings import Explanation
from tickwatch_service.registry.models import LoadedBundle, Models
from tickwatch_service.store import Store, keys
from tickwatch_service.store.events import Document

KEPT = 256


class Explanations:
    def __init__(self, store: Store, models: Models) -> None:
        self._store, self._models, self._working = store, models, asyncio.Lock()
        self._kept: OrderedDict[tuple[Any, ...], dict[str, Any]] = OrderedDict()

    async def of(self, id: str, prefix: str) -> Explanation:
        """Similar events are sought in the streams that have this prefix."""
        event = await self._store.events.get(id)
        loaded = await self._models.load_for_event(event)
        stored, watched = (
            await self._store.events.episode(keys.tallies(id)),
            loaded.pipeline.manifest.watched,
        )
        tallies = (
            np.frombuffer(base64.b64decode(stored), "<f4").reshape(TALLIES, watched)
            if stored
            else None
        )
        studied, others = await self._studied(loaded, event), await self._others(event, prefix)
        return await asyncio.to_thread(explain, loaded.pipeline, event, tallies, studied, others)

    async def _studied(self, loaded: LoadedBundle, event: Document) -> dict[str, Any]:
        most = (loaded.pipeline.manifest.window + LEAD + STUDIED) * loaded.recorder.row_bytes
        if not (stored := await self._store.events.episode(keys.episode(event["id"]), most)):
            return {}
        stretch = loaded.recorder.stretch(stored)
        # While an event is young it is studied again, each time that it has grown by some ticks.
        first = [suspect["name"] for suspect in event["sensors"][:1]]
        key = event["id"], event["version"], event["state"], *first, len(stretch.times) // 16
        async with self._working:
            if key not in self._kept:
                about = loaded.pipeline, event, stretch.times, stretch.values
                self._kept[key] = await asyncio.to_thread(study, *about)
                if len(self._kept) > KEPT:
                    self._kept.popitem(last=False)
            return self._kept[key]

    async def _others(self, event: Document, prefix: str) -> list[Document]:
        events = self._store.events
        own, _ = await events.page(event["stream"], None, event["id"], COMPARED)
        wider, _ = await events.page(None, None, event["id"], COMPARED, prefix)
        [stream] = await self._store.streams.load([event["stream"]])
        confirmed = await events.load(stream.binding.confirmed if stream else [])
        return [*own, *confirmed, *(other for other in wider if other["model"] == event["model"])]
