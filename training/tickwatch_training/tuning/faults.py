"""Faults of known kinds, put into stored normal history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tickwatch import Bundle
from tickwatch.arrays import F64

CALM = 16
LENGTH = 32
"""In ticks: the normal running that is scored before a fault, and the fault."""
FEWEST = 42

# Each maps a sensor's scaled values, and some noise, to faulty ones.
KINDS: dict[str, Callable[[F64, F64], F64]] = {
    "a small rise": lambda values, _: values + 3,
    "a small fall": lambda values, _: values - 3,
    "a large rise": lambda values, _: values + 10,
    "a large fall": lambda values, _: values - 10,
    "a drift": lambda values, _: values + np.linspace(0, 8, len(values)),
    "noise": lambda values, noise: values + 3 * noise,
    "freezing": lambda values, _: np.full_like(values, values[0]),
}
PLAIN = ("a large rise", "a large fall")


@dataclass(frozen=True)
class Injected:
    sensor: int
    kind: str
    values: F64  # [T, S], in the user's units; the fault fills the last `LENGTH` rows


def normal_runs(bundle: Bundle) -> F64:
    """The stored history in the user's units, [stretches, T, S]."""
    centre, scale = np.array([(s.centre, s.scale) for s in bundle.manifest.sensors]).T
    runs: F64 = bundle.arrays["normal"] * scale + centre
    actuators = bundle.manifest.actuators
    runs[..., actuators] = np.rint(runs[..., actuators])
    return runs


def inject(bundle: Bundle, sensors: Sequence[int], seed: int = 0) -> list[Injected]:
    """Every kind on each of these sensors; more than once each, if they are few."""
    random = np.random.default_rng(seed)
    normal = normal_runs(bundle)
    faults: list[Injected] = []
    rows = min(bundle.manifest.window + CALM + LENGTH, normal.shape[1])
    while len(faults) < FEWEST:
        for sensor in sensors:
            about = bundle.manifest.sensors[sensor]
            for kind, spoil in KINDS.items():
                first = random.integers(normal.shape[1] - rows + 1)
                values = normal[random.integers(len(normal)), first : first + rows].copy()
                scaled = (values[-LENGTH:, sensor] - about.centre) / about.scale
                spoiled = spoil(scaled, random.normal(size=len(scaled)))
                values[-LENGTH:, sensor] = spoiled * about.scale + about.centre
                faults.append(Injected(sensor, kind, values))
    return faults
