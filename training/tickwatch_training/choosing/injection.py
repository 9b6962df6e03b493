"""Faults of known origin, to put into normal history where there are no labels."""

from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F64
from tickwatch.bundle.manifest import Sensor

KINDS = ("bias", "drift", "frozen", "noise", "coupling")


class Injection(NamedTuple):
    kind: str
    sensor: int
    size: float
    """In the sensor's standard deviations, with a sign."""
    seed: int

    def spoiled(self, values: F64, about: Sensor, column: F64) -> F64:
        """The sensor's faulty values in place of these. `column` is its normal history."""
        random, size, ticks = np.random.default_rng(self.seed), self.size * about.scale, len(values)
        if about.rate:  # the fault is in what is counted, so the total keeps it
            rises, plain = (
                np.diff(values, prepend=values[0]),
                about.model_copy(update={"rate": False}),
            )
            return self.spoiled(rises, plain, np.diff(column)).clip(0).cumsum() + float(values[0])
        match self.kind:
            case "bias":
                return values + size
            case "drift":
                return values + 2 * size * np.arange(1, ticks + 1) / ticks
            case "frozen":
                return np.full(ticks, values[0])
            case "noise":
                return values + size / 2 * random.normal(size=ticks)
        # A broken coupling: it goes on moving as it does at some other time.
        other = column[(first := random.integers(len(column) - ticks)) : first + ticks]
        moved: F64 = values[0] + other - other[0]
        return moved


def injections(
    sensors: list[Sensor], count: int, sizes: tuple[float, float], seed: int
) -> list[Injection]:
    """The kinds in turn, on sensors that move, with sizes spread evenly in their logarithm."""
    random = np.random.default_rng(seed)
    watched = [number for number, sensor in enumerate(sensors) if not sensor.context]
    moving = [n for n in watched if sensors[n].change > 0 and not sensors[n].actuator] or watched
    return [
        Injection(
            KINDS[number % len(KINDS)],
            int(random.choice(moving)),
            float(random.choice([-1, 1]) * np.exp(random.uniform(*np.log(sizes)))),
            int(random.integers(1 << 31)),
        )
        for number in range(count)
    ]
