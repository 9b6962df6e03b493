"""Routes for Prometheus and for whatever supervises the service."""

from typing import Annotated

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from tickwatch_service.access import SCOPES, Key, Scope
from tickwatch_service.api import gauges
from tickwatch_service.api.callers import Reader, needs
from tickwatch_service.service import Service


class Caller(BaseModel):
    name: str | None
    may: list[Scope]
    prefix: str


def routes(service: Service) -> APIRouter:
    router = APIRouter(tags=["monitoring"])

    @router.get("/healthz")
    async def health() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @router.get("/readyz")
    async def readiness() -> dict[str, str]:
        """Readings can be taken: Redis answers."""
        await service.store.streams.count()  # which asks every shard, and fails while one loads
        return {"status": "ready", "device": service.device}

    @router.get("/metrics", response_class=PlainTextResponse)
    async def metrics(caller: Reader) -> Response:
        text = service.metrics.render(await gauges.read(service, caller.prefix))
        return Response(text, media_type="text/plain; version=0.0.4")

    @router.get("/v1/caller")
    async def get_caller(caller: Annotated[Key, needs(*SCOPES)]) -> Caller:
        """What the key of this request may do."""
        return Caller(name=caller.name or None, may=caller.may, prefix=caller.prefix)

    return router
