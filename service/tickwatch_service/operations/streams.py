"""Making, moving and removing streams."""

import asyncio
import contextlib
import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import orjson

from tickwatch import AlarmSettings, times
from tickwatch.detection.interventions import same_sensors, transfer_state
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.state import summarise
from tickwatch.errors import InputError, listed, quoted
from tickwatch.readings.alignment import Pending
from tickwatch_service.errors import Conflict, NotFound, Unavailable
from tickwatch_service.events import alerts, episodes
from tickwatch_service.ingest import deadlines
from tickwatch_service.ingest.engine import Engine, existing
from tickwatch_service.names import INCARNATION, checked, event_id
from tickwatch_service.registry.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store, keys
from tickwatch_service.store.connection import REDIS_ERRORS
from tickwatch_service.store.events import Document
from tickwatch_service.store.handling import NOBODY, UNHANDLED, Action, Who
from tickwatch_service.store.journal import recording
from tickwatch_service.store.models import Version, newest_upload, to_keep
from tickwatch_service.store.streams import Binding, Effect, Stream, Write, call


class Streams:
    def __init__(
        self, store: Store, models: Models, engine: Engine, settings: ServeSettings
    ) -> None:
        self._store, self._models, self._engine, self._settings = store, models, engine, settings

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
            old = stream.binding if stream else Binding(model, number, "", _incarnation())
            new = _moved(replace(old, model=model), number, versions[number], version is not None)
            # Senders that make their stream at every start must not undo its tuning.
            if old.tuned and old.model == model and version is None and old.version > number:
                new = old
            return await self._bound(id, stream, new.with_alarms(alarms))

        write = await self._engine.amend(checked(id, "stream"), bind)
        return write is not None and write.before is None

    async def _put_learning(self, id: str, alarms: Mapping[str, Any], learn: int) -> bool:
        async def bind(stream: Stream | None) -> Write:
            await self._check_room(stream)
            binding = stream.binding if stream else Binding("", 0, "", _incarnation(), learn=learn)
            return await self._bound(id, stream, binding.with_alarms(alarms))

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
            write = await self._bound(id, stream, existing(id, stream).binding.with_alarms(alarms))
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
            if (number := parent or max(earlier, default=0)) not in versions:
                raise Conflict(
                    f"stream {quoted(id)} has no version before {binding.version} to go back to"
                )
            pinned = binding.pinned or (
                versions[number].parent is None and number < newest_upload(versions)
            )
            write = await self._bound(id, stream, _moved(binding, number, versions[number], pinned))
            return _recorded(write, who.did("rollback", f"version {binding.version} to {number}"))

        await self._engine.amend(checked(id, "stream"), go_back)

    async def delete(self, id: str, who: Who = NOBODY) -> None:
        async def remove(stream: Stream | None) -> Write:
            write = Write(stream, None, await self._ending(existing(id, stream), "stream_deleted"))
            return _recorded(write, who.did("delete"))

        await self._engine.amend(checked(id, "stream"), remove)

    async def sweep_idle(self) -> None:
        """Delete idle streams, for as long as the service runs."""
        seconds = self._settings.keep_idle_days * 86_400

        async def remove(stream: Stream | None) -> Write | None:
            if stream is None or not await self._store.streams.is_idle(stream.id, seconds):
                return None
            return Write(stream, None, await self._ending(stream, "stream_deleted"))

        while seconds:
            await asyncio.sleep(
                min(seconds, 3600)
            )  # first, so that senders can return after a stop
            with contextlib.suppress(*REDIS_ERRORS, Unavailable):
                for id in await self._store.streams.idle(seconds):
                    await self._engine.amend(id, remove)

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
            binding = _moved(stream.binding, number, versions[number], pinned=False)
            old, new = await self._models.load(stream.binding), await self._models.load(binding)
            if not same_sensors(old.pipeline.manifest, new.pipeline.manifest):
                return None
            try:
                return await self._bound(stream.id, stream, binding)
            except InputError:  # the stream's own settings do not suit the new version
                return None

        for id, binding in bindings.items():
            if behind(binding):
                await self._engine.amend(id, follow)

    async def prune(self, model: str) -> None:
        versions, newest = await self._store.models.versions(model), self._settings.keep_versions
        if versions.keys() - to_keep(versions, (), newest):  # only then is the scan worth its time
            in_use = {b.version for b in (await self._store.streams.bindings(model)).values()}
            await self._store.models.drop(
                model, versions.keys() - to_keep(versions, in_use, newest)
            )

    async def remove_model(self, model: str) -> None:
        versions = await self._models.versions(model)
        if users := await self._store.streams.bindings(model):
            raise Conflict(
                f"model {quoted(model)} is used by {listed(users)}; "
                "move or delete those streams first"
            )
        await self._store.models.drop(model, versions)

    async def open_event(self, stream: Stream) -> Document | None:
        summary = summarise(stream.state)
        if not summary.alarm:
            return None
        id = event_id(stream.id, stream.binding.incarnation, summary.started_at)
        return next(iter(await self._store.events.load([id])), None)

    async def _bound(self, id: str, stream: Stream | None, binding: Binding) -> Write:
        if stream and stream.binding == binding:
            return Write(stream, stream)
        sequence = self._store.streams.next_sequence()
        fresh = Stream(
            id, sequence, binding, b"", handling=stream.handling if stream else UNHANDLED
        )
        if binding.learning:
            AlarmSettings().changed(**orjson.loads(binding.alarms))
            return Write(stream, fresh._replace(pending=stream.pending if stream else b""))
        loaded, forgetting = await self._models.load(binding), call("DEL", keys.history(id))
        loaded.rules(binding.alarms)  # refuses settings that do not suit the bundle
        if stream is None or stream.binding.learning:
            return Write(stream, fresh._replace(state=loaded.pipeline.start()), [forgetting])
        old, new = (await self._models.load(stream.binding)).pipeline, loaded.pipeline
        if same_sensors(old.manifest, new.manifest):
            return Write(
                stream,
                transferred(stream, sequence, binding, old, new),
                [deadlines.schedule_check(id, 0)],
            )
        after = fresh._replace(
            binding=replace(binding, incarnation=_incarnation(), confirmed=[]),
            state=transfer_state(stream.state, old, new),
        )
        return Write(stream, after, [*await self._ending(stream, "model_changed"), forgetting])

    async def _ending(self, stream: Stream, reason: str) -> list[Effect]:
        effects = [episodes.releasing(id, self._settings) for id in stream.binding.confirmed]
        for event in await self._store.events.open_of(stream.id):
            at = times.now() if event["kind"] == "silent" else summarise(stream.state).last_time
            effects.append(alerts.of_closing(event, at or 0, reason))
        return [*effects, deadlines.cancel_check(stream.id)]


def transferred(
    stream: Stream, sequence: str, binding: Binding, old: Pipeline, new: Pipeline
) -> Stream:
    """The stream under another bundle with the same sensors."""
    after = stream._replace(sequence=sequence, binding=binding)
    if old is new:
        return after
    pending = (
        stream.pending and Pending.load(stream.pending).moved(old.manifest, new.manifest).dump()
    )
    return after._replace(state=transfer_state(stream.state, old, new), pending=pending)


def require_trained(stream: Stream) -> Stream:
    if stream.binding.learning:
        raise Conflict(f"stream {quoted(stream.id)} is still learning; wait until it has a model")
    return stream


def _recorded(write: Write, action: Action) -> Write:
    if write.after is write.before:
        return write
    return write._replace(effects=[*write.effects, *recording(write.id, action)])


def _moved(binding: Binding, number: int, version: Version, pinned: bool) -> Binding:
    tuned = version.parent is not None
    return replace(binding, version=number, digest=version.digest, pinned=pinned, tuned=tuned)


def _incarnation() -> str:
    return secrets.token_hex(INCARNATION // 2)
