"""Making, moving and removing streams."""

import asyncio
import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import orjson

from tickwatch.errors import quoted
from tickwatch_service.errors import Conflict, NotFound, Unavailable
from tickwatch_service.ingest.engine import Engine, existing
from tickwatch_service.names import checked
from tickwatch_service.operations.rebinding import Rebinder, new_incarnation, on_version
from tickwatch_service.registry.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store
from tickwatch_service.store.connection import REDIS_ERRORS
from tickwatch_service.store.handling import NOBODY, Action, Who
from tickwatch_service.store.journal import recording
from tickwatch_service.store.models import newest_upload
from tickwatch_service.store.streams import Binding, Stream
from tickwatch_service.store.writes import Write


class Streams:
    def __init__(
        self, store: Store, models: Models, engine: Engine, settings: ServeSettings
    ) -> None:
        self._store = store
        self._models = models
        self._engine = engine
        self._settings = settings
        self._rebinder = Rebinder(store, models, settings)

    async def get(self, id: str) -> Stream:
        [stream] = await self._store.streams.load([checked(id, "stream")])
        return existing(id, stream)

    async def get_for_readings(self, id: str) -> Stream:
        """With `auto_create`, an unknown stream is made, and learns by itself."""
        try:
            return await self.get(id)
        except NotFound:
            if not self._settings.auto_create:
                raise
        await self.put(id, None)
        return await self.get(id)

    async def put(
        self,
        id: str,
        model: str | None,
        version: int | None = None,
        alarms: Mapping[str, Any] = {},
        learn: int | None = None,
    ) -> bool:
        """Make the stream or move it, and say whether it is new. With no version it follows the
        model's newest upload. With no model it learns one, unless it exists already."""
        if model is None:
            return await self._put_learning(id, alarms, learn or self._settings.learn_ticks)
        versions = await self._models.versions(model)
        number = newest_upload(versions) if version is None else version
        if number not in versions:
            raise NotFound(
                f"model {quoted(model)} has no version {number}; its newest is {max(versions)}"
            )

        async def bind(stream: Stream | None) -> Write:
            await self._check_room(stream)
            old = (
                stream.binding
                if stream
                else Binding(model, number, digest="", incarnation=new_incarnation())
            )
            new = on_version(
                replace(old, model=model), number, versions[number], pinned=version is not None
            )
            # Senders that make their stream at every start must not undo its tuning.
            if old.tuned and old.model == model and version is None and old.version > number:
                new = old
            return await self._rebinder.rebind(id, stream, new.with_alarms(alarms))

        write = await self._engine.amend(checked(id, "stream"), bind)
        return write is not None and write.before is None

    async def _put_learning(self, id: str, alarms: Mapping[str, Any], learn: int) -> bool:
        async def bind(stream: Stream | None) -> Write:
            await self._check_room(stream)
            binding = (
                stream.binding
                if stream
                else Binding(
                    model="", version=0, digest="", incarnation=new_incarnation(), learn=learn
                )
            )
            return await self._rebinder.rebind(id, stream, binding.with_alarms(alarms))

        write = await self._engine.amend(checked(id, "stream"), bind)
        return write is not None and write.before is None

    async def _check_room(self, stream: Stream | None) -> None:
        if stream is None and await self._store.streams.count() >= self._settings.max_streams:
            raise Conflict(
                f"the service has {self._settings.max_streams:,} streams, which is its limit; "
                "delete some, or raise max_streams"
            )

    async def adjust(self, id: str, alarms: Mapping[str, Any], who: Who = NOBODY) -> None:
        async def change(stream: Stream | None) -> Write:
            write = await self._rebinder.rebind(
                id, stream, existing(id, stream).binding.with_alarms(alarms)
            )
            return _recorded(write, who.did("adjust", orjson.dumps(alarms).decode()))

        await self._engine.amend(checked(id, "stream"), change)

    async def roll_back(self, id: str, who: Who = NOBODY, expected: int | None = None) -> None:
        """To the version that this one was tuned from, or else to the upload before it."""

        async def go_back(stream: Stream | None) -> Write:
            binding = require_trained(existing(id, stream)).binding
            if expected not in (None, binding.version):
                raise Conflict(
                    f"stream {quoted(id)} is on version {binding.version} now, not on {expected}"
                )
            versions = await self._models.versions(binding.model)
            earlier = [n for n, v in versions.items() if n < binding.version and v.parent is None]
            parent = versions[binding.version].parent
            number = parent or max(earlier, default=0)
            if number not in versions:
                raise Conflict(
                    f"stream {quoted(id)} has no version before {binding.version} to go back to"
                )
            pinned = binding.pinned or (
                versions[number].parent is None and number < newest_upload(versions)
            )
            write = await self._rebinder.rebind(
                id, stream, on_version(binding, number, versions[number], pinned=pinned)
            )
            return _recorded(write, who.did("rollback", f"version {binding.version} to {number}"))

        await self._engine.amend(checked(id, "stream"), go_back)

    async def delete(self, id: str, who: Who = NOBODY) -> None:
        async def remove(stream: Stream | None) -> Write:
            write = Write(
                stream, None, await self._rebinder.ending(existing(id, stream), "stream_deleted")
            )
            return _recorded(write, who.did("delete"))

        await self._engine.amend(checked(id, "stream"), remove)

    async def sweep_idle(self) -> None:
        """Delete idle streams, for as long as the service runs."""
        seconds = self._settings.keep_idle_days * 86_400

        async def remove(stream: Stream | None) -> Write | None:
            if stream is None or not await self._store.streams.is_idle(stream.id, seconds):
                return None
            return Write(stream, None, await self._rebinder.ending(stream, "stream_deleted"))

        if not seconds:
            return
        while True:
            # First, so that senders can return after a stop.
            await asyncio.sleep(min(seconds, 3600))
            with contextlib.suppress(*REDIS_ERRORS, Unavailable):
                for id in await self._store.streams.idle(seconds):
                    await self._engine.amend(id, remove)


def require_trained(stream: Stream) -> Stream:
    if stream.binding.learning:
        raise Conflict(f"stream {quoted(stream.id)} is still learning; wait until it has a model")
    return stream


def _recorded(write: Write, action: Action) -> Write:
    if write.after is write.before:
        return write
    return write._replace(effects=[*write.effects, *recording(write.id, action)])
