"""The service's models: checking and storing bundles, and keeping them ready to run."""

import asyncio
import hashlib
from functools import lru_cache
from typing import NamedTuple

import orjson
from cachetools import LRUCache

from tickwatch import AlarmSettings, Bundle, times
from tickwatch.detection import parameters
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.policy import Policy
from tickwatch.detection.summary import summarise
from tickwatch.errors import quoted, suggestion
from tickwatch.readings.alignment import Rules
from tickwatch.readings.columns import Columns
from tickwatch_service.errors import Conflict, NotFound
from tickwatch_service.events.episodes import Recorder
from tickwatch_service.names import checked
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store.events import Document
from tickwatch_service.store.jobs import Feedback
from tickwatch_service.store.models import MOST_MODELS, ModelStore, Version
from tickwatch_service.store.streams import Binding

CACHED_BUNDLES = 256
CACHED_RULES = 256


class StreamRules(NamedTuple):
    policy: Policy
    alignment: Rules
    silence_seconds: float | None

    def silence(self, state: bytes) -> int:
        """How long the stream may go unheard, or 0 for ever."""
        if self.silence_seconds is not None:
            return int(self.silence_seconds * times.SECOND)
        interval = max(self.alignment.interval, summarise(state).pace)
        soonest = parameters.SOONEST_SILENT_SECONDS * times.SECOND
        return int(max(soonest, parameters.SILENT_INTERVALS * interval))


class LoadedBundle:
    """A bundle, with all that the service needs to run it."""

    def __init__(self, bundle: Bundle, settings: ServeSettings) -> None:
        self.pipeline = Pipeline(bundle, settings.device)
        self.pipeline.warm()
        self.columns = Columns(bundle.manifest)
        self.recorder = Recorder(bundle.manifest, settings)
        self.rules = lru_cache(CACHED_RULES)(self._rules)

    def alarms(self, own: str) -> AlarmSettings:
        """The bundle's settings, with a stream's own in their place."""
        return self.pipeline.manifest.alarms.changed(**orjson.loads(own))

    def _rules(self, own: str) -> StreamRules:
        alarms = self.alarms(own)
        manifest = self.pipeline.manifest
        return StreamRules(self.pipeline.policy(alarms), Rules.of(manifest, alarms), alarms.silence)


def digest_of(bundle: bytes) -> str:
    return hashlib.sha256(bundle).hexdigest()


class Models:
    def __init__(self, store: ModelStore, settings: ServeSettings) -> None:
        self._store = store
        self._settings = settings
        self._loaded: LRUCache[str, LoadedBundle] = LRUCache(CACHED_BUNDLES)  # by digest
        self._sensor_counts: LRUCache[str, int] = LRUCache(MOST_MODELS)  # by digest

    async def add(
        self, model: str, bundle: bytes, parent: int | None = None, feedback: Feedback | None = None
    ) -> tuple[int, Version]:
        """Store a new version, once it has been seen to run."""
        is_new = not await self._store.versions(checked(model, "model"))
        if is_new and await self._store.count() >= MOST_MODELS:
            raise Conflict(
                f"the service has {MOST_MODELS:,} models, which is its limit; delete some"
            )
        manifest = (await self._prepare(bundle)).pipeline.manifest
        version = Version(
            digest=digest_of(bundle),
            created_at=times.format_time(times.now()),
            kind=manifest.kind,
            sensors=manifest.names,
            columns=manifest.columns,
            parent=parent,
            feedback=feedback,
        )
        return await self._store.add(model, version, bundle), version

    async def versions(self, model: str) -> dict[int, Version]:
        if versions := await self._store.versions(checked(model, "model")):
            return versions
        known = await self._store.names()
        hint = suggestion(model, known) if known else "upload one with PUT /v1/models/{name}"
        raise NotFound(f"there is no model {quoted(model)}; {hint}")

    async def load(self, binding: Binding) -> LoadedBundle:
        if loaded := self._loaded.get(binding.digest):
            return loaded
        bundle = await self._store.bundle(binding.model, binding.version)
        if bundle is None or digest_of(bundle) != binding.digest:
            raise NotFound(
                f"version {binding.version} of model {quoted(binding.model)} has been removed; "
                "delete the stream and make it again"
            )
        return await self._prepare(bundle)

    async def load_for_event(self, event: Document) -> LoadedBundle:
        """The version that found the event."""
        model = event["model"]
        number = event["version"]
        version = (await self._store.versions(model)).get(number)
        if version is None:
            raise NotFound(f"the version that found event {quoted(event['id'])} has been removed")
        loaded = await self.load(Binding(model, number, version.digest, incarnation=""))
        if not {suspect["name"] for suspect in event["sensors"]} <= set(loaded.pipeline.names):
            raise NotFound(f"the model that found event {quoted(event['id'])} has been replaced")
        return loaded

    async def sensor_count(self, binding: Binding) -> int | None:
        """How many sensors its bundle has, without loading that. None if it has no bundle."""
        if binding.learning:
            return None
        if count := self._sensor_counts.get(binding.digest):
            return count
        versions = await self._store.versions(binding.model)
        counts = {version.digest: len(version.sensors) for version in versions.values()}
        self._sensor_counts.update(counts)
        return counts.get(binding.digest)

    async def _prepare(self, bundle: bytes) -> LoadedBundle:
        loaded = await asyncio.to_thread(
            lambda: LoadedBundle(Bundle.from_bytes(bundle), self._settings)
        )
        self._loaded[digest_of(bundle)] = loaded
        return loaded
