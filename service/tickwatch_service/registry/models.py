"""The service's models: checking and storing bundles, and keeping them ready to run."""

import asyncio
import hashlib
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import orjson

from tickwatch import AlarmSettings, Bundle, times
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.state import summarise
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
    policy: bytes
    alignment: Rules
    silence_seconds: float | None

    def silence(self, state: bytes) -> int:
        """How long the stream may go unheard, or 0 for ever."""
        if self.silence_seconds is not None:
            return int(self.silence_seconds * times.SECOND)
        return int(max(60 * times.SECOND, 10 * max(self.alignment.interval, summarise(state).pace)))


class LoadedBundle:
    """A bundle, with all that the service needs to run it."""

    def __init__(self, bundle: Bundle, settings: ServeSettings) -> None:
        self.pipeline = Pipeline(bundle, settings.device)
        self.pipeline.warm()
        self.columns, self.recorder = Columns(bundle.manifest), Recorder(bundle.manifest, settings)
        self.rules = lru_cache(CACHED_RULES)(self._rules)

    def alarms(self, own: str) -> AlarmSettings:
        """The bundle's settings, with a stream's own in their place."""
        return self.pipeline.manifest.alarms.changed(**orjson.loads(own))

    def _rules(self, own: str) -> StreamRules:
        alarms, manifest = self.alarms(own), self.pipeline.manifest
        return StreamRules(self.pipeline.policy(alarms), Rules.of(manifest, alarms), alarms.silence)


def digest_of(bundle: bytes) -> str:
    return hashlib.sha256(bundle).hexdigest()


class Models:
    def __init__(self, store: ModelStore, settings: ServeSettings) -> None:
        self._store, self._settings = store, settings
        self._loaded: OrderedDict[str, LoadedBundle] = OrderedDict()
        self._sensor_counts: dict[str, int] = {}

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
        about = manifest.kind, manifest.names, manifest.columns, parent, feedback
        version = Version(digest_of(bundle), times.format_time(times.now()), *about)
        return await self._store.add(model, version, bundle), version

    async def versions(self, model: str) -> dict[int, Version]:
        if versions := await self._store.versions(checked(model, "model")):
            return versions
        known = await self._store.names()
        hint = suggestion(model, known) if known else "upload one with PUT /v1/models/{name}"
        raise NotFound(f"there is no model {quoted(model)}; {hint}")

    async def load(self, binding: Binding) -> LoadedBundle:
        if loaded := self._loaded.get(binding.digest):
            self._loaded.move_to_end(binding.digest)
            return loaded
        bundle = await self._store.bundle(binding.model, binding.version)
        if bundle is None or digest_of(bundle) != binding.digest:
            raise NotFound(
                f"version {binding.version} of model {quoted(binding.model)} has been removed; "
                "delete the stream and make it again"
            )
        return await self._prepare(bundle)

    async def load_for_event(self, event: Document) -> LoadedBundle:
        model, number = event["model"], event["version"]
        if (version := (await self._store.versions(model)).get(number)) is None:
            raise NotFound(f"the version that found event {quoted(event['id'])} has been removed")
        loaded = await self.load(Binding(model, number, version.digest, ""))
        if not {suspect["name"] for suspect in event["sensors"]} <= set(loaded.pipeline.names):
            raise NotFound(f"the model that found event {quoted(event['id'])} has been replaced")
        return loaded

    async def sensor_counts(self, bindings: Iterable[Binding]) -> Mapping[str, int]:
        """How many sensors their bundles have, by digest, without loading any."""
        if len(self._sensor_counts) > MOST_MODELS:
            self._sensor_counts = {}
        sensor_counts = self._sensor_counts
        for model in {
            b.model for b in bindings if b.digest not in sensor_counts and not b.learning
        }:
            versions = (await self._store.versions(model)).values()
            sensor_counts |= {version.digest: len(version.sensors) for version in versions}
        return sensor_counts

    async def _prepare(self, bundle: bytes) -> LoadedBundle:
        loaded = await asyncio.to_thread(
            lambda: LoadedBundle(Bundle.from_bytes(bundle), self._settings)
        )
        self._loaded[digest_of(bundle)] = loaded
        if len(self._loaded) > CACHED_BUNDLES:
            self._loaded.popitem(last=False)
        return loaded
