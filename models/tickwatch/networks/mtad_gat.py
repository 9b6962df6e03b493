"""MTAD-GAT: attention over sensors and over time, with a forecast and a reconstruction."""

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
    attended,
    outputs,
    rms,
)
from tickwatch.networks.settings import NetworkSettings

KERNEL = 7
NARROWEST = 0.05


class GraphAttention(nn.Module):
    """Over a complete graph of nodes [batch, nodes, size]: equations 3.1 to 3.3."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.roles = nn.Linear(size, 2, bias=False)

    def forward(self, nodes: Tensor) -> Tensor:
        roles = self.roles(nodes)
        return (attended(roles[:, :, :1] + roles[:, None, :, 1]) @ nodes).sigmoid()


class MtadGat(Network):
    """Zhao et al.'s model, as in Siciliano (2021), section 3.3.

    A convolution and two attention layers feed a GRU, from which it both forecasts the next tick
    and rebuilds the window through a variational code. The forecast finds sudden changes and the
    reconstruction lasting ones. It runs twice for each tick, and needs long history.

    The reconstruction's loss is taken for each value, so that it does not drown the forecast's, and
    scoring decodes the code's mean, so that results repeat.
    """

    views: ClassVar[list[View]] = [FORECAST, View(name="reconstruction")]
    usual_window = 16

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        ticks = self.window - 1
        hidden = self.hidden
        code = max(self.hidden // 4, 1)
        self.convolution = nn.Conv1d(self.sensors, self.sensors, KERNEL, padding=KERNEL // 2)
        self.over_sensors = GraphAttention(ticks)
        self.over_time = GraphAttention(self.sensors)
        self.gru = nn.GRU(3 * self.sensors, hidden, batch_first=True)
        self.mix = nn.Sequential(nn.Linear(hidden, hidden), nn.ReLU())
        self.head = nn.Linear(hidden, self.watched)
        self.mean = nn.Linear(hidden, code)
        self.log_variance = nn.Linear(hidden, code)
        self.decoder = nn.Sequential(
            nn.Linear(code, hidden), nn.ReLU(), nn.Linear(hidden, ticks * self.watched)
        )
        self.noise = nn.Parameter(torch.zeros(self.watched))

    def summary(self, ticks: Tensor) -> Tensor:
        series = self.convolution(ticks.transpose(1, 2))  # [batch, sensors, ticks]
        rows = series.transpose(1, 2)
        joined = [rows, self.over_sensors(series).transpose(1, 2), self.over_time(rows)]
        state: Tensor = self.gru(torch.cat(joined, dim=2))[0][:, -1]
        return state

    def rebuilt(self, code: Tensor) -> tuple[Tensor, Tensor]:
        """The mean [batch, ticks, watched] and the standard deviation [watched]."""
        mean = self.decoder(code).reshape(-1, self.window - 1, self.watched)
        return mean, nn.functional.softplus(self.noise) + NARROWEST

    def forward(self, windows: Tensor) -> Outputs:
        observed = self.last(windows)
        gamma = self.settings.gamma
        forecast = self.head(self.mix(self.summary(self.past(windows))))
        mean, std = self.rebuilt(self.mean(self.summary(windows[:, 1:].clamp(-REACH, REACH))))
        forecast_error = observed - forecast
        rebuilt_error = observed - mean[:, -1]
        likelihood = (-(rebuilt_error / std).square() / 2).exp()
        score = (forecast_error.square() + gamma * (1 - likelihood)).sum(dim=1) / (1 + gamma)
        return outputs([(forecast, forecast_error), (mean[:, -1], rebuilt_error)], score)

    def loss(self, windows: Tensor) -> Tensor:
        past = self.past(windows)
        state = self.summary(past)
        given = past[:, :, : self.watched]
        centre = self.mean(state)
        log_variance = self.log_variance(state)
        code = centre
        if self.training:
            code = centre + torch.randn_like(centre) * (log_variance / 2).exp()
        mean, std = self.rebuilt(code)
        log_loss = (((given - mean) / std).square() / 2 + std.log()).mean()
        divergence = (centre.square() + log_variance.exp() - 1 - log_variance).sum(dim=1) / 2
        forecast_loss = rms(self.last(windows) - self.head(self.mix(state)), dim=1)
        loss: Tensor = forecast_loss.mean() + log_loss + divergence.mean() / given[0].numel()
        return loss
