"""A combination of actuator states that the history never had is an anomaly, as in DAICS."""

from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection.compiled import compiled

KNOWN = -1
"""In place of the nearest known combination, for a tick whose own is known."""
_PRIME = 2**31 - 1


class Actuators(NamedTuple):
    sensors: I64  # [A]
    combinations: F32  # [K, A]; none if the history was too short to have shown them all
    scaled: F64  # [K, A]

    @classmethod
    def of(cls, manifest: Manifest, combinations: F32) -> Self:
        chosen = [manifest.sensors[index] for index in manifest.actuators]
        centre = np.array([sensor.centre for sensor in chosen])
        scale = np.array([sensor.scale for sensor in chosen])
        return cls(
            sensors=np.array(manifest.actuators, np.int64),
            combinations=combinations,
            scaled=(combinations - centre) / scale,
        )


@compiled
def differs(actuators: Actuators, known: int, index: int, values: F64, present: Flags) -> bool:
    """Whether one actuator is in another state than it has in a known combination."""
    sensor = actuators.sensors[index]
    return bool(
        present[sensor] and abs(values[sensor] - actuators.combinations[known, index]) > 0.5
    )


@compiled
def nearest_if_unknown(actuators: Actuators, values: F64, present: Flags) -> int:
    """The known combination that differs least from this tick's, or `KNOWN`."""
    nearest = KNOWN
    fewest = len(actuators.sensors) + 1
    for known in range(len(actuators.combinations)):
        differences = 0
        for index in range(len(actuators.sensors)):
            if differs(actuators, known, index, values, present):
                differences += 1
            if differences >= fewest:
                break
        if differences == 0:
            return KNOWN
        if differences < fewest:
            nearest = known
            fewest = differences
    return nearest


@compiled
def fingerprint(actuators: Actuators, values: F64, present: Flags) -> int:
    """A number for this tick's combination, by which a reference remembers it. It is never 0."""
    number = 0
    for sensor in actuators.sensors:
        state = int(min(max(values[sensor], -1e6), 1e6) // 0.5) if present[sensor] else -1
        number = (number * 1_000_003 + state) % _PRIME
    return number + 1
