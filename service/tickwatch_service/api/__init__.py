"""The HTTP API. Routes only translate; the work is done by the parts of `Service`."""

from importlib.metadata import version

from fastapi import FastAPI
from starlette.types import ASGIApp

from tickwatch_service.api import (
    alarms,
    charts,
    console,
    destinations,
    events,
    feedback,
    forecasts,
    influx,
    models,
    overview,
    probes,
    problems,
    streams,
)
from tickwatch_service.api.bodies import Bodies
from tickwatch_service.api.middleware import Middleware
from tickwatch_service.service import Service


def create_app(service: Service) -> ASGIApp:
    app = FastAPI(
        title="Tickwatch",
        summary="Streaming anomaly detection for industrial sensors",
        version=version("tickwatch"),
        responses=problems.DOCUMENTED,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.bodies = Bodies()
    middleware = Middleware(app, service, app.state.bodies)
    app.state.middleware = middleware
    problems.install(app, service.metrics)
    for part in (
        streams,
        overview,
        models,
        events,
        alarms,
        feedback,
        charts,
        forecasts,
        destinations,
        influx,
        probes,
        console,
    ):
        app.include_router(part.routes(service))
    return middleware
