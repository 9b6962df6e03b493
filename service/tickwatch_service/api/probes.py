"""Routes for Prometheus and for whatever supervises the service."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse, RedirectResponse
from redis.exceptions import RedisError

from tickwatch_service.service import Service


def routes(service: Service) -> APIRouter:
    router = APIRouter(tags=["monitoring"])

    @router.get("/healthz")
    async def health() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @router.get("/readyz")
    async def readiness() -> dict[str, str]:
        """Readings can be taken: Redis answers."""
        await service.store.redis.dbsize()  # unlike PING, refused while Redis loads its data
        return {"status": "ready", "device": service.device}

    @router.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        try:
            service.metrics.streams.set(await service.store.streams.count())
            service.metrics.open_events.set(await service.store.events.count_open())
            service.metrics.jobs.set(sum(await service.store.jobs.waiting()))
            service.metrics.redis_up.set(1)
        except RedisError:
            service.metrics.redis_up.set(0)
        return Response(service.metrics.render(), media_type="text/plain; version=0.0.4")

    @router.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("docs")

    return router
