"""The settings of training. The default model has none."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from pydantic import Field

from tickwatch.settings import Strict

DEFAULT_KIND = "multiview"


class NetworkSettings(Strict):
    window: int = Field(default=20, ge=2, le=1024)
    hidden: int = Field(default=64, ge=1, le=4096)
    epochs: int = Field(default=100, ge=1)
    patience: int = Field(default=8, ge=1)
    """Epochs with no better loss on held-out history, after which training stops."""
    batch_size: int = Field(default=64, ge=1)
    learning_rate: float = Field(default=3e-3, gt=0)


@dataclass(frozen=True)
class Epoch:
    number: int
    most: int
    held_out_loss: float


Progress: TypeAlias = Callable[[Epoch], None]


@dataclass(frozen=True)
class Options:
    """What every kind of model is given, beside the history."""

    seed: int
    network: NetworkSettings
    progress: Progress
