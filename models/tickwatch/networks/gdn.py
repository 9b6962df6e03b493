"""The graph deviation network."""

import torch
from torch import Tensor, nn

from tickwatch.networks.network import (
    EachSensor,
    Network,
    Outputs,
    Shape,
    attended,
    edge_matrix,
    outputs,
    squared,
    strongest,
)
from tickwatch.networks.residuals import RobustResiduals
from tickwatch.networks.settings import NetworkSettings


class Gdn(Network):
    """Deng and Hooi's GDN, as in Siciliano (2021), section 3.5, with its mean rule.

    Each sensor is forecast from itself and from those whose embeddings are most like its own. Where
    edges into a sensor are known, only they are candidates. It assumes that a few neighbours and a
    few ticks are enough, and so misses long cycles. Its cost grows with the square of the sensors.

    The output layers see one sensor at a time. Over all of them, as printed, any sensor could
    affect any other, and the graph would mean nothing. The shared scoring smooths the deviations.
    """

    usual_window = 6
    usual_hidden = 32
    candidates: Tensor
    edges: Tensor

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        self.embeddings = nn.Parameter(torch.randn(self.sensors, self.hidden))
        self.transform = nn.Linear(self.window - 1, self.hidden)
        self.attention = nn.Linear(2 * self.hidden, 2, bias=False)  # as a target, and as a source
        self.mix = nn.Sequential(nn.Linear(self.hidden, self.hidden), nn.ReLU())
        self.head = EachSensor(self.watched, self.hidden)
        self.errors = RobustResiduals(self.watched)
        known = edge_matrix(shape)
        others = 1 - torch.eye(self.watched, self.sensors)
        has_known = known.any(dim=1, keepdim=True)
        self.register_buffer("candidates", torch.where(has_known, known, 1) * others)
        self.register_buffer("edges", self.graph())

    @torch.no_grad()
    def graph(self) -> Tensor:
        """[watched, sensors]: 1 where the row attends to the column."""
        unit = nn.functional.normalize(self.embeddings)
        candidates = self.candidates
        similarity = unit[: self.watched] @ unit.T
        if self.settings.rule == "mean":
            counts = candidates.sum(dim=1, keepdim=True).clamp(min=1)
            mean = (similarity * candidates).sum(dim=1, keepdim=True) / counts
            chosen = (similarity >= mean).float()
        else:
            # Cosines differ by at most 2, so this puts every candidate before the rest.
            chosen = strongest(similarity + 3 * candidates, self.settings.neighbours)
        return chosen * candidates + torch.eye(self.watched, self.sensors, device=unit.device)

    def forecast(self, windows: Tensor, edges: Tensor) -> Tensor:
        features = self.transform(self.past(windows).transpose(1, 2))  # [batch, sensors, hidden]
        of_embeddings, of_features = self.attention.weight.T.chunk(2)
        roles = self.embeddings @ of_embeddings + features @ of_features
        weights = attended(roles[:, : self.watched, :1] + roles[:, None, :, 1], edges)
        gathered = (weights @ features).relu() * self.embeddings[: self.watched]
        expected: Tensor = self.head(self.mix(gathered))
        return expected

    def forward(self, windows: Tensor) -> Outputs:
        expected = self.forecast(windows, self.edges)
        errors = self.last(windows) - expected
        return outputs([(expected, self.errors.excess(errors))], self.errors(errors))

    def loss(self, windows: Tensor) -> Tensor:
        return squared(self.last(windows) - self.forecast(windows, self.graph()))

    def settle(self, windows: Tensor) -> None:
        self.edges = self.graph()
        self.errors.fit(self.last(windows) - self.forecast(windows, self.edges))
