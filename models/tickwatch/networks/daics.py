"""DAICS: a wide and deep forecaster, with an output section for each part of the plant."""

import torch
from torch import Tensor, nn

from tickwatch.errors import InputError
from tickwatch.networks.network import Network, Outputs, Shape, outputs, squared
from tickwatch.networks.settings import NetworkSettings

FEWEST_SEEN = 4


class Daics(Network):
    """Abdelaty et al.'s model, as in Siciliano (2021), section 3.2.

    The wide branch is linear in the window, and the deep one is convolutional. Each group of
    sensors has an output section of its own, and those in no group share one. It sees nothing of
    the last `gap` ticks, so it cannot copy them: a slow fault shows sooner, and quick normal
    changes are harder to forecast. It is among the cheapest to run.

    Its threshold-tuning network is the `learned` threshold. That watches the one score, and not
    each section, since each sensor has its own limit here.
    """

    usual_window = 21
    sections: Tensor
    usual: Tensor

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        self.seen = self.window - 1 - settings.gap
        hidden = self.hidden
        if self.seen < FEWEST_SEEN:
            raise InputError(f"daics needs a window of its gap and {FEWEST_SEEN + 1} ticks or more")
        section = torch.zeros(self.sensors, dtype=torch.long)
        for number, group in enumerate(shape.groups, 1):
            section[list(group)] = number
        numbers = torch.unique(section[: self.watched], return_inverse=True)[1]
        self.register_buffer("sections", nn.functional.one_hot(numbers).float())  # [watched, G]
        count = self.sections.shape[1]
        self.register_buffer("usual", torch.ones(count))  # each section's mean squared error

        self.wide = nn.Sequential(
            nn.Linear(self.seen, 2), nn.Flatten(), nn.Linear(2 * self.sensors, hidden)
        )
        self.deep = nn.Sequential(
            *(nn.Conv1d(self.sensors, hidden, 3, padding=1), nn.LeakyReLU(), nn.MaxPool1d(2)),
            *(nn.Conv1d(hidden, hidden, 3, padding=1), nn.LeakyReLU(), nn.MaxPool1d(2)),
            *(nn.Flatten(), nn.Linear(hidden * (self.seen // 4), hidden), nn.LeakyReLU()),
        )
        self.branches = nn.Sequential(nn.Linear(2 * hidden, count * hidden), nn.LeakyReLU())
        self.head = nn.Linear(hidden, self.watched)

    def forecast(self, windows: Tensor) -> Tensor:
        past = self.past(windows)
        own = past[:, : self.seen, : self.watched]
        context = past[:, -self.seen :, self.watched :]
        series = torch.cat([own, context], dim=2).transpose(1, 2)
        shared = torch.cat([self.wide(series), self.deep(series)], dim=1)
        each = self.head(self.branches(shared).reshape(-1, self.sections.shape[1], self.hidden))
        expected: Tensor = (each * self.sections.T).sum(dim=1)
        return expected

    def by_section(self, errors: Tensor) -> Tensor:
        return errors.square() @ (self.sections / self.sections.sum(dim=0))

    def forward(self, windows: Tensor) -> Outputs:
        expected = self.forecast(windows)
        errors = self.last(windows) - expected
        return outputs([(expected, errors)], (self.by_section(errors) / self.usual).amax(dim=1))

    def loss(self, windows: Tensor) -> Tensor:
        return squared(self.last(windows) - self.forecast(windows))

    def settle(self, windows: Tensor) -> None:
        self.usual = self.by_section(self.last(windows) - self.forecast(windows)).mean(dim=0) + 1e-4
