"""What the shared training loop and export need of a network."""

from typing import ClassVar

from torch import Tensor, nn

from tickwatch.manifest import View


class Network(nn.Module):
    """`forward` meets the graph contract of `tickwatch.runtime`."""

    views: ClassVar[list[View]]
    head: nn.Module

    def __init__(self, sensors: int, watched: int, hidden: int) -> None:
        super().__init__()
        self.watched = watched

    def output_sections(self) -> list[nn.Parameter]:
        """The parameters that a verdict may tune. Each has one row for each watched sensor."""
        return list(self.head.parameters())

    def loss(self, windows: Tensor) -> Tensor:
        # Huber's loss, so that a few wild rows of history do not steer the fit.
        deviation = self(windows)[1]
        return nn.functional.huber_loss(deviation, deviation.new_zeros(deviation.shape))
