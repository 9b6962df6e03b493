"""A state-space model whose dynamics are learned in both directions of time."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from tickwatch.bundle.manifest import View
from tickwatch.networks.network import (
    FORECAST,
    REACH,
    Network,
    Outputs,
    Shape,
    outputs,
    rms,
    squared,
)
from tickwatch.networks.residuals import GaussianResiduals
from tickwatch.networks.settings import NetworkSettings

STATE_WEIGHT = 0.1


class StateSpace(Network):
    """Wang et al. (2023), section 3.2.

    The last few ticks are encoded as a state, which is moved one tick on under the control of a
    longer stretch, and decoded. The score is the Mahalanobis distance of all the errors. It suits
    plants that are driven by commands, and finds changes in noise as well as in level. It costs
    about six LSTMs to train.

    The state has a size that suits the number of sensors, not always four. The errors' covariance
    is taken as a product of one over the sensors and one over the ticks, since a full one would
    need far more history.
    """

    views: ClassVar[list[View]] = [FORECAST, View(name="window", lingers=True)]
    usual_window = 18
    shortest_window = 6

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        state = self.hidden = settings.hidden or min(max(2 * self.watched, 8), 48)
        self.span = (self.window - 2) // 2
        self.encoder = nn.LSTM(self.watched, state, batch_first=True)
        self.decoder = nn.LSTM(state, state, batch_first=True)
        self.head = nn.Linear(state, self.watched)
        self.control = nn.LSTM(self.sensors, state, 2, batch_first=True, bidirectional=True)
        self.drift = nn.Sequential(
            nn.Linear(state, state), nn.Tanh(), nn.Linear(state, state), nn.Tanh()
        )
        self.over_sensors = GaussianResiduals(self.watched)
        self.over_ticks = GaussianResiduals(self.span)

    def signal(self, windows: Tensor, back: int = 0) -> Tensor:
        """[batch, span, watched], ending so many ticks before the window does."""
        return windows[:, self.window - back - self.span : self.window - back, : self.watched]

    def encode(self, signal: Tensor) -> Tensor:
        state: Tensor = self.encoder(signal.clamp(-REACH, REACH))[0][:, -1]
        return state

    def decode(self, state: Tensor) -> Tensor:
        """The newest tick comes out first, when the state is freshest."""
        signal: Tensor = self.head(self.decoder(state[:, None].repeat(1, self.span, 1))[0])
        return signal.flip(1)

    def pushes(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """What the control does to the state of the last tick but one: forwards, and backwards."""
        both = self.control(self.past(windows)[:, 1:])[0]
        return both[:, -1, : self.hidden], both[:, 0, self.hidden :]

    def moved(self, state: Tensor, push: Tensor) -> Tensor:
        moved: Tensor = (self.drift(state) + push) / 2
        return moved

    def forecast(self, windows: Tensor) -> Tensor:
        state = self.encode(self.signal(windows, 1))
        return self.decode(self.moved(state, self.pushes(windows)[0]))

    def forward(self, windows: Tensor) -> Outputs:
        forecast = self.forecast(windows)
        std = self.over_sensors.std
        across = self.over_sensors(self.signal(windows) - forecast)
        whitened = self.over_ticks(across.transpose(1, 2))  # [batch, watched, span]
        views = [(forecast[:, -1], each * std) for each in (across[:, -1], rms(whitened, dim=2))]
        return outputs(views, whitened.square().sum(dim=(1, 2)).sqrt())

    def terms(self, windows: Tensor) -> list[Tensor]:
        """Equation 5: the signal before, at and after a tick, and then the state."""
        signals = [self.signal(windows, back) for back in (2, 1, 0)]
        before, now, after = self.encode(torch.cat(signals)).chunk(3)
        forwards, backwards = self.pushes(windows)
        earlier = self.moved(now, backwards)
        later = self.moved(now, forwards)
        errors = (torch.cat(signals) - self.decode(torch.cat([earlier, now, later]))).chunk(3)
        return [squared(each) for each in (*errors, before - earlier, now, after - later)]

    def loss(self, windows: Tensor) -> Tensor:
        terms = torch.stack(self.terms(windows))
        return terms[:3].sum() + STATE_WEIGHT * terms[3:].sum()

    def settle(self, windows: Tensor) -> None:
        errors = self.signal(windows) - self.forecast(windows)
        self.over_sensors.fit(errors[:, -1])
        self.over_ticks.fit(self.over_sensors(errors).transpose(1, 2))
