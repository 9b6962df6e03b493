"""CADLAE: an LSTM encoder-decoder with a Gaussian model of its errors."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from tickwatch.bundle.manifest import View
from tickwatch.networks.network import REACH, Network, Outputs, Shape, outputs, rms, squared
from tickwatch.networks.residuals import GaussianResiduals
from tickwatch.networks.settings import NetworkSettings

OUTLIERS = 0.5
"""The one-class loss's nu."""
ANCHOR = 0.2


class LstmAutoencoder(Network):
    """Looney (2023), sections 2.3.5, 5.3 and 6.4.1.

    It assumes that normal windows fit through a narrow code and faulty ones do not. So it keeps
    seeing a lasting offset, which a forecaster comes to expect. It costs two LSTMs, cannot
    forecast, and misses a fault that looks like some other normal window.

    The decoder is given the code at each step, not its own last output, and has no sigmoid, since
    values are not within 0 and 1. The other losses leave the size of the output free or ignore
    part of it, so each has some squared error added.
    """

    views: ClassVar[list[View]] = [View(name="reconstruction"), View(name="window", lingers=True)]
    usual_window = 12

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        code = max(min(self.hidden // 2, self.watched * self.window // 4), 1)
        self.encoder = nn.LSTM(self.sensors, self.hidden, batch_first=True)
        self.narrow = nn.Linear(self.hidden, code)
        self.decoder = nn.LSTM(code, self.hidden, batch_first=True)
        self.head = nn.Linear(self.hidden, self.watched)
        self.query = nn.Parameter(torch.randn(self.watched))
        self.errors = GaussianResiduals(self.watched)

    def rebuilt(self, windows: Tensor) -> Tensor:
        """[batch, window, watched]"""
        code = self.narrow(self.encoder(windows.clamp(-REACH, REACH))[0][:, -1:]).tanh()
        rebuilt: Tensor = self.head(self.decoder(code.repeat(1, self.window, 1))[0])
        return rebuilt

    def forward(self, windows: Tensor) -> Outputs:
        rebuilt = self.rebuilt(windows)
        whitened = self.errors(windows[:, :, : self.watched] - rebuilt)
        expected = rebuilt[:, -1] + self.errors.mean
        std = self.errors.std
        views = [(expected, whitened[:, -1] * std), (expected, rms(whitened, dim=1) * std)]
        return outputs(views, whitened.square().sum(dim=2).mean(dim=1))

    def loss(self, windows: Tensor) -> Tensor:
        given = windows[:, :, : self.watched]
        rebuilt = self.rebuilt(windows)
        plain = squared(given - rebuilt)
        by_tick = (given - rebuilt).square().mean(dim=2)
        match self.settings.loss:
            case "mse":
                return plain
            case "cosine":
                own = 1 - torch.cosine_similarity(given.flatten(1), rebuilt.flatten(1))
            case "one-class":  # a boundary round the errors, and the slack of those outside it
                radius = by_tick.mean(dim=1).quantile(1 - OUTLIERS)
                own = radius + (by_tick.mean(dim=1) - radius).relu() / OUTLIERS
            case "attention":
                weights = torch.cosine_similarity(given, self.query, dim=2).softmax(dim=1)
                own = (weights * by_tick).sum(dim=1)
            case "kl":
                wanted, got = (each.flatten(1).log_softmax(dim=1) for each in (given, rebuilt))
                own = (wanted.exp() * (wanted - got)).sum(dim=1)
        return own.mean() + ANCHOR * plain

    def settle(self, windows: Tensor) -> None:
        self.errors.fit((windows[:, :, : self.watched] - self.rebuilt(windows))[:, -1])
