"""Models of a network's errors in normal running.

The papers fit them on validation data. Here the alarm limits are set on that, and would be too
tight if the errors had been fitted to it as well, so these are fitted on the training windows.
"""

import torch
from torch import Tensor, nn

NOISE = 0.01
SHRINKAGE = 0.05


class Gaussian(nn.Module):
    """Whitens errors [..., size]. The length of the result is the Mahalanobis distance."""

    mean: Tensor
    spread: Tensor
    root: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))
        self.register_buffer("root", torch.eye(size))

    def fit(self, errors: Tensor) -> None:
        errors = errors.flatten(0, -2).double()
        mean, spread = errors.mean(dim=0), (errors.var(dim=0) + NOISE**2).sqrt()
        scaled = (errors - mean) / spread
        correlation = (scaled.T @ scaled / len(errors)).fill_diagonal_(1)
        values, vectors = torch.linalg.eigh(correlation)
        shrinkage = min(max(SHRINKAGE, len(mean) / len(errors)), 1)
        # Of all whitenings, the symmetric one leaves each error most like its own sensor's.
        root = vectors / ((1 - shrinkage) * values + shrinkage).sqrt() @ vectors.T
        self.mean, self.spread, self.root = mean.float(), spread.float(), root.float()

    def forward(self, errors: Tensor) -> Tensor:
        return (errors - self.mean) / self.spread @ self.root


class Robust(nn.Module):
    """Measures the size of errors [batch, size] from its median, in interquartile ranges."""

    median: Tensor
    range: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("median", torch.zeros(size))
        self.register_buffer("range", torch.ones(size))

    def fit(self, errors: Tensor) -> None:
        low, self.median, high = errors.abs().quantile(errors.new_tensor([0.25, 0.5, 0.75]), dim=0)
        self.range = high - low + NOISE

    def forward(self, errors: Tensor) -> Tensor:
        """The largest over the sensors."""
        return ((errors.abs() - self.median) / self.range).amax(dim=1)

    def excess(self, errors: Tensor) -> Tensor:
        """What is beyond the median, with its sign."""
        return errors - torch.minimum(torch.maximum(errors, -self.median), self.median)
