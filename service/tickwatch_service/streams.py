"""Making, moving and removing streams."""

import secrets

from tickwatch.detection.handover import hand_over, same_sensors
from tickwatch.detection.state import summarise
from tickwatch.errors import listed, quoted
from tickwatch_service import alerts
from tickwatch_service.engine import Engine, no_such_stream
from tickwatch_service.errors import Conflict, NotFound
from tickwatch_service.models import Models
from tickwatch_service.names import checked, event_id
from tickwatch_service.store import Store
from tickwatch_service.store.events import Document
from tickwatch_service.store.streams import Binding, EventWrite, Stream, Write


class Streams:
    def __init__(self, store: Store, models: Models, engine: Engine) -> None:
        self._store, self._models, self._engine = store, models, engine

    async def get(self, id: str) -> Stream:
        [stream] = await self._store.streams.load([checked(id, "stream")])
        if stream is None:
            raise no_such_stream(id)
        return stream

    async def put(self, id: str, model: str, version: int | None) -> bool:
        """Make the stream or move it, and say whether it is new. With no version it follows the
        model's newest."""
        versions = await self._models.versions(model)
        number = max(versions) if version is None else version
        if number not in versions:
            raise NotFound(
                f"model {quoted(model)} has no version {number}; its newest is {max(versions)}"
            )

        async def bind(stream: Stream | None) -> Write:
            incarnation = stream.binding.incarnation if stream else secrets.token_hex(3)
            digest, pinned = versions[number].digest, version is not None
            return await self._bound(
                id, stream, Binding(model, number, digest, pinned, incarnation)
            )

        write = await self._engine.amend(checked(id, "stream"), bind)
        return write is not None and write.before is None

    async def delete(self, id: str) -> None:
        async def remove(stream: Stream | None) -> Write:
            if stream is None:
                raise no_such_stream(id)
            return Write(stream, None, await self._closing(stream, "stream_deleted"))

        await self._engine.amend(checked(id, "stream"), remove)

    async def roll_out(self, model: str) -> None:
        """Move the streams that follow a model to its newest version, if it has their sensors."""
        number, newest = max((await self._models.versions(model)).items(), key=lambda v: v[0])

        def behind(binding: Binding) -> bool:
            return binding.model == model and not binding.pinned and binding.version < number

        async def follow(stream: Stream | None) -> Write | None:
            if stream is None or not behind(stream.binding):
                return None
            binding = Binding(model, number, newest.digest, False, stream.binding.incarnation)
            old, new = await self._models.ready(stream.binding), await self._models.ready(binding)
            if not same_sensors(old.pipeline.manifest, new.pipeline.manifest):
                return None
            return await self._bound(stream.id, stream, binding)

        in_use = set()
        for id, binding in (await self._store.streams.bindings(model)).items():
            if not behind(binding) or await self._engine.amend(id, follow) is None:
                in_use.add(binding.version)
        await self._store.models.prune(model, in_use)

    async def remove_model(self, model: str) -> None:
        await self._models.versions(model)
        if users := await self._store.streams.bindings(model):
            raise Conflict(
                f"model {quoted(model)} is used by {listed(users)}; "
                "move or delete those streams first"
            )
        await self._store.models.remove(model)

    async def open_event(self, stream: Stream) -> Document | None:
        summary = summarise(stream.state)
        if not summary.alarm:
            return None
        id = event_id(stream.id, stream.binding.incarnation, summary.started_at)
        return next(iter(await self._store.events.load([id])), None)

    async def _bound(self, id: str, stream: Stream | None, binding: Binding) -> Write:
        if stream and stream.binding == binding:
            return Write(stream, stream)
        new, sequence = (
            (await self._models.ready(binding)).pipeline,
            self._store.streams.next_sequence(),
        )
        if stream is None:
            return Write(None, Stream(id, sequence, binding, new.start()))
        old = (await self._models.ready(stream.binding)).pipeline
        after = Stream(id, sequence, binding, hand_over(stream.state, old, new))
        if same_sensors(old.manifest, new.manifest):
            return Write(stream, after)
        return Write(stream, after, await self._closing(stream, "model_changed"))

    async def _closing(self, stream: Stream, reason: str) -> list[EventWrite]:
        event, last_time = await self.open_event(stream), summarise(stream.state).last_time
        return [alerts.of_closing(event, last_time or 0, reason)] if event else []
