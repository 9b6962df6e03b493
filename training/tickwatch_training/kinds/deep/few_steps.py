"""DAICS's few-step algorithm (Siciliano, 2021, section 3.2): tune only the outputs that alarmed."""

import numpy as np
import torch

from tickwatch.arrays import F32
from tickwatch.networks.network import Network
from tickwatch_training.fitting import Mended, Mistake
from tickwatch_training.kinds.deep.building import restored, shape_of, weights_in
from tickwatch_training.kinds.deep.export import export

STEPS = 30
MOST_WINDOWS = 256
LEARNING_RATE = 0.002
NORMAL_WEIGHT = 4.0
MOST_HARM = 1.05
"""The steps stop before the loss on normal windows has grown by more than this."""
REMEMBERED = 256
REMEMBERED_AN_EPISODE = 16
"""Dismissed windows that a bundle keeps, so that later verdicts do not undo earlier ones."""


def update(kind: type[Network], mistake: Mistake) -> Mended:
    shape = shape_of(mistake.names, mistake.limits.shape[1], mistake.plant)
    network = restored(kind, shape, mistake.settings, mistake.weights)
    episode, normal = (
        np.ascontiguousarray(windows[:: len(windows) // MOST_WINDOWS + 1, -network.window :])
        for windows in (mistake.episode, mistake.normal)
    )
    earlier = mistake.weights.get("dismissed", episode[:0])
    _descend(network, episode, normal, earlier, mistake.blamed)

    sample = episode[:: len(episode) // REMEMBERED_AN_EPISODE + 1]
    weights = weights_in(network) | {"dismissed": np.concatenate([earlier, sample])[-REMEMBERED:]}
    return Mended(export(network, normal), network.window, weights)


def _descend(network: Network, episode: F32, normal: F32, earlier: F32, blamed: list[int]) -> None:
    parameters = list(network.requires_grad_(requires_grad=False).head.parameters())
    others = torch.ones(network.watched, dtype=torch.bool)
    others[blamed] = False
    optimiser = torch.optim.SGD([p.requires_grad_() for p in parameters], LEARNING_RATE)

    def deviations(windows: F32) -> torch.Tensor:
        found: torch.Tensor = network(torch.from_numpy(windows))[1][..., blamed]
        return found

    def loss(errors: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.huber_loss(errors, torch.zeros_like(errors))

    # What earlier verdicts taught rests on the deviations of their windows staying as they are.
    anchors = np.concatenate([earlier, normal[:1]])
    anchored = deviations(anchors).detach()
    allowed = MOST_HARM * loss(deviations(normal)).item()
    kept = [p.detach().clone() for p in parameters]
    for _ in range(STEPS + 1):
        on_normal = loss(deviations(normal))
        if on_normal.item() > allowed:
            break
        kept = [p.detach().clone() for p in parameters]
        total = loss(deviations(episode)) + NORMAL_WEIGHT * (
            on_normal + loss(deviations(anchors) - anchored)
        )
        optimiser.zero_grad()
        torch.autograd.backward(total)
        for parameter in parameters:
            assert parameter.grad is not None
            parameter.grad[others] = 0
        optimiser.step()
    for parameter, value in zip(parameters, kept, strict=True):
        parameter.requires_grad = False
        parameter.copy_(value)
