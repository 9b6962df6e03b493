"""What every kind of model is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tickwatch.arrays import F32, I64
from tickwatch.bundle.manifest import View
from tickwatch.settings import PlantSettings


@dataclass(frozen=True)
class Fold:
    """A stretch of history, and a graph that was fitted without it."""

    ends: I64
    graph: bytes


@dataclass(frozen=True)
class Fitted:
    graph: bytes
    window: int
    views: list[View]
    weights: Mapping[str, F32]
    folds: list[Fold]
    settings: dict[str, Any] = field(default_factory=dict)
    """With which a network is built again."""
    details: list[str] = field(default_factory=list)
    forecast: bytes | None = None
    """A graph that decodes the whole horizon at once."""


@dataclass(frozen=True)
class Mistake:
    """A false alarm, as the model that raised it sees it: prepared, and with its own views."""

    weights: Mapping[str, F32]
    settings: Mapping[str, Any]
    names: Sequence[str]
    plant: PlantSettings
    limits: F32  # [V, M]: of one tick's deviations
    episode: F32  # [T, W, S]
    normal: F32  # [T, W, S]
    blamed: list[int]


@dataclass(frozen=True)
class Mended:
    graph: bytes
    window: int
    weights: Mapping[str, F32]
