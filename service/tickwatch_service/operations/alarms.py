"""Alarm handling after ISA-18.2: acknowledging, shelving, and taking a stream out of service."""

import asyncio
import contextlib
from collections.abc import Callable

from tickwatch import InputError, times
from tickwatch.errors import quoted
from tickwatch.events import OF_THE_PROCESS
from tickwatch_service.errors import Conflict, Unavailable
from tickwatch_service.events import alerts
from tickwatch_service.ingest.engine import Engine, existing
from tickwatch_service.names import checked, kind_of, stream_of
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store, keys
from tickwatch_service.store.connection import REDIS_ERRORS
from tickwatch_service.store.events import Document
from tickwatch_service.store.handling import NOBODY, Action, Handling, Who
from tickwatch_service.store.journal import recording
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Effect, Write, call

AT_ONCE = 200
POLL_SECONDS = 0.5

Edit = Callable[[Handling, list[str]], tuple[Handling, list[Action]]]
"""From a stream's handling and the ids of its open events, gives its new handling and the actions
to record."""


class Alarms:
    def __init__(self, store: Store, engine: Engine, settings: ServeSettings) -> None:
        self._store = store
        self._engine = engine
        self._longest_shelf = int(settings.longest_shelf_hours * 3600 * times.SECOND)

    async def acknowledge(self, id: str, who: Who, note: str | None) -> bool:
        """Say whether it needed that. The first acknowledgement stands."""
        await self._store.events.get(id)
        return bool(await self._acknowledge(stream_of(id), [id], who, note))

    async def acknowledge_all(self, stream: str, who: Who, note: str | None) -> int:
        """Only what awaits it now: an alarm that comes meanwhile has been seen by nobody."""
        ids = await self._store.events.ids_of(checked(stream, "stream"), "unacknowledged")
        count = 0
        for first in range(0, len(ids), AT_ONCE):
            count += await self._acknowledge(stream, ids[first : first + AT_ONCE], who, note)
        return count

    async def _acknowledge(self, id: str, ids: list[str], who: Who, note: str | None) -> int:
        events: list[Document] = []

        async def apply(stream: Stream | None) -> Write | None:
            nonlocal events
            events = [e for e in await self._store.events.load(ids) if not e["acknowledged"]]
            after = stream
            effects = []
            for event in events:
                action = who.did("acknowledge", note, event["id"])
                after, event = acknowledged(after, event, action)
                effects += [alerts.of_action(event), *recording(id, action)]
            return self._write(id, stream, after, effects) if events else None

        await self._engine.amend(id, apply)
        return len(events)

    async def shelve(self, id: str, until: int, who: Who, reason: str) -> None:
        """The shelf is for this event and for those of its kind that follow it, one at a time."""
        if not 0 < until - times.now() <= self._longest_shelf:
            raise InputError(
                f"a shelf must end within the next {times.format_span(self._longest_shelf)}; "
                "for longer, take the stream out of service"
            )
        await self._check_shelvable(id)
        kind = kind_of(id)
        action = who.did("shelve", reason, id, until)

        def edit(old: Handling, open_ids: list[str]) -> tuple[Handling, list[Action]]:
            shelved = dict(old.shelved)
            if kind in OF_THE_PROCESS and (taken := _itself_or_next(id, open_ids)):
                shelved[taken] = action
            return old.changed(shelves=old.shelves | {kind: action}, shelved=shelved), [action]

        await self._handle(stream_of(id), edit)

    async def unshelve(self, id: str, who: Who, note: str | None) -> None:
        await self._check_shelvable(id)

        def edit(old: Handling, open_ids: list[str]) -> tuple[Handling, list[Action]]:
            shelf = old.shelf_of(id) if id in open_ids else old.shelves.get(kind_of(id))
            if shelf is None:
                return old, []
            return old.without_shelves(lambda each: each == shelf), [who.did("unshelve", note, id)]

        await self._handle(stream_of(id), edit)

    async def _check_shelvable(self, id: str) -> None:
        event = await self._store.events.get(id)
        [stream] = await self._store.streams.load([event["stream"]])
        if stream is None:
            raise Conflict(f"the stream of event {quoted(id)} has been deleted, so it has no shelf")

    async def take_out(self, stream: str, who: Who, reason: str) -> None:
        action = who.did("out_of_service", reason)
        await self._handle(stream, lambda old, _: (old.changed(out_of_service=action), [action]))

    async def put_back(self, stream: str, who: Who, note: str | None) -> None:
        action = who.did("in_service", note)

        def edit(old: Handling, _: list[str]) -> tuple[Handling, list[Action]]:
            if not old.out_of_service:
                return old, []
            return old.changed(out_of_service=None), [action]

        await self._handle(stream, edit)

    async def keep_shelves(self) -> None:
        """End the shelves whose time has come, for as long as the service runs."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            with contextlib.suppress(*REDIS_ERRORS, Unavailable):
                for id in await self._store.streams.due(times.now(), keys.shelves):
                    await self._handle(id, _end_expired_shelves, may_be_gone=True)

    async def _handle(self, id: str, edit: Edit, *, may_be_gone: bool = False) -> None:
        async def apply(stream: Stream | None) -> Write | None:
            if stream is None and may_be_gone:
                return self._write(id, None, None, [_schedule_unshelving(id, None)])
            stream = existing(id, stream)
            events = await self._store.events.open_of(id)
            handling, actions = edit(stream.handling, [event["id"] for event in events])
            if not actions and not may_be_gone:
                return None
            told = [
                event["id"]
                for event in events
                if not event["withheld"] or not handling.suppression(event["id"])
            ]
            handling = handling.changed(told=told)
            effects = []
            for event in events:
                handled = alerts.handled(event, handling)
                if handled != event:
                    effects.append(alerts.of_action(handled))
            for action in actions:
                effects += recording(id, action)
            effects.append(_schedule_unshelving(id, handling.next_unshelving))
            return self._write(id, stream, stream._replace(handling=handling), effects)

        await self._engine.amend(checked(id, "stream"), apply)

    def _write(
        self, id: str, before: Stream | None, after: Stream | None, effects: list[Effect]
    ) -> Write:
        if after is None:
            return Write(None, None, effects, gone=id)
        return Write(before, after._replace(sequence=self._store.writer.next_sequence()), effects)


def acknowledged(
    stream: Stream | None, event: Document, action: Action
) -> tuple[Stream | None, Document]:
    if event["acknowledged"]:
        return stream, event
    if stream and event["state"] == "open":
        all_of_them = stream.handling.acknowledged | {event["id"]: action}
        stream = stream._replace(handling=stream.handling.changed(acknowledged=all_of_them))
    return stream, event | {"acknowledged": action.model_dump()}


def _itself_or_next(id: str, open_ids: list[str]) -> str | None:
    """The event if it is open, or else the first open one of its kind that came after it."""
    return next((each for each in open_ids if each >= id and kind_of(each) == kind_of(id)), None)


def _end_expired_shelves(old: Handling, _: list[str]) -> tuple[Handling, list[Action]]:
    now = times.now()
    ended = [shelf for shelf in old.all_shelves if times.parse_time(shelf.until) <= now]
    actions = [NOBODY.did("unshelve", "its time ran out", shelf.event) for shelf in ended]
    return old.without_shelves(lambda shelf: shelf in ended), actions


def _schedule_unshelving(stream: str, time: int | None) -> Effect:
    key = keys.shelves(keys.shard_of(stream))
    return call("ZADD", key, str(time // 1000 + 1), stream) if time else call("ZREM", key, stream)
