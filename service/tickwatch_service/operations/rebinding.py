"""What becomes of a stream's state, history and events when it gets another bundle, or ends."""

import secrets
from dataclasses import replace

import orjson

from tickwatch import AlarmSettings, times
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.summary import summarise
from tickwatch.detection.transferring import same_sensors, same_training, transfer_state
from tickwatch.readings.alignment import Pending
from tickwatch_service.events import alerts, episodes
from tickwatch_service.ingest import deadlines
from tickwatch_service.names import INCARNATION
from tickwatch_service.registry.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store, keys
from tickwatch_service.store.handling import UNHANDLED
from tickwatch_service.store.models import Version
from tickwatch_service.store.streams import Binding, Stream
from tickwatch_service.store.writes import Effect, Write, call


class Rebinder:
    def __init__(self, store: Store, models: Models, settings: ServeSettings) -> None:
        self._store = store
        self._models = models
        self._settings = settings

    async def rebind(self, id: str, stream: Stream | None, binding: Binding) -> Write:
        """The write that gives a stream this binding, and makes the stream if there is none."""
        if stream and stream.binding == binding:
            return Write(stream, stream)
        sequence = self._store.writer.next_sequence()
        fresh = Stream(
            id, sequence, binding, b"", handling=stream.handling if stream else UNHANDLED
        )
        if binding.learning:
            AlarmSettings().changed(**orjson.loads(binding.alarms))  # refuses bad settings
            return Write(stream, fresh._replace(pending=stream.pending if stream else b""))
        loaded = await self._models.load(binding)
        dropping_history = call("DEL", keys.history(id))
        loaded.rules(binding.alarms)  # refuses settings that do not suit the bundle
        if stream is None or stream.binding.learning:
            return Write(stream, fresh._replace(state=loaded.pipeline.start()), [dropping_history])
        old = (await self._models.load(stream.binding)).pipeline
        new = loaded.pipeline
        if same_sensors(old.manifest, new.manifest):
            after, effects = await transfer(self._store, stream, binding, old, new)
            effects.append(deadlines.schedule_check(id, 0))
            return Write(stream, after._replace(sequence=sequence), effects)
        after = fresh._replace(
            binding=replace(binding, incarnation=new_incarnation(), confirmed=[]),
            state=transfer_state(stream.state, old, new),
            handling=stream.handling.without_events(),
        )
        return Write(stream, after, [*await self.ending(stream, "model_changed"), dropping_history])

    async def ending(self, stream: Stream, reason: str) -> list[Effect]:
        """Close its open events, and let its episodes and its deadlines go."""
        events = await self._store.events.open_of(stream.id)
        effects = []
        for id in [*stream.binding.confirmed, *(event["id"] for event in events)]:
            effects += episodes.releasing(id, self._settings)
        for event in events:
            at = times.now() if event["kind"] == "silent" else summarise(stream.state).last_time
            effects.append(alerts.of_closing(event, at or 0, reason))
        return [*effects, deadlines.cancel_check(stream.id)]


async def transfer(
    store: Store, stream: Stream, binding: Binding, old: Pipeline, new: Pipeline
) -> tuple[Stream, list[Effect]]:
    """The stream under another bundle with the same sensors."""
    after = stream._replace(binding=binding)
    if old is new:
        return after, []
    pending = stream.pending
    if pending:
        pending = Pending.load(pending).moved(old.manifest, new.manifest).dump()
    after = after._replace(state=transfer_state(stream.state, old, new), pending=pending)
    if same_training(old.manifest, new.manifest):
        return after, []
    return await _without_drifts(store, after)


async def _without_drifts(store: Store, stream: Stream) -> tuple[Stream, list[Effect]]:
    """A drift is measured from one training. Under another it would seem to have recovered."""
    last_time = summarise(stream.state).last_time or 0
    handling = stream.handling
    effects = []
    for event in await store.events.open_of(stream.id):
        if event["kind"] == "drift":
            effects.append(alerts.of_closing(event, last_time, "model_changed"))
            handling = handling.without(event["id"])
    return stream._replace(handling=handling), effects


def on_version(binding: Binding, number: int, version: Version, *, pinned: bool) -> Binding:
    tuned = version.parent is not None
    return replace(binding, version=number, digest=version.digest, pinned=pinned, tuned=tuned)


def new_incarnation() -> str:
    return secrets.token_hex(INCARNATION // 2)
