"""An LSTM that forecasts each tick from those before it."""

from torch import Tensor, nn

from tickwatch.networks.network import Network, Outputs, Shape, outputs, squared
from tickwatch.networks.settings import NetworkSettings


class Lstm(Network):
    """The forecasting baseline of Siciliano (2021), section 4.4.

    It assumes that the next tick follows from the window, and can learn couplings that are not
    linear. It needs some thousands of rows to do so. It does not compare the sensors of one tick
    with each other, so a broken relation shows later than with the default model, or not at all.
    It has one layer where the paper's has two.
    """

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        self.lstm = nn.LSTM(self.sensors, self.hidden, batch_first=True)
        self.head = nn.Linear(self.hidden, self.watched)

    def forward(self, windows: Tensor) -> Outputs:
        expected = self.head(self.lstm(self.past(windows))[0][:, -1])
        errors = self.last(windows) - expected
        return outputs([(expected, errors)], errors.abs().amax(dim=1))

    def loss(self, windows: Tensor) -> Tensor:
        return squared(self(windows)[1])
