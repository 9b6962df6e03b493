"""Routes for handling alarms."""

from typing import Annotated

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from tickwatch import InputError, times
from tickwatch.settings import Strict
from tickwatch_service.access import Key
from tickwatch_service.api import bodies, schemas
from tickwatch_service.api.callers import Operator, needs
from tickwatch_service.api.openapi import request_body
from tickwatch_service.api.streams import describe
from tickwatch_service.names import checked
from tickwatch_service.service import Service
from tickwatch_service.store.handling import Action, Who
from tickwatch_service.store.journal import actions_of


class Reason(Strict):
    author: schemas.Text | None = None
    reason: Annotated[str, Field(max_length=2000, pattern=r"\S")]

    def who(self, caller: Key) -> Who:
        return Who(self.author, caller.name)


class Shelving(Reason):
    until: schemas.Time = None
    seconds: float | None = Field(default=None, gt=0, le=1e9, description="In place of `until`")


class Acknowledged(BaseModel):
    acknowledged: int


class Actions(BaseModel):
    actions: list[Action]


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["alarms"])
    alarms = service.alarms
    remarked = request_body(schemas.Remark, required=False)

    async def event(id: str) -> schemas.Event:
        return schemas.Event.of(await service.store.events.get(id))

    @router.post("/events/{id}/ack", openapi_extra=remarked)
    async def acknowledge_event(id: str, request: Request, caller: Operator) -> schemas.Event:
        """Say that it has been seen. The first acknowledgement stands."""
        body = await bodies.read_as(request, schemas.Remark)
        await alarms.acknowledge(id, body.who(caller), body.note)
        return await event(id)

    @router.post("/events/{id}/shelve", openapi_extra=request_body(Shelving))
    async def shelve_event(id: str, request: Request, caller: Operator) -> schemas.Event:
        """Hold back this event until a time, and those of its kind that follow it. They are still
        recorded. One that opens while the shelved event is open is told as usual."""
        body = await bodies.read_as(request, Shelving)
        if (body.until is None) == (body.seconds is None):
            raise InputError('say when the shelf ends, with either "until" or "seconds"')
        until = (
            times.now() + round(body.seconds * times.SECOND)
            if body.seconds
            else times.parse_time(body.until)
        )
        await alarms.shelve(id, until, body.who(caller), body.reason)
        return await event(id)

    @router.post("/events/{id}/unshelve", openapi_extra=remarked)
    async def unshelve_event(id: str, request: Request, caller: Operator) -> schemas.Event:
        body = await bodies.read_as(request, schemas.Remark)
        await alarms.unshelve(id, body.who(caller), body.note)
        return await event(id)

    @router.post("/streams/{id}/ack", openapi_extra=remarked)
    async def acknowledge_stream(id: str, request: Request, caller: Operator) -> Acknowledged:
        """Acknowledge every event of the stream that awaits it."""
        body = await bodies.read_as(request, schemas.Remark)
        count = await alarms.acknowledge_all(id, body.who(caller), body.note)
        if not count:
            await service.streams.get(id)  # a mistyped name must not pass for a quiet stream
        return Acknowledged(acknowledged=count)

    @router.post("/streams/{id}/out-of-service", openapi_extra=request_body(Reason))
    async def take_out_of_service(id: str, request: Request, caller: Operator) -> schemas.Stream:
        """Hold back all the stream's alarms until it is put back. It is still scored."""
        body = await bodies.read_as(request, Reason)
        await alarms.take_out(id, body.who(caller), body.reason)
        return await describe(service, await service.streams.get(id))

    @router.post("/streams/{id}/in-service", openapi_extra=remarked)
    async def put_in_service(id: str, request: Request, caller: Operator) -> schemas.Stream:
        body = await bodies.read_as(request, schemas.Remark)
        await alarms.put_back(id, body.who(caller), body.note)
        return await describe(service, await service.streams.get(id))

    @router.get("/streams/{id}/actions", dependencies=[needs("read")])
    async def list_actions(id: str) -> Actions:
        """Who did what to the stream and its events, newest first."""
        if not (actions := await actions_of(service.store.redis, checked(id, "stream"))):
            await service.streams.get(id)
        return Actions(actions=actions)

    return router
