"""An LSTM that forecasts each tick from those before it."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from tickwatch.manifest import View
from tickwatch.networks.network import Network

REACH = 6.0


class Lstm(Network):
    """The forecasting baseline of Siciliano (2021), section 4.4.

    It assumes that the next tick follows from the window, and can learn couplings that are not
    linear. It needs some thousands of rows to do so. It does not compare the sensors of one tick
    with each other, so a broken relation shows later than with the default model, or not at all.

    Unlike the paper's, it sees the context of the tick that it forecasts, and its inputs are
    clipped, so that its state recovers soon after a large fault.
    """

    views: ClassVar[list[View]] = [View(name="forecast")]

    def __init__(self, sensors: int, watched: int, hidden: int) -> None:
        super().__init__(sensors, watched, hidden)
        self.lstm = nn.LSTM(sensors, hidden, batch_first=True)
        self.head = nn.Linear(hidden, watched)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        past, context = windows[:, :-1, : self.watched], windows[:, 1:, self.watched :]
        states, _ = self.lstm(torch.cat([past, context], dim=2).clamp(-REACH, REACH))
        expected = self.head(states[:, -1:])  # [batch, 1, watched]
        return expected, windows[:, -1:, : self.watched] - expected
