"""NOTEARS (Zheng et al., 2018): a linear model of each sensor on the others, with no cycles."""

import numpy as np

from tickwatch.arrays import F64

ROUNDS, STEPS = 7, 40
ACYCLIC = 1e-5
DOUBLINGS = 5


def notears(correlation: F64, penalties: F64) -> F64:
    """Weights [from, to]. `penalties` are those of the L1 term, and infinite for no edge."""
    from scipy.optimize import minimize  # slow to import

    allowed, unit = np.isfinite(penalties), np.eye(len(correlation))
    count, costs = int(allowed.sum()), np.tile(penalties[allowed], 2)

    def weights_of(parts: F64) -> F64:
        """Each weight is a positive part less a negative one, so that the L1 term is smooth."""
        weights = np.zeros_like(correlation)
        weights[allowed] = parts[:count] - parts[count:]
        return weights

    def cycles(weights: F64) -> tuple[float, F64]:
        """The trace of exp(W * W), less its size, with its gradient."""
        power = np.linalg.matrix_power(unit + weights**2 / 2**DOUBLINGS, 2**DOUBLINGS - 1)
        whole = (power.T * (unit + weights**2 / 2**DOUBLINGS)).sum() - len(unit)
        return whole, 2 * power.T * weights

    def objective(parts: F64, rho: float, alpha: float) -> tuple[float, F64]:
        left = unit - (weights := weights_of(parts))
        pull, (h, slope) = correlation @ left, cycles(weights)
        gradient = ((rho * h + alpha) * slope - pull)[allowed]
        value = (left * pull).sum() / 2 + rho * h * h / 2 + alpha * h + costs @ parts
        return value, np.concatenate([gradient, -gradient]) + costs

    parts, rho, alpha = np.zeros(2 * count), 1.0, 0.0
    for _ in range(ROUNDS if count else 0):
        options = {"method": "L-BFGS-B", "jac": True, "options": {"maxiter": STEPS}}
        parts = minimize(objective, parts, (rho, alpha), bounds=[(0, 2)] * len(parts), **options).x
        if (h := cycles(weights_of(parts))[0]) < ACYCLIC:
            break
        rho, alpha = 10 * rho, alpha + rho * h
    return weights_of(parts)
