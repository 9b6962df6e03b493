"""Faults of known kinds, put into stored normal history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tickwatch import Bundle
from tickwatch.arrays import F64
from tickwatch.bundle.manifest import Manifest
from tickwatch.errors import quoted

CALM = 16
LENGTH = 32
"""In ticks: the normal running that is scored before a fault, and the fault."""
FEWEST = 42


class Kind(NamedTuple):
    words: str
    """For a person, with places for the `size` and the `sensor`."""
    size: float
    """In the sensor's standard deviations."""
    spoil: Callable[[F64, float, F64], F64]
    """From a sensor's values, the size in its units and some noise, to faulty values."""


def _rise(values: F64, size: float, _: F64) -> F64:
    return values + size


def _fall(values: F64, size: float, _: F64) -> F64:
    return values - size


def _ramp(values: F64, size: float, _: F64) -> F64:
    return values + np.linspace(0, size, len(values))


def _noise(values: F64, size: float, noise: F64) -> F64:
    return values + size * noise


def _flatline(values: F64, _size: float, _noise: F64) -> F64:
    return np.full_like(values, values[0])


LARGE_RISE = Kind("a rise of {size} in {sensor}", 10, _rise)
LARGE_FALL = Kind("a fall of {size} in {sensor}", 10, _fall)
KINDS = (
    LARGE_RISE._replace(size=3),
    LARGE_FALL._replace(size=3),
    LARGE_RISE,
    LARGE_FALL,
    Kind(f"a climb of {{size}} over {LENGTH} ticks in {{sensor}}", 8, _ramp),
    Kind("noise of about {size} in {sensor}", 3, _noise),
    Kind("a flatline in {sensor}", 0, _flatline),
)
PLAIN = (LARGE_RISE, LARGE_FALL)


@dataclass(frozen=True)
class Injected:
    sensor: int
    kind: Kind
    values: F64  # [T, S], in the user's units; the fault fills the last `LENGTH` rows

    def words(self, manifest: Manifest) -> str:
        """Such as "a rise of 0.8 bar in 'pressure'"."""
        about = manifest.sensors[self.sensor]
        number = np.format_float_positional(
            self.kind.size * about.scale, precision=2, fractional=False, trim="-"
        )
        size = " ".join(filter(None, [number, about.unit, "a tick" if about.rate else ""]))
        return self.kind.words.format(size=size, sensor=quoted(about.name))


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
            for kind in KINDS:
                first = random.integers(normal.shape[1] - rows + 1)
                values = normal[random.integers(len(normal)), first : first + rows].copy()
                sound = values[-LENGTH:, sensor]
                noise = random.normal(size=len(sound))
                values[-LENGTH:, sensor] = kind.spoil(sound, kind.size * about.scale, noise)
                faults.append(Injected(sensor, kind, values))
    return faults
