"""Deep evidential regression: a forecast that says how sure it is."""

import math
from typing import ClassVar

import torch
from torch import Tensor, nn

from tickwatch.bundle.manifest import View
from tickwatch.networks.network import FORECAST, Network, Outputs, Shape, outputs
from tickwatch.networks.settings import NetworkSettings

STEP = 1e-4
TOLERATED = 1e-2
"""The regulariser's weight moves by `STEP` times the regulariser's excess over this."""
LEAST = 1e-2
"""Keeps the evidence off its bounds, where a constant sensor would drive the loss to infinity."""


class Evidential(Network):
    """Amini et al.'s method, as in Siciliano (2021), section 3.4.

    Two LSTM layers give a normal-inverse-gamma distribution for each sensor. `aleatoric` is the
    noise that it expects, and `epistemic` the uncertainty of its own forecast: each a root mean
    square over the sensors, in their standard deviations. Its own score is the highest entropy,
    which also rises wherever normal running is rare. So alarms rest on the forecast's error: as it
    is, and weighted by how sure the forecast was.

    One network serves all sensors, where the thesis trains one for each.
    """

    views: ClassVar[list[View]] = [FORECAST, View(name="weighted")]
    details: ClassVar[list[str]] = ["own_score", "aleatoric", "epistemic"]
    usual_hidden = 48
    weight: Tensor
    usual: Tensor

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        self.lstm = nn.LSTM(self.sensors, self.hidden, 2, batch_first=True)
        self.head = nn.Linear(self.hidden, self.watched)
        self.evidence = nn.Linear(self.hidden, 3 * self.watched)
        self.register_buffer("weight", torch.zeros(()))  # the regulariser's lambda
        self.register_buffer("usual", torch.ones(self.watched))

    def distribution(self, windows: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Gamma, nu, alpha and beta."""
        state = self.lstm(self.past(windows))[0][:, -1]
        evidence = nn.functional.softplus(self.evidence(state)).reshape(-1, 3, self.watched)
        nu = evidence[:, 0]
        alpha = evidence[:, 1]
        beta = evidence[:, 2]
        return self.head(state), nu + LEAST, alpha + 1 + LEAST, beta + LEAST**2

    def forward(self, windows: Tensor) -> Outputs:
        gamma, nu, alpha, beta = self.distribution(windows)
        aleatoric = beta / (alpha - 1)
        scale = _scale(nu, alpha, beta)
        errors = self.last(windows) - gamma
        views = [(gamma, errors), (gamma, errors * self.usual / scale)]
        entropy = scale.log().amax(dim=1) + math.log(2 * math.pi * math.e) / 2
        epistemic = aleatoric / nu
        return outputs(views, entropy, aleatoric.mean(dim=1).sqrt(), epistemic.mean(dim=1).sqrt())

    def loss(self, windows: Tensor) -> Tensor:
        gamma, nu, alpha, beta = self.distribution(windows)
        errors = self.last(windows) - gamma
        omega = 2 * beta * (1 + nu)
        log_loss = (
            (math.pi / nu).log() / 2
            - alpha * omega.log()
            + (alpha + 0.5) * (errors.square() * nu + omega).log()
            + alpha.lgamma()
            - (alpha + 0.5).lgamma()
        ).mean()
        if not self.training:  # epochs could not be compared with a weight that moves
            return log_loss
        regulariser = (errors.abs() * (2 * nu + alpha)).mean()
        self.weight = (self.weight + STEP * (regulariser.detach() - TOLERATED)).clamp(min=0)
        return log_loss + self.weight * regulariser

    def settle(self, windows: Tensor) -> None:
        _, nu, alpha, beta = self.distribution(windows)
        self.usual = _scale(nu, alpha, beta).median(dim=0).values


def _scale(nu: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    """Of the Student's t that it predicts."""
    return (beta * (1 + nu) / (nu * alpha)).sqrt()
