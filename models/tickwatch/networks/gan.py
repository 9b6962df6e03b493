"""A convolutional GAN on wavelet scalograms."""

from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import softplus

from tickwatch.bundle.manifest import View
from tickwatch.errors import InputError
from tickwatch.networks.network import REACH, Network, Outputs, Shape, outputs, rms, squared
from tickwatch.networks.settings import NetworkSettings

SCALES = 4
ADVERSARIAL = 0.02
"""The weight of fooling the discriminator, beside that of rebuilding the scalogram."""


class Gan(Network):
    """Pascarella (2021), section 3.3.

    Each sensor's window becomes an image of scale against time, and the sensors are its channels.
    It suits faults that change a signal's rhythm. It does not use context or forecast, and it is
    the least steady to train.

    The paper scores by the discriminator alone, which is `own_score` here. That names no sensor,
    so an encoder is trained too, and the deviations are what the generator cannot redraw.
    """

    views: ClassVar[list[View]] = [View(name="redrawn"), View(name="scalogram", lingers=True)]
    usual_window = 32
    usual_hidden = 32
    shortest_window = 8
    wavelets: Tensor

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        if self.window % 4:
            raise InputError("gan needs a window that is a multiple of four ticks")
        hidden = self.hidden
        ticks = self.window // 4
        self.code = max(min(hidden, self.watched * ticks // 2), 1)
        self.register_buffer("wavelets", _wavelets(self.window))
        self.encoder = _convolutional(self.watched, hidden, ticks, self.code)
        self.discriminator = _convolutional(self.watched, hidden, ticks, 1)
        self.spread = nn.Linear(self.code, hidden * ticks)  # the generator's first layer
        self.generator = nn.Sequential(
            *(nn.LeakyReLU(0.2), nn.ConvTranspose2d(hidden, hidden, 4, 2, 1), nn.LeakyReLU(0.2)),
            *(nn.ConvTranspose2d(hidden, hidden, 2, 2), nn.LeakyReLU(0.2)),
        )
        self.head = nn.Conv2d(hidden, self.watched, 1)

    def scalogram(self, windows: Tensor) -> Tensor:
        """[batch, watched, scales, ticks]. Its scales add up to the signal."""
        series = windows[:, :, : self.watched].clamp(-REACH, REACH).transpose(1, 2)
        return (series @ self.wavelets).reshape(-1, self.watched, SCALES, self.window)

    def draw(self, code: Tensor) -> Tensor:
        seed = self.spread(code).reshape(-1, self.hidden, 1, self.window // 4)
        image: Tensor = self.head(self.generator(seed))
        return image

    def forward(self, windows: Tensor) -> Outputs:
        real = self.scalogram(windows)
        redrawn = self.draw(self.encoder(real).tanh())
        expected = redrawn[..., -1].sum(dim=2)
        redrawing_error = rms((real - redrawn).flatten(2), dim=2)
        views = [(expected, self.last(windows) - expected), (expected, redrawing_error)]
        return outputs(views, -self.discriminator(real)[:, 0])

    def loss(self, windows: Tensor) -> Tensor:
        """Both players step at once. The game's value says nothing of progress, so held-out
        history is judged by the redrawing alone."""
        real = self.scalogram(windows)
        code = self.encoder(real).tanh()
        redrawing_error = SCALES * squared(real - self.draw(code))
        if not self.training:
            return redrawing_error
        fake = self.draw(2 * torch.rand_like(code) - 1)
        on_real = softplus(-self.discriminator(real))
        on_fake = softplus(self.discriminator(fake.detach()))
        fixed = {name: value.detach() for name, value in self.discriminator.named_parameters()}
        generator_loss = softplus(-functional_call(self.discriminator, fixed, fake))
        return redrawing_error + ADVERSARIAL * (on_real + on_fake + generator_loss).mean()


def _convolutional(channels: int, hidden: int, ticks: int, out: int) -> nn.Module:
    return nn.Sequential(
        *(nn.Conv2d(channels, hidden, 2, 2), nn.LeakyReLU(0.2)),
        *(nn.Conv2d(hidden, hidden, 4, 2, 1), nn.LeakyReLU(0.2)),
        *(nn.Flatten(), nn.Linear(hidden * ticks, out)),
    )


def _wavelets(ticks: int) -> Tensor:
    """[ticks, scales * ticks]: differences of Gaussians, which are close to Ricker's wavelet, at
    doubling scales, and then what is slower than all of them."""
    apart = (torch.arange(ticks)[:, None] - torch.arange(ticks)).square()
    blurs = [torch.eye(ticks), *((-apart / (2 * 4**n)).softmax(dim=0) for n in range(SCALES - 1))]
    return torch.cat([*(blurs[n] - blurs[n + 1] for n in range(SCALES - 1)), blurs[-1]], dim=1)
