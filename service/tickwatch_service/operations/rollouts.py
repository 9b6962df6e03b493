"""Moving streams to a model's newest upload, and removing the versions that are left unused."""

from collections.abc import Mapping

from tickwatch.detection.transferring import same_sensors
from tickwatch.errors import InputError, listed, quoted
from tickwatch_service.errors import Conflict
from tickwatch_service.ingest.engine import Engine
from tickwatch_service.operations.rebinding import Rebinder, on_version
from tickwatch_service.registry.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store
from tickwatch_service.store.models import newest_upload, to_keep
from tickwatch_service.store.streams import Binding, Stream
from tickwatch_service.store.writes import Write


class Rollouts:
    def __init__(
        self, store: Store, models: Models, engine: Engine, settings: ServeSettings
    ) -> None:
        self._store = store
        self._models = models
        self._engine = engine
        self._settings = settings
        self._rebinder = Rebinder(store, models, settings)

    async def roll_out(self, model: str | None = None) -> None:
        """Move the streams that follow a model to its newest upload, if it has their sensors."""
        bindings = await self._store.streams.bindings(model)
        for name in [model] if model else await self._store.models.names():
            await self._roll_out(name, bindings)
            await self.prune(name)

    async def _roll_out(self, model: str, bindings: Mapping[str, Binding]) -> None:
        versions = await self._models.versions(model)
        number = newest_upload(versions)

        def behind(binding: Binding) -> bool:
            follows = binding.model == model and not binding.pinned and not binding.tuned
            return follows and binding.version < number

        async def follow(stream: Stream | None) -> Write | None:
            if stream is None or not behind(stream.binding):
                return None
            binding = on_version(stream.binding, number, versions[number], pinned=False)
            old = await self._models.load(stream.binding)
            new = await self._models.load(binding)
            if not same_sensors(old.pipeline.manifest, new.pipeline.manifest):
                return None
            try:
                return await self._rebinder.rebind(stream.id, stream, binding)
            except InputError:  # the stream's own settings do not suit the new version
                return None

        for id, binding in bindings.items():
            if behind(binding):
                await self._engine.amend(id, follow)

    async def prune(self, model: str) -> None:
        versions = await self._store.models.versions(model)
        newest = self._settings.keep_versions
        if versions.keys() - to_keep(versions, (), newest):  # only then is the scan worth its time
            bindings = await self._store.streams.bindings(model)
            in_use = {binding.version for binding in bindings.values()}
            unused = versions.keys() - to_keep(versions, in_use, newest)
            await self._store.models.drop(model, unused)

    async def remove_model(self, model: str) -> None:
        versions = await self._models.versions(model)
        if users := await self._store.streams.bindings(model):
            raise Conflict(
                f"model {quoted(model)} is used by {listed(users)}; "
                "move or delete those streams first"
            )
        await self._store.models.drop(model, versions)
