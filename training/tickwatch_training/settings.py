"""The settings of training. The default model has none of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from tickwatch.networks.settings import NetworkSettings
from tickwatch.settings import PlantSettings

__all__ = ["DEFAULT_KIND", "Epoch", "NetworkSettings", "Options", "Progress"]

DEFAULT_KIND = "multiview"


@dataclass(frozen=True)
class Epoch:
    number: int
    most: int
    held_out_loss: float
    label: str = ""
    """What is being trained, where that is one of several."""


Progress: TypeAlias = Callable[[Epoch], None]


@dataclass(frozen=True)
class Options:
    """What every kind of model is given, beside the history."""

    seed: int
    network: NetworkSettings
    progress: Progress
    plant: PlantSettings
    horizon: int | None = None
    deadline: float = math.inf
    """By `time.monotonic`. A network stops after the epoch in which it passes."""
