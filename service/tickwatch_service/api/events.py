"""Routes for events and the alert feed."""

from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Header, Query, Response
from sse_starlette import EventSourceResponse, ServerSentEvent

from tickwatch.diagnosis.findings import Explanation
from tickwatch.errors import quoted
from tickwatch.events import Kind
from tickwatch_service.api import schemas
from tickwatch_service.api.callers import Reader, needs
from tickwatch_service.errors import Malformed
from tickwatch_service.events.feed import format_cursor, parse_cursor
from tickwatch_service.names import checked
from tickwatch_service.service import Service

STALLED_SECONDS = 60


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["events"])

    @router.get("/events")
    async def list_events(
        caller: Reader,
        stream: str = "",
        state: Literal["open", "closed", "unacknowledged", ""] = "",
        kind: Literal[Kind, ""] = "",
        cursor: str = "",
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> schemas.Events:
        """Newest first. Pass `next` as `cursor` for the following page."""
        if cursor and "~" not in cursor:
            raise Malformed(f"{quoted(cursor)} is not a cursor; pass the `next` of the last page")
        caller.check("read", stream=stream or None)
        events, following = await service.store.events.page(
            checked(stream, "stream") if stream else None,
            state or None,
            cursor or None,
            limit,
            caller.prefix,
            kind or None,
        )
        return schemas.Events(events=list(map(schemas.Event.of, events)), next=following)

    @router.get("/events/{id}", dependencies=[needs("read")])
    async def get_event(id: str) -> schemas.Event:
        return schemas.Event.of(await service.store.events.get(id))

    @router.get("/events/{id}/explanation")
    async def explain_event(id: str, caller: Reader) -> Explanation:
        """Where the fault is, what sets it apart, what may have caused it, and what was like it."""
        return await service.explanations.of(id, caller.prefix)

    @router.get(
        "/alerts",
        response_class=Response,
        responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}},
    )
    async def follow_alerts(
        caller: Reader,
        stream: str = "",
        after: str = "",
        last_event_id: Annotated[str, Header()] = "",
    ) -> Response:
        """Server-sent CloudEvents, from now on, or after `Last-Event-ID` (0 for the whole log)."""
        caller.check("read", stream=checked(stream, "stream") if stream else None)
        service.feed.check_room()
        cursor = last_event_id or after
        positions = parse_cursor(cursor) if cursor else await service.store.events.heads()

        async def messages() -> AsyncIterator[ServerSentEvent]:
            # An id at once, so that a subscriber cut off before its first alert misses none.
            yield ServerSentEvent(id=format_cursor(positions), comment="subscribed", sep="\n")
            async with aclosing(service.feed.follow(positions)) as alerts:
                async for id, alert in alerts:
                    if not service.keyring.still_holds(caller):
                        return
                    content = orjson.loads(alert)
                    about = content["data"]["stream"]
                    if caller.covers(about) and stream in ("", about):
                        yield ServerSentEvent(
                            alert.decode(), event=content["type"], id=id, sep="\n"
                        )

        return EventSourceResponse(messages(), sep="\n", send_timeout=STALLED_SECONDS)

    return router
