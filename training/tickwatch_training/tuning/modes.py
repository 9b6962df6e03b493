"""Modes: ways of deviating that an operator has called normal.

A mode is a box around the deviations in one part of a dismissed episode. The tuned graph measures
each tick from the edge of its likeliest box, if that is nearer than normal running is. So the same
behaviour is quiet, while on the same sensors anything larger, smaller or opposite still stands
out, which it would not if the limits were simply widened.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tickwatch import Bundle
from tickwatch.arrays import F32
from tickwatch.detection.scores import INSTANT
from tickwatch.runtime import OUTPUTS

MOST = 512
"""Past this many, the oldest modes are forgotten."""
SIGMAS = 4.4
"""The limit of a bell-shaped deviation, in its standard deviations."""


_TAIL = """
<ir_version: 9, opset_import: ["": 18]>
modes (float[batch, views, watched] plain_expected, float[batch, views, watched] plain_deviation)
    => (float[batch, views, watched] expected, float[batch, views, watched] deviation)
{
    mode_flat = Flatten(plain_deviation)
    mode_squared = Mul(mode_flat, mode_flat)
    mode_linear = Gemm(mode_flat, mode_linear_weights, mode_bias)
    mode_quadratic = MatMul(mode_squared, mode_quadratic_weights)
    mode_cost = Add(mode_linear, mode_quadratic)
    mode_index = ArgMin<axis = 1, keepdims = 0>(mode_cost)
    mode_centre = Gather(mode_centres, mode_index)
    mode_reach = Gather(mode_reaches, mode_index)
    mode_low = Sub(mode_centre, mode_reach)
    mode_high = Add(mode_centre, mode_reach)
    mode_above_low = Max(plain_deviation, mode_low)
    mode_edge = Min(mode_above_low, mode_high)
    mode_beyond = Sub(plain_deviation, mode_edge)
    mode_background = Gather(mode_backgrounds, mode_index)
    mode_outside = Add(mode_beyond, mode_background)

    mode_outside_flat = Flatten(mode_outside)
    mode_outside_squared = Mul(mode_outside_flat, mode_outside_flat)
    mode_saved = Sub(mode_squared, mode_outside_squared)
    mode_gain = MatMul(mode_saved, mode_precision)
    mode_helps = Greater(mode_gain, mode_zero)
    mode_taken = Reshape(mode_helps, mode_by_tick)
    mode_shift = Gather(mode_shifts, mode_index)
    mode_expected = Add(plain_expected, mode_shift)
    expected = Where(mode_taken, mode_expected, plain_expected)
    deviation = Where(mode_taken, mode_outside, plain_deviation)
}
"""


@dataclass(frozen=True)
class Modes:
    """All [K, V, M] but `sigma`. The first mode is normal running itself."""

    sigma: F32  # [V, M]
    centres: F32
    reaches: F32
    shifts: F32
    """Of the expected values."""
    backgrounds: F32
    """What is left of each deviation in the box: that of a drift or an older fault under it."""

    @classmethod
    def of(cls, bundle: Bundle) -> Self:
        if "modes/sigma" in bundle.arrays:
            arrays = {"modes/backgrounds": np.zeros_like(bundle.arrays["modes/centres"])}
            arrays |= bundle.arrays  # those of format 1 have no backgrounds
            return cls(**{name: arrays[f"modes/{name}"] for name in cls.__annotations__})
        sigma = bundle.arrays["limits"][:, INSTANT] / np.float32(SIGMAS)
        zeros = np.zeros_like(sigma)[None]
        return cls(sigma, zeros, zeros, zeros, zeros)

    def arrays(self) -> dict[str, F32]:
        return {f"modes/{name}": array for name, array in vars(self).items()}

    def extended(self, more: "Modes") -> "Modes":
        def joined(own: F32, added: F32) -> F32:
            learned = np.concatenate([own[1:], added])
            return np.concatenate([own[:1], learned[-MOST:]])

        return Modes(
            sigma=more.sigma,
            centres=joined(self.centres, more.centres),
            reaches=joined(self.reaches, more.reaches),
            shifts=joined(self.shifts, more.shifts),
            backgrounds=joined(self.backgrounds, more.backgrounds),
        )

    def attached(self, graph: bytes) -> bytes:
        """The graph, of any kind of model, with these modes applied to its outputs."""
        from onnx import load_from_string, numpy_helper, parser  # slow to import

        model = load_from_string(graph)
        for node in model.graph.node:
            for names in (node.input, node.output):
                names[:] = [f"plain_{name}" if name in OUTPUTS else name for name in names]
        model.graph.node.extend(parser.parse_model(_TAIL).graph.node)

        # The distance to every box would be dear. Taken as Gaussians, the likeliest is found by
        # two matrix products: twice the negative log-likelihood, multiplied out.
        centres = self.centres.reshape(len(self.centres), -1).astype(np.float64)
        weights = 1 / (self.sigma**2 + (self.reaches / 2) ** 2).reshape(centres.shape)
        constants = {
            "quadratic_weights": weights.T,
            "linear_weights": (-2 * centres * weights).T,
            "bias": (centres**2 * weights - np.log(weights)).sum(axis=1),
            "precision": weights[:1].T,
            "zero": np.zeros(1),
            "centres": self.centres,
            "reaches": self.reaches,
            "shifts": self.shifts,
            "backgrounds": self.backgrounds,
        }
        model.graph.initializer.extend(
            numpy_helper.from_array(np.ascontiguousarray(array, np.float32), f"mode_{name}")
            for name, array in constants.items()
        )
        model.graph.initializer.append(
            numpy_helper.from_array(np.array([-1, 1, 1]), "mode_by_tick")
        )
        tuned: bytes = model.SerializeToString()
        return tuned
