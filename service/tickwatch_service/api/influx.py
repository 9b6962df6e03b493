"""The write API of InfluxDB 2, for Telegraf and its other clients."""

from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response

from tickwatch_service.access import Key
from tickwatch_service.api import bodies
from tickwatch_service.api.callers import needs
from tickwatch_service.ingest import payloads
from tickwatch_service.service import Service

_LINES = {"text/plain": {"schema": {"type": "string", "examples": ["pump-1 flow=1.5,speed=1450i"]}}}


def routes(service: Service) -> APIRouter:
    router = APIRouter(tags=["line protocol"])

    @router.post(
        "/api/v2/write", status_code=204, openapi_extra={"requestBody": {"content": _LINES}}
    )
    async def write(
        request: Request,
        caller: Annotated[Key, needs("ingest")],
        bucket: str = "",
        precision: Literal["ns", "us", "ms", "s"] = "ns",
    ) -> Response:
        """Bad lines are skipped and named in two headers, as a refused body is sent for ever."""
        body = await bodies.read(request, payloads.MOST_BYTES)
        if not (problems := await service.intake.take_lines(body, precision, bucket, caller)):
            return Response(status_code=204)
        first = problems[0][:300].encode("unicode_escape").decode().strip()
        return Response(
            None, 204, {"Tickwatch-Problems": str(len(problems)), "Tickwatch-Problem": first}
        )

    @router.api_route("/ping", methods=["GET", "HEAD"], status_code=204, include_in_schema=False)
    async def ping() -> None:
        """Clients of InfluxDB ask this before they write."""

    return router
