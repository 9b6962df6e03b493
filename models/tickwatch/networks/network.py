"""What the shared training loop, export and tuning need of a network."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, TypeAlias

import torch
from torch import Tensor, nn

from tickwatch.bundle.manifest import View
from tickwatch.errors import InputError
from tickwatch.networks.settings import NetworkSettings

REACH = 6.0
"""Inputs are clipped to this, so that a network's state recovers soon after a large fault."""
FORECAST = View(name="forecast", forecasts=True)

Outputs: TypeAlias = tuple[Tensor, Tensor, Tensor]
"""`expected` and `deviation` [batch, views, watched], and `details` [batch, details]."""


class Shape(NamedTuple):
    """What a network knows of the plant. Sensors are numbered, with the watched ones first."""

    sensors: int
    watched: int
    edges: Sequence[tuple[int, int]] = ()
    """Known influences, from one sensor to another."""
    groups: Sequence[Sequence[int]] = ()
    horizon: int = 1


class Stage(NamedTuple):
    trains: nn.Module
    loss: Callable[[Tensor], Tensor]


class Network(nn.Module):
    """`forward` meets the graph contract of `tickwatch.runtime`.

    Deviations stay in scaled units, so that thresholds and blame work alike for every kind. The
    score that its paper defines is the detail `own_score`.
    """

    views: ClassVar[list[View]] = [FORECAST]
    details: ClassVar[list[str]] = ["own_score"]
    usual_window: ClassVar[int] = 20
    usual_hidden: ClassVar[int] = 64
    shortest_window: ClassVar[int] = 2

    head: nn.Module
    """What a verdict may tune. Each of its parameters has one row for each watched sensor."""
    ahead = 0
    """Ticks after the window that its loss needs too."""

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__()
        self.sensors = shape.sensors
        self.watched = shape.watched
        self.settings = settings
        self.window = settings.window or self.usual_window
        self.hidden = settings.hidden or self.usual_hidden
        if self.window < self.shortest_window:
            raise InputError(f"this kind needs a window of {self.shortest_window} ticks or more")

    def study(self, windows: Tensor) -> None:
        """Before training, on a sample of the history."""

    def stages(self) -> list[Stage]:
        return [Stage(self, self.loss)]

    def loss(self, windows: Tensor) -> Tensor:
        raise NotImplementedError

    def settle(self, windows: Tensor) -> None:
        """After training, on the same sample: fit what describes its errors."""

    def past(self, windows: Tensor) -> Tensor:
        """What a forecast may see [batch, window - 1, sensors]: the ticks before the last, each
        beside the context of the next. A command is known when it is given."""
        own = windows[:, :-1, : self.watched]
        context = windows[:, 1:, self.watched :]
        return torch.cat([own, context], dim=2).clamp(-REACH, REACH)

    def last(self, windows: Tensor) -> Tensor:
        return windows[:, -1, : self.watched]


class EachSensor(nn.Module):
    """An output layer for features [batch, watched, size], with its own row for each sensor."""

    def __init__(self, watched: int, size: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(watched, size) / size**0.5)
        self.bias = nn.Parameter(torch.zeros(watched))

    def forward(self, features: Tensor) -> Tensor:
        return (features * self.weight).sum(dim=2) + self.bias


def outputs(views: Sequence[tuple[Tensor, Tensor]], *details: Tensor) -> Outputs:
    """From the expected values and the deviations [batch, watched] of each view."""
    expected, deviations = zip(*views, strict=True)
    return torch.stack(expected, dim=1), torch.stack(deviations, dim=1), torch.stack(details, dim=1)


def squared(errors: Tensor) -> Tensor:
    """The papers' mean squared error, up to three deviations. Beyond that it grows linearly, so
    that a few wild rows of history do not steer the fit."""
    return 2 * nn.functional.huber_loss(errors, torch.zeros_like(errors), delta=3.0)


def rms(errors: Tensor, dim: int) -> Tensor:
    """The root mean square."""
    return (errors.square().mean(dim=dim) + 1e-12).sqrt()


def attended(logits: Tensor, allowed: Tensor | None = None) -> Tensor:
    """Graph attention's weights over the last axis. `allowed` is 1 for an edge and 0 for none."""
    logits = nn.functional.leaky_relu(logits, 0.2)
    return torch.softmax(logits if allowed is None else logits + (allowed - 1) * 1e9, dim=-1)


def strongest(affinity: Tensor, count: int) -> Tensor:
    """1 for each row's `count` largest, and 0 for the rest."""
    top = affinity.topk(min(count, affinity.shape[1]), dim=1).indices
    return torch.zeros_like(affinity).scatter(1, top, 1.0)


def edge_matrix(shape: Shape) -> Tensor:
    """[watched, sensors]: 1 where the column is known to act on the row."""
    known = torch.zeros(shape.sensors, shape.sensors)
    for source, target in shape.edges:
        known[target, source] = 1
    return known[: shape.watched]
