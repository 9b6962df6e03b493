"""The settings of the networks. Each kind takes those that concern it."""

from typing import Literal

from pydantic import Field

from tickwatch.settings import Strict


class NetworkSettings(Strict):
    window: int | None = Field(default=None, ge=2, le=1024)
    hidden: int | None = Field(default=None, ge=1, le=4096)
    """Each kind has its own default for these two."""
    epochs: int = Field(default=40, ge=1)
    patience: int = Field(default=6, ge=1)
    """Epochs with no better loss on held-out history, after which training stops."""
    batch_size: int = Field(default=64, ge=1)
    learning_rate: float = Field(default=5e-3, gt=0)

    loss: Literal["mse", "cosine", "one-class", "attention", "kl"] = "mse"
    """For `lstm-ae`."""
    neighbours: int = Field(default=15, ge=1)
    """For `gdn` and `stadn`: how many other sensors each one attends to."""
    rule: Literal["top-k", "mean"] = "top-k"
    """For `gdn`. With `mean`, a sensor attends to those more like it than the average one."""
    spatial: bool = True
    temporal: bool = True
    refinement: bool = True
    """For `stadn`: its three parts, which can each be left out."""
    gamma: float = Field(default=0.8, ge=0)
    """For `mtad-gat`: the weight of the reconstruction in its own score."""
    gap: int = Field(default=4, ge=0)
    """For `daics`: ticks between those that it sees and the one that it forecasts."""
