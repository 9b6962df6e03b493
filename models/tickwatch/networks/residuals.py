"""Models of a network's residuals, its errors in normal running.

The papers fit them on validation data. Here the alarm limits are set on that, and would be too
tight if the residuals had been fitted to it as well, so these are fitted on the training windows.
"""

import torch
from torch import Tensor, nn

NOISE = 0.01
"""No residual is taken to vary by less than this, in scaled units."""
SHRINKAGE = 0.05
"""The least share by which the residuals' correlations are drawn towards zero."""


class GaussianResiduals(nn.Module):
    """Whitens residuals [..., size]. The length of the result is the Mahalanobis distance."""

    # Bundles store the buffers under these names.
    mean: Tensor
    spread: Tensor  # the standard deviations
    root: Tensor  # the inverse square root of the correlation matrix

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))
        self.register_buffer("root", torch.eye(size))

    @property
    def std(self) -> Tensor:
        return self.spread

    def fit(self, residuals: Tensor) -> None:
        residuals = residuals.flatten(0, -2).double()
        mean = residuals.mean(dim=0)
        std = (residuals.var(dim=0) + NOISE**2).sqrt()
        standardised = (residuals - mean) / std
        correlation = (standardised.T @ standardised / len(residuals)).fill_diagonal_(1)
        values, vectors = torch.linalg.eigh(correlation)
        shrinkage = min(max(SHRINKAGE, len(mean) / len(residuals)), 1)
        # Of all whitenings, the symmetric one leaves each residual most like its own sensor's.
        whitening = vectors / ((1 - shrinkage) * values + shrinkage).sqrt() @ vectors.T
        self.mean = mean.float()
        self.spread = std.float()
        self.root = whitening.float()

    def forward(self, residuals: Tensor) -> Tensor:
        return (residuals - self.mean) / self.std @ self.root


class RobustResiduals(nn.Module):
    """Measures the size of residuals [batch, size] from its median, in interquartile ranges."""

    median: Tensor
    range: Tensor  # the interquartile one

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("median", torch.zeros(size))
        self.register_buffer("range", torch.ones(size))

    def fit(self, residuals: Tensor) -> None:
        quartiles = residuals.new_tensor([0.25, 0.5, 0.75])
        lower, median, upper = residuals.abs().quantile(quartiles, dim=0)
        self.median = median
        self.range = upper - lower + NOISE

    def forward(self, residuals: Tensor) -> Tensor:
        """The largest over the sensors."""
        return ((residuals.abs() - self.median) / self.range).amax(dim=1)

    def excess(self, residuals: Tensor) -> Tensor:
        """What is beyond the median, with its sign."""
        return residuals - torch.minimum(torch.maximum(residuals, -self.median), self.median)
