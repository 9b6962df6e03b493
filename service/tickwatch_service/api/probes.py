"""Routes for Prometheus and for whatever supervises the service."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse, RedirectResponse

from tickwatch_service.api.callers import needs
from tickwatch_service.service import Service
from tickwatch_service.store.connection import AWAY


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

    @router.get("/metrics", response_class=PlainTextResponse, dependencies=[needs("read")])
    async def metrics() -> Response:
        store = service.store
        try:
            gauges = {
                "redis_up": 1,
                "streams": await store.streams.count(),
                "open_events": await store.events.count_open(),
                "jobs_waiting": sum(await store.jobs.waiting()),
            }
        except AWAY:
            gauges = {"redis_up": 0}
        return Response(service.metrics.render(gauges), media_type="text/plain; version=0.0.4")

    @router.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("docs")

    return router
