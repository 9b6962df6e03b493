"""Routes for streams and their readings."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Request, Response

from tickwatch import AlarmSettings, InputError, times
from tickwatch.detection.summary import summarise
from tickwatch.events import OF_THE_PROCESS
from tickwatch_service.access import Key
from tickwatch_service.api import bodies, schemas
from tickwatch_service.api.callers import Operator, Reader, needs
from tickwatch_service.api.openapi import request_body
from tickwatch_service.ingest.learning import Progress
from tickwatch_service.service import Service
from tickwatch_service.store.events import Document
from tickwatch_service.store.handling import Who
from tickwatch_service.store.streams import Stream


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1/streams", tags=["streams"])

    @router.post(
        "/{id}/readings",
        dependencies=[needs("ingest")],
        response_model=schemas.Results,
        openapi_extra=request_body(
            schemas.Reading, schemas.ReadingList, schemas.ReadingTable, csv=True
        ),
    )
    async def send_readings(id: str, request: Request) -> Response:
        """Score readings. The answer comes once they are stored, with one result for each."""
        # Declared for the schema and for the 405s. `Middleware` answers first, with this same call.
        body = await request.app.state.middleware.take_readings(id, request.scope, request.receive)
        return Response(body, media_type="application/json")

    @router.put(
        "/{id}",
        openapi_extra=request_body(schemas.StreamChoice),
        dependencies=[needs("admin")],
        responses={201: {"model": schemas.Stream}},
    )
    async def put_stream(id: str, request: Request, response: Response) -> schemas.Stream:
        """Make a stream, or move it to another model or version. With no model it learns one."""
        choice = await bodies.read_as(request, schemas.StreamChoice)
        misplaced = choice.learn if choice.model else choice.version
        if misplaced is not None:
            raise InputError('"version" goes with a model, and "learn" with none; leave one out')
        alarms = choice.model_dump(exclude_unset=True, exclude={"model", "version", "learn"})
        if await service.streams.put(id, choice.model, choice.version, alarms, choice.learn):
            response.status_code = 201
        return await get_stream(id)

    @router.patch("/{id}", openapi_extra=request_body(schemas.AlarmChanges))
    async def adjust_stream(id: str, request: Request, caller: Operator) -> schemas.Stream:
        """Change alarm settings, such as `sensitivity`, from the next tick on."""
        changes = await bodies.read_as(request, schemas.AlarmChanges)
        await service.streams.adjust(
            id, changes.model_dump(exclude_unset=True), Who(key=caller.name)
        )
        return await get_stream(id)

    @router.post("/{id}/rollback", openapi_extra=request_body(schemas.Rollback, required=False))
    async def roll_back_stream(id: str, request: Request, caller: Operator) -> schemas.Stream:
        """Go back to the version before, with no new warm-up."""
        body = await bodies.read_as(request, schemas.Rollback)
        await service.streams.roll_back(id, Who(body.author, caller.name), body.from_version)
        return await get_stream(id)

    @router.get("/{id}", dependencies=[needs("read", "ingest")])
    async def get_stream(id: str) -> schemas.Stream:
        return await describe(service, await service.streams.get(id))

    @router.delete("/{id}", status_code=204)
    async def delete_stream(id: str, caller: Annotated[Key, needs("admin")]) -> None:
        """Remove a stream. Its open events are closed, and its events stay."""
        await service.streams.delete(id, Who(key=caller.name))

    @router.get("")
    async def list_streams(
        caller: Reader, cursor: str = "", limit: Annotated[int, Query(ge=1, le=1000)] = 1000
    ) -> schemas.Streams:
        streams, following = await service.store.streams.page(cursor, limit, caller.prefix)
        events = await service.store.events.open_by_stream()
        described = [await _describe(service, stream, events[stream.id]) for stream in streams]
        return schemas.Streams(streams=described, next=following)

    return router


async def describe(service: Service, stream: Stream) -> schemas.Stream:
    return await _describe(service, stream, await service.store.events.open_of(stream.id))


async def _describe(service: Service, stream: Stream, events: list[Document]) -> schemas.Stream:
    if stream.binding.learning:
        return _describe_learning(stream)
    summary = summarise(stream.state)
    binding = stream.binding
    loaded = await service.models.load(binding)
    manifest = loaded.pipeline.manifest
    alarms = loaded.alarms(binding.alarms)
    reference = manifest.reference(alarms)
    warnings = summary.warnings(manifest.interval, reference) + _shelf_warnings(stream)
    if reference == "trained" and (alarms.limits or alarms.standing):
        warnings.append('`limits` and `standing` do nothing until `reference` is "both"')
    open_events = list(map(schemas.Event.of, events))
    of_the_process = [event for event in open_events if event.kind in OF_THE_PROCESS]
    return schemas.Stream(
        id=stream.id,
        shelves=stream.handling.shelves,
        out_of_service=stream.handling.out_of_service,
        status="silent" if stream.silent else summary.status,
        ticks=summary.ticks,
        last_tick_at=None if summary.last_time is None else times.format_time(summary.last_time),
        score=summary.score,
        threshold=summary.threshold,
        alarm=summary.alarm,
        open_event=of_the_process[-1] if of_the_process else None,
        open_events=open_events,
        model=binding.model,
        version=binding.version,
        pinned=binding.pinned,
        tuned=binding.tuned,
        alarms=alarms,
        reference=reference,
        confirmed=binding.confirmed,
        interval=manifest.interval / times.SECOND,
        sensors=manifest.names,
        columns=manifest.columns,
        states=manifest.states,
        warnings=warnings,
    )


def _shelf_warnings(stream: Stream) -> list[str]:
    return [
        f"a shelf holds until {shelf.until}: unless a shelved {kind} is still open, a new one is "
        "recorded and sent to no destination"
        for kind, shelf in stream.handling.shelves.items()
        if kind in OF_THE_PROCESS
    ]


def _describe_learning(stream: Stream) -> schemas.Stream:
    progress = Progress.of(stream)
    last = progress.last_time
    alarms = AlarmSettings().changed(**orjson.loads(stream.binding.alarms))
    return schemas.Stream(
        id=stream.id,
        shelves=stream.handling.shelves,
        out_of_service=stream.handling.out_of_service,
        status="learning",
        ticks=progress.ticks,
        last_tick_at=None if last is None else times.format_time(last),
        learning=schemas.Learning(
            ticks=progress.ticks, needed=stream.binding.learn, job=progress.job
        ),
        alarms=alarms,
        reference=alarms.reference or "both",
        sensors=list(progress.sensors),
        columns=list(progress.sensors),
        warnings=[f"it is learning anew, since {progress.failure}"] if progress.failure else [],
    )
