"""Unscented Kalman filtering with a state-space model (Wang et al., 2023, section 4.4).

The backward pass uses the tick after, so this is for files and plays no part in detection.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from tickwatch.arrays import F32
from tickwatch.networks.state_space import StateSpace

Belief = tuple[Tensor, Tensor]
"""The mean and the covariance of a state."""
FLOOR = 1e-5


class Filter:
    @torch.no_grad()
    def __init__(self, network: StateSpace, normal: F32) -> None:
        """The noises are those that the network shows on these normal windows."""
        self._network = network
        windows = torch.from_numpy(normal)
        signals = [network.signal(windows, back) for back in (2, 1, 0)]
        before, now, after = map(network.encode, signals)
        forwards, backwards = network.pushes(windows)
        self._forward_noise = _covariance((after - network.moved(now, forwards)).double())
        self._backward_noise = _covariance((before - network.moved(now, backwards)).double())
        errors = (signals[1] - network.decode(now)).flatten(1).double()
        self._precision = 1 / (errors.square().mean(dim=0) + FLOOR)

    @torch.no_grad()
    def run(self, rows: F32) -> tuple[F32, F32]:
        """For each of these consecutive windows, its last tick [T, M]: forward, and backward."""
        network = self._network
        windows = torch.from_numpy(rows)
        signals = network.signal(windows)
        forwards, backwards = network.pushes(windows)
        beliefs = [(network.encode(signals[:1])[0].double(), self._forward_noise)]
        for signal, push in zip(signals[1:], forwards[1:], strict=True):
            beliefs.append(self._step(beliefs[-1], push, self._forward_noise, signal))
        # A window's push acts on the tick before its last, so going back to t takes that of t + 2.
        earlier = [
            self._step(belief, push, self._backward_noise, signal)
            for belief, push, signal in zip(beliefs[1:], backwards[2:], signals, strict=False)
        ]
        return self._last_ticks(beliefs), self._last_ticks(earlier + beliefs[len(earlier) :])

    def _last_ticks(self, beliefs: list[Belief]) -> F32:
        states = torch.stack([mean for mean, _ in beliefs]).float()
        return np.asarray(self._network.decode(states)[:, -1].numpy())

    def _step(self, belief: Belief, push: Tensor, noise: Tensor, signal: Tensor) -> Belief:
        _, mean, moved = _unscented(belief, partial(self._network.moved, push=push))
        belief = mean, moved.T @ moved + noise
        offsets, expected, seen = _unscented(belief, lambda s: self._network.decode(s).flatten(1))
        # Solved among the sigma points, which are far fewer than the values of a window.
        weighted = seen * self._precision
        inner = torch.linalg.inv(torch.eye(len(seen)) + weighted @ seen.T)
        gain = offsets.T @ inner
        return mean + gain @ weighted @ (signal.flatten() - expected), gain @ offsets


def _unscented(
    belief: Belief, through: Callable[[Tensor], Tensor]
) -> tuple[Tensor, Tensor, Tensor]:
    """The sigma points' offsets, their images' mean, and the images' offsets. The offsets are
    weighted, so that a covariance is a plain product."""
    mean, covariance = belief
    root = torch.linalg.cholesky(covariance + FLOOR**2 * torch.eye(len(mean))).T
    offsets = torch.cat([root, -root]) / 2**0.5
    images = through((mean + offsets * len(offsets) ** 0.5).float()).double()
    return offsets, images.mean(dim=0), (images - images.mean(dim=0)) / len(images) ** 0.5


def _covariance(errors: Tensor) -> Tensor:
    return errors.T @ errors / len(errors) + FLOOR * torch.eye(errors.shape[1])
