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

CALM, LENGTH = 80, 60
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
    values, random = table.select(table.names), np.random.default_rng(seed)
    split = len(values) * 3 // 4
    bundle = train(pl.DataFrame(values[:split], table.names, orient="row"))
    values, sensors = table.select(bundle.manifest.names), bundle.manifest.sensors
    for fault in injections(sensors, count, SIZES, seed):
        first, about = random.integers(split, len(values) - CALM - LENGTH), sensors[fault.sensor]
        run = values[first : first + CALM + LENGTH].copy()
        run[CALM:, fault.sensor] = fault.spoiled(
            run[CALM:, fault.sensor], about, values[:split, fault.sensor]
        )
        yield Spoiled(bundle, run, values[first : first + len(run)], fault.kind, (about.name,))


def in_the_simulator(count: int, processes: int, seed: int) -> Iterator[Spoiled]:
    """Its controllers act on the faulty readings, so the faults spread. Then its own faults."""
    history = Plant(0).run(6000)
    bundle = train(pl.DataFrame(history, SENSORS, orient="row"))
    for fault in injections(bundle.manifest.sensors, count, SIZES, seed):
        about, plant = bundle.manifest.sensors[fault.sensor], Plant(fault.seed)
        healthy = Plant(fault.seed).run(CALM + LENGTH)
        true = healthy[CALM:, fault.sensor]
        errors = {about.name: fault.spoiled(true, about, history[:, fault.sensor]) - true}
        run = np.concatenate([plant.run(CALM), plant.run(LENGTH, errors=errors)])
        yield Spoiled(bundle, run, healthy, fault.kind, (about.name,))
    for number in range(processes):
        name, day = list(FAULTS)[number % len(FAULTS)], 1000 * seed + number + 1
        plant, healthy = Plant(day), Plant(day).run(CALM + LENGTH)
        run = np.concatenate([plant.run(CALM), plant.run(LENGTH, name)])
        yield Spoiled(bundle, run, healthy, "process", FAULTS[name].sensors)
