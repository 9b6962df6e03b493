"""NOTEARS (Zheng et al., 2018): a linear model of each sensor on the others, with no cycles."""

import numpy as np

from tickwatch.arrays import F64

ROUNDS = 7
"""Of the augmented Lagrangian, at most."""
STEPS = 40
"""Of L-BFGS-B in each round, at most."""
ACYCLIC = 1e-5
DOUBLINGS = 5


def notears(correlation: F64, penalties: F64) -> F64:
    """Weights [from, to]. `penalties` are those of the L1 term, and infinite for no edge."""
    from scipy.optimize import minimize  # slow to import

    allowed = np.isfinite(penalties)
    identity = np.eye(len(correlation))
    count = int(allowed.sum())
    if not count:
        return np.zeros_like(correlation)
    costs = np.tile(penalties[allowed], 2)

    def weights_of(parts: F64) -> F64:
        """Each weight is a positive part less a negative one, so that the L1 term is smooth."""
        weights = np.zeros_like(correlation)
        weights[allowed] = parts[:count] - parts[count:]
        return weights

    def cycles(weights: F64) -> tuple[float, F64]:
        """The trace of exp(W * W), less its size, with its gradient."""
        power = np.linalg.matrix_power(identity + weights**2 / 2**DOUBLINGS, 2**DOUBLINGS - 1)
        whole = (power.T * (identity + weights**2 / 2**DOUBLINGS)).sum() - len(identity)
        return whole, 2 * power.T * weights

    def objective(parts: F64, rho: float, alpha: float) -> tuple[float, F64]:
        """The augmented Lagrangian and its gradient. `h`, `rho` and `alpha` are the paper's."""
        weights = weights_of(parts)
        left = identity - weights
        pull = correlation @ left
        h, slope = cycles(weights)
        gradient = ((rho * h + alpha) * slope - pull)[allowed]
        value = (left * pull).sum() / 2 + rho * h * h / 2 + alpha * h + costs @ parts
        return value, np.concatenate([gradient, -gradient]) + costs

    parts = np.zeros(2 * count)
    rho = 1.0
    alpha = 0.0
    for _ in range(ROUNDS):
        parts = minimize(
            objective,
            parts,
            args=(rho, alpha),
            method="L-BFGS-B",
            jac=True,
            bounds=[(0, 2)] * len(parts),
            options={"maxiter": STEPS},
        ).x
        h, _ = cycles(weights_of(parts))
        if h < ACYCLIC:
            break
        alpha += rho * h
        rho *= 10
    return weights_of(parts)
