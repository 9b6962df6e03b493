"""Runs with one fault of known origin each: in a public set's normal data, or in the simulator."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from tickwatch import Bundle
from tickwatch.arrays import F64
from tickwatch.tables import as_table
from tickwatch_service.demo.plant import FAULTS, SENSORS, Plant
from tickwatch_training import train
from tickwatch_training.choosing.injection import injections

CALM = 80
"""Normal ticks before the fault."""
LENGTH = 60
"""Ticks of the fault."""
SIZES = 1.0, 6.0
"""In the sensor's standard deviations."""


class Spoiled(NamedTuple):
    bundle: Bundle
    values: F64  # [CALM + LENGTH, S]
    healthy: F64  # the same run without its fault
    kind: str
    origins: tuple[str, ...]


def in_normal_data(plant: Path, count: int, seed: int) -> Iterator[Spoiled]:
    """Trained on three quarters of the history, with the faults in the last."""
    table = as_table(plant / "train.csv")
    values = table.select(table.names)
    random = np.random.default_rng(seed)
    split = len(values) * 3 // 4
    bundle = train(pl.DataFrame(values[:split], table.names, orient="row"))
    values = table.select(bundle.manifest.names)
    sensors = bundle.manifest.sensors
    for fault in injections(sensors, count, SIZES, seed):
        sensor = sensors[fault.sensor]
        first = random.integers(split, len(values) - CALM - LENGTH)
        healthy = values[first : first + CALM + LENGTH]
        run = healthy.copy()
        run[CALM:, fault.sensor] = fault.spoiled(
            run[CALM:, fault.sensor], sensor, values[:split, fault.sensor]
        )
        yield Spoiled(bundle, run, healthy, kind=fault.kind, origins=(sensor.name,))


def in_the_simulator(count: int, processes: int, seed: int) -> Iterator[Spoiled]:
    """Its controllers act on the faulty readings, so the faults spread. Then its own faults."""
    history = Plant(0).run(6000)
    bundle = train(pl.DataFrame(history, SENSORS, orient="row"))
    for fault in injections(bundle.manifest.sensors, count, SIZES, seed):
        sensor = bundle.manifest.sensors[fault.sensor]
        healthy = Plant(fault.seed).run(CALM + LENGTH)
        true = healthy[CALM:, fault.sensor]
        errors = {sensor.name: fault.spoiled(true, sensor, history[:, fault.sensor]) - true}
        plant = Plant(fault.seed)
        run = np.concatenate([plant.run(CALM), plant.run(LENGTH, errors=errors)])
        yield Spoiled(bundle, run, healthy, kind=fault.kind, origins=(sensor.name,))
    for number in range(processes):
        name = list(FAULTS)[number % len(FAULTS)]
        plant_seed = 1000 * seed + number + 1
        healthy = Plant(plant_seed).run(CALM + LENGTH)
        plant = Plant(plant_seed)
        run = np.concatenate([plant.run(CALM), plant.run(LENGTH, name)])
        yield Spoiled(bundle, run, healthy, kind="process", origins=FAULTS[name].sensors)
