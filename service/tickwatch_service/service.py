"""The parts of a running service, and the one function that wires them together."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from tickwatch.runtime import choose_device
from tickwatch_service.access import Keyring
from tickwatch_service.events.feed import Feed
from tickwatch_service.ingest.engine import Engine
from tickwatch_service.ingest.intake import Intake
from tickwatch_service.ingest.metrics import Metrics
from tickwatch_service.operations.alarms import Alarms
from tickwatch_service.operations.destinations import Destinations
from tickwatch_service.operations.explanations import Explanations
from tickwatch_service.operations.overview import Overview
from tickwatch_service.operations.rollouts import Rollouts
from tickwatch_service.operations.streams import Streams
from tickwatch_service.operations.verdicts import Verdicts
from tickwatch_service.registry.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store, connect
from tickwatch_service.tasks import until_terminated


@dataclass(frozen=True)
class Service:
    settings: ServeSettings
    device: str
    keyring: Keyring
    store: Store
    models: Models
    streams: Streams
    rollouts: Rollouts
    verdicts: Verdicts
    alarms: Alarms
    explanations: Explanations
    overview: Overview
    destinations: Destinations
    intake: Intake
    engine: Engine
    feed: Feed
    metrics: Metrics

    async def add_model(self, name: str, bundle: bytes) -> int:
        version, _ = await self.models.add(name, bundle)
        await self.rollouts.roll_out(name)
        return version


@asynccontextmanager
async def open_service(settings: ServeSettings, redis_url: str) -> AsyncIterator[Service]:
    device = choose_device(settings.device)
    keyring = Keyring(settings.keys_path, required=settings.exposed)
    async with connect(redis_url, settings) as store:
        models = Models(store.models, settings)
        feed = Feed(store.events)
        metrics = Metrics()
        engine = Engine(store, models, metrics, on_alert=feed.wake)
        streams = Streams(store, models, engine, settings)
        async with feed.running(), engine.running():
            yield Service(
                settings=settings,
                device=device,
                keyring=keyring,
                store=store,
                models=models,
                streams=streams,
                rollouts=Rollouts(store, models, engine, settings),
                verdicts=Verdicts(store, models, engine, settings),
                alarms=Alarms(store, engine, settings),
                explanations=Explanations(store, models),
                overview=Overview(store),
                destinations=Destinations(store, settings.destinations),
                intake=Intake(engine, streams.get_for_readings, models, metrics, settings),
                engine=engine,
                feed=feed,
                metrics=metrics,
            )


def run_auxiliary(settings: ServeSettings, work: Callable[[Service], Awaitable[None]]) -> None:
    """Be a process that shares a service's Redis and scores nothing, until Ctrl-C or SIGTERM."""
    if settings.redis_url:
        url = settings.redis_url.get_secret_value()
    else:
        from tickwatch_service.store.embedded import url_of_running

        url = url_of_running(settings.data_dir)

    async def run() -> None:
        async with open_service(settings.model_copy(update={"device": "cpu"}), url) as service:
            await work(service)

    asyncio.run(until_terminated(run()))
