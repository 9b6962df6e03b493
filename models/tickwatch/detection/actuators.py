"""A combination of actuator states that the history never had is an anomaly, as in DAICS."""

from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection.compiled import compiled

EXCESS = 1.5
"""An unknown combination scores at least this many thresholds."""


class Actuators(NamedTuple):
    sensors: I64  # [A]
    combinations: F32  # [K, A]; none if the history was too short to have shown them all
    scaled: F64  # [K, A]

    @classmethod
    def of(cls, manifest: Manifest, combinations: F32) -> Self:
        chosen = [manifest.sensors[index] for index in manifest.actuators]
        centre, scale = np.array([s.centre for s in chosen]), np.array([s.scale for s in chosen])
        return cls(
            np.array(manifest.actuators, np.int64), combinations, (combinations - centre) / scale
        )


@compiled
def differs(actuators: Actuators, known: int, index: int, values: F64, present: Flags) -> bool:
    sensor = actuators.sensors[index]
    return bool(
        present[sensor] and abs(values[sensor] - actuators.combinations[known, index]) > 0.5
    )


@compiled
def nearest_if_unknown(actuators: Actuators, values: F64, present: Flags) -> int:
    """The known combination that differs least from this tick's, or -1 if that one is known."""
    nearest, fewest = -1, len(actuators.sensors) + 1
    for known in range(len(actuators.combinations)):
        differences = 0
        for index in range(len(actuators.sensors)):
            differences += differs(actuators, known, index, values, present)
            if differences >= fewest:
                break
        if differences == 0:
            return -1
        if differences < fewest:
            nearest, fewest = known, differences
    return nearest
