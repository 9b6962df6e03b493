"""Train, serve, feed the fan's past and then the plant live, and print each event by its fault."""

import asyncio
import contextlib
import itertools
import socket
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from tickwatch import Suspect, times
from tickwatch_service.client import Client, connect
from tickwatch_service.demo.plant import FAULTS, SENSORS, Plant
from tickwatch_service.demo.wear import Wear
from tickwatch_service.processes.server import serve
from tickwatch_service.settings import ServeSettings
from tickwatch_service.tasks import background
from tickwatch_training import train

STREAM = "plant"
TWIN = "plant-2"
MOVED = "supply_pressure"
MOVED_AT = 150
MOVED_BY = 0.25
"""A second plant has a harmless change: a gauge is moved, and reads higher from then on."""
INTERVAL = times.SECOND // 20
HISTORY = 6000
FIRST_FAULT = 40
FAULT_TICKS = 60
CALM_TICKS = 140


def run(port: int | None, duration: float | None, seed: int) -> None:
    print(
        f"Simulating a fan and a plant with {len(SENSORS)} sensors, and learning how they run...",
        flush=True,
    )
    plant = Plant(seed)
    stamps = times.now() + INTERVAL * np.arange(-HISTORY, 0)
    history = pl.DataFrame(plant.run(HISTORY), SENSORS).with_columns(timestamp=pl.Series(stamps))
    bundle = train(history)
    wear = Wear(seed)

    async def perform(url: str) -> None:
        async with connect(url) as client:
            print("\nFirst, the fan's last four months in a few seconds.\n", flush=True)
            await wear.play(client)
            await client.call("PUT", f"/v1/models/{STREAM}", bundle.to_bytes())
            for stream in (STREAM, TWIN):
                await client.call("PUT", f"/v1/streams/{stream}", {"model": STREAM})
            print(f"Now the plant, live. The console is at {url}   Ctrl-C stops.\n", flush=True)
            await _Demo(client, plant, Plant(seed + 1), url).play(duration)

    with tempfile.TemporaryDirectory(prefix="tickwatch-demo-") as folder:
        serve(
            ServeSettings(port=_free_port() if port is None else port, data_dir=Path(folder)),
            perform,
        )


def _free_port() -> int:
    usual = ServeSettings()
    with contextlib.suppress(OSError), socket.create_server((usual.host, usual.port)):
        return usual.port
    return 0


def _script() -> Iterator[str | None]:
    """The fault of each tick."""
    yield from [None] * FIRST_FAULT
    for fault in itertools.cycle(FAULTS):
        yield from [fault] * FAULT_TICKS + [None] * CALM_TICKS


class _Demo:
    def __init__(self, client: Client, plant: Plant, twin: Plant, url: str) -> None:
        self._twin = twin
        self._url = url
        self._client = client
        self._plant = plant
        self._start = times.now()
        self._injected: list[tuple[int, str]] = []

    async def play(self, duration: float | None) -> None:
        async with background(self._listen()), background(self._listen_to_twin()):
            await self._feed(duration)

    async def _feed(self, duration: float | None) -> None:
        started = time.monotonic()
        before = None
        for tick, fault in enumerate(_script()):
            seconds = tick * INTERVAL / times.SECOND
            if duration is not None and seconds >= duration:
                return
            await asyncio.sleep(started + seconds - time.monotonic())
            if fault and not before:
                self._injected.append((tick, FAULTS[fault].description))
                _say(tick, "fault", FAULTS[fault].description)
            elif before and not fault:
                _say(tick, "repair", "the fault is put right")
            values = dict(zip(SENSORS, self._plant.run(1, fault)[0].tolist(), strict=True))
            others = dict(zip(SENSORS, self._twin.run(1)[0].tolist(), strict=True))
            if tick >= MOVED_AT:
                others[MOVED] = round(others[MOVED] + MOVED_BY, 4)
            if tick == MOVED_AT:
                _say(tick, "change", f"on {TWIN} a pressure gauge is moved, which does no harm")
            now = self._start + tick * INTERVAL
            await asyncio.gather(
                self._client.send(STREAM, [(now, values)]), self._client.send(TWIN, [(now, others)])
            )
            before = fault

    async def _listen(self) -> None:
        async for alert in self._client.alerts(STREAM):
            tick = (times.parse_time(alert["time"]) - self._start) // INTERVAL
            if alert["type"] == "tickwatch.event.opened":
                _say(tick, "EVENT", f"opened {self._cause(tick)}")
                for suspect in alert["data"]["sensors"][:3]:
                    print(
                        f"{'':19}{suspect['contribution']:4.0%}  {Suspect(**suspect)}", flush=True
                    )
            elif alert["type"] == "tickwatch.event.closed":
                _say(tick, "closed", f"peak score {alert['data']['peak_score']:.1f}\n")

    async def _listen_to_twin(self) -> None:
        async for alert in self._client.alerts(TWIN):
            tick = (times.parse_time(alert["time"]) - self._start) // INTERVAL
            if alert["type"] == "tickwatch.event.opened":
                _say(tick, "EVENT", f"opened on {TWIN}. To accept it, press New normal at")
                print(f"{'':19}{self._url}/#/events/{alert['subject']}\n", flush=True)
            elif alert["type"] == "tickwatch.event.closed":
                _say(
                    tick,
                    "closed",
                    f"on {TWIN} ({alert['data']['close_reason'].replace('_', ' ')})\n",
                )

    def _cause(self, tick: int) -> str:
        for since, description in reversed(self._injected):
            if since <= tick < since + FAULT_TICKS:
                return f"on tick {tick - since + 1} of the fault ({description})"
        return "with no fault injected"


def _say(tick: int, what: str, text: str) -> None:
    print(f"tick {tick:<6}{what:<8}{text}", flush=True)
