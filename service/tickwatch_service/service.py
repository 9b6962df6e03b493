"""The parts of a running service, and the one function that wires them together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from tickwatch.runtime import choose_device
from tickwatch_service.access import Keyring
from tickwatch_service.engine import Engine
from tickwatch_service.feed import Feed
from tickwatch_service.intake import Intake
from tickwatch_service.metrics import Metrics
from tickwatch_service.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store import Store, connect
from tickwatch_service.streams import Streams
from tickwatch_service.verdicts import Verdicts


@dataclass(frozen=True)
class Service:
    settings: ServeSettings
    device: str
    keyring: Keyring
    store: Store
    models: Models
    streams: Streams
    verdicts: Verdicts
    intake: Intake
    engine: Engine
    feed: Feed
    metrics: Metrics

    async def add_model(self, name: str, bundle: bytes) -> int:
        version, _ = await self.models.add(name, bundle)
        await self.streams.roll_out(name)
        return version


@asynccontextmanager
async def open_service(settings: ServeSettings, redis_url: str) -> AsyncIterator[Service]:
    device, keyring = choose_device(settings.device), Keyring(settings.keys_path, settings.exposed)
    async with connect(redis_url, settings) as store:
        models, feed, metrics = Models(store.models, settings), Feed(store.events), Metrics(device)
        engine = Engine(store.streams, models, metrics, on_alert=feed.nudge)
        streams, verdicts = (
            Streams(store, models, engine, settings),
            Verdicts(store, models, engine, settings),
        )
        intake = Intake(engine, streams, models, metrics, settings)
        async with feed.running(), engine.running():
            yield Service(
                settings,
                device,
                keyring,
                store,
                models,
                streams,
                verdicts,
                intake,
                engine,
                feed,
                metrics,
            )
