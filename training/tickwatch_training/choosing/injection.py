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
        if about.rate:  # the fault is in what is counted, so the total keeps it
            rises = np.diff(values, prepend=values[0])
            plain = about.model_copy(update={"rate": False})
            return self.spoiled(rises, plain, np.diff(column)).clip(0).cumsum() + float(values[0])
        random = np.random.default_rng(self.seed)
        size = self.size * about.scale
        ticks = len(values)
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
        first = random.integers(len(column) - ticks)
        other = column[first : first + ticks]
        moved: F64 = values[0] + other - other[0]
        return moved


def injections(
    sensors: list[Sensor], count: int, sizes: tuple[float, float], seed: int
) -> list[Injection]:
    """The kinds in turn, on sensors that move, with sizes spread evenly in their logarithm."""
    random = np.random.default_rng(seed)
    watched = [number for number, sensor in enumerate(sensors) if not sensor.context]
    moving = [n for n in watched if sensors[n].change > 0 and not sensors[n].actuator] or watched
    smallest, largest = np.log(sizes)
    return [
        Injection(
            kind=KINDS[number % len(KINDS)],
            sensor=int(random.choice(moving)),
            size=float(random.choice([-1, 1]) * np.exp(random.uniform(smallest, largest))),
            seed=int(random.integers(1 << 31)),
        )
        for number in range(count)
    ]
