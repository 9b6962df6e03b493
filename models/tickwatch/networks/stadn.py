"""STADN: graph attention beside an LSTM, with its errors refined by a second stage."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from tickwatch.bundle.manifest import View
from tickwatch.errors import InputError
from tickwatch.networks.network import (
    FORECAST,
    EachSensor,
    Network,
    Outputs,
    Shape,
    Stage,
    attended,
    edge_matrix,
    outputs,
    squared,
    strongest,
)
from tickwatch.networks.residuals import RobustResiduals
from tickwatch.networks.settings import NetworkSettings

STEPS = 4


class Stadn(Network):
    """Tian et al. (2023).

    Its graph is fixed before training, from correlation, similarity and known edges. Attention
    sees a sensor's neighbours and the LSTM the sensor itself. A small autoencoder then learns
    which errors are usual together, and takes those away. It assumes that correlated sensors are
    the related ones, and costs an LSTM for each sensor.

    The three terms of the graph are averaged, and the refinement rebuilds the signed error; as
    printed, neither would work. Similarity, which the paper leaves open, is the cosine of two
    sensors' changes. The LSTM takes the window in four pieces, and the output layers see one sensor
    at a time.
    """

    views: ClassVar[list[View]] = [FORECAST, View(name="refined")]
    usual_window = 21
    usual_hidden = 32
    shortest_window = STEPS + 1
    prior: Tensor
    edges: Tensor

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        parts = [settings.spatial, settings.temporal].count(True)
        if not parts:
            raise InputError("stadn needs its spatial part or its temporal one; switch one on")
        self.piece = (self.window - 1) // STEPS
        code = max(self.watched // 4, 1)
        self.transform = nn.Linear(self.window - 1, self.hidden)
        self.attention = nn.Linear(self.hidden, 1, bias=False)
        self.lstm = nn.LSTM(self.piece, self.hidden, batch_first=True)
        self.mix = nn.Sequential(nn.Linear(parts * self.hidden, self.hidden), nn.ReLU())
        self.head = EachSensor(self.watched, self.hidden)
        self.refiner = nn.Sequential(
            nn.Linear(self.watched, code), nn.Tanh(), nn.Linear(code, self.watched)
        )
        self.errors = RobustResiduals(self.watched)
        self.register_buffer("prior", edge_matrix(shape))
        self.register_buffer("edges", torch.ones(self.watched, self.sensors))

    def study(self, windows: Tensor) -> None:
        def cosines(columns: Tensor) -> Tensor:
            unit = nn.functional.normalize(columns - columns.mean(dim=0), dim=0, eps=1e-4)
            return (unit[:, : self.watched].T @ unit).abs()

        now = windows[:, -1]
        own = torch.eye(self.watched, self.sensors, device=windows.device)
        closeness = (cosines(now) + cosines(now - windows[:, -2]) + self.prior) / 3
        count = min(self.settings.neighbours, self.sensors - 1)
        self.edges = strongest(closeness - 2 * own, count) if count else own

    def forecast(self, windows: Tensor) -> Tensor:
        series = self.past(windows).transpose(1, 2)
        parts = []
        if self.settings.spatial:
            features = self.transform(series)
            weights = attended(self.attention(features).transpose(1, 2), self.edges)
            parts.append((weights @ features).relu())
        if self.settings.temporal:
            pieces = series[:, : self.watched, -STEPS * self.piece :].reshape(-1, STEPS, self.piece)
            parts.append(self.lstm(pieces)[0][:, -1].reshape(-1, self.watched, self.hidden))
        expected: Tensor = self.head(self.mix(torch.cat(parts, dim=2)))
        return expected

    def refined(self, errors: Tensor) -> Tensor:
        return errors - self.refiner(errors) if self.settings.refinement else errors

    def forward(self, windows: Tensor) -> Outputs:
        observed = self.last(windows)
        expected = self.forecast(windows)
        left = self.refined(observed - expected)
        views = [(expected, observed - expected), (observed - left, self.errors.excess(left))]
        return outputs(views, self.errors(left))

    def stages(self) -> list[Stage]:
        def refining(windows: Tensor) -> Tensor:
            with torch.no_grad():
                errors = self.last(windows) - self.forecast(windows)
            return squared(self.refined(errors))

        stages = [Stage(self, self.loss)]
        if self.settings.refinement:
            stages.append(Stage(self.refiner, refining))
        return stages

    def loss(self, windows: Tensor) -> Tensor:
        return squared(self.last(windows) - self.forecast(windows))

    def settle(self, windows: Tensor) -> None:
        self.errors.fit(self.refined(self.last(windows) - self.forecast(windows)))
