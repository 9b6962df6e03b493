"""The service's models: checking and storing bundles, and keeping them ready to run."""

import asyncio
import hashlib
from collections import OrderedDict
from dataclasses import dataclass

from tickwatch import Bundle, times
from tickwatch.detection.pipeline import Pipeline
from tickwatch.errors import quoted, suggestion
from tickwatch.readings import Columns
from tickwatch.runtime import Device
from tickwatch_service.errors import NotFound
from tickwatch_service.names import checked
from tickwatch_service.store.models import ModelStore, Version
from tickwatch_service.store.streams import Binding

KEPT_READY = 256


@dataclass(frozen=True, eq=False)
class Ready:
    pipeline: Pipeline
    columns: Columns


def digest_of(bundle: bytes) -> str:
    return hashlib.sha256(bundle).hexdigest()


class Models:
    def __init__(self, store: ModelStore, device: Device) -> None:
        self._store, self._device = store, device
        self._ready: OrderedDict[str, Ready] = OrderedDict()

    async def add(self, model: str, bundle: bytes) -> int:
        """Store a new version, once it has been seen to run."""
        checked(model, "model")
        manifest = (await self._prepare(bundle)).pipeline.manifest
        created_at = times.format_time(times.now())
        version = Version(
            digest_of(bundle), created_at, manifest.kind, manifest.names, manifest.columns
        )
        return await self._store.add(model, version, bundle)

    async def versions(self, model: str) -> dict[int, Version]:
        if versions := await self._store.versions(checked(model, "model")):
            return versions
        known = await self._store.names()
        hint = suggestion(model, known) if known else "upload one with PUT /v1/models/{name}"
        raise NotFound(f"there is no model {quoted(model)}; {hint}")

    async def ready(self, binding: Binding) -> Ready:
        if ready := self._ready.get(binding.digest):
            self._ready.move_to_end(binding.digest)
            return ready
        bundle = await self._store.bundle(binding.model, binding.version)
        if bundle is None or digest_of(bundle) != binding.digest:
            raise NotFound(
                f"version {binding.version} of model {quoted(binding.model)} has been removed; "
                "delete the stream and make it again"
            )
        return await self._prepare(bundle)

    async def _prepare(self, bundle: bytes) -> Ready:
        ready = self._ready[digest_of(bundle)] = await asyncio.to_thread(self._load, bundle)
        if len(self._ready) > KEPT_READY:
            self._ready.popitem(last=False)
        return ready

    def _load(self, bundle: bytes) -> Ready:
        pipeline = Pipeline(Bundle.from_bytes(bundle), self._device)
        pipeline.warm()
        return Ready(pipeline, Columns(pipeline.manifest))
