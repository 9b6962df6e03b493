"""Denoising over a trailing window.

Both methods are linear, and only the newest value of the result is used. So each comes down to one
weight for each tick of the window.
"""

import numpy as np

from tickwatch.arrays import F64

DEGREE = 3
TICKS_A_KNOT = 16
WAVELET = "sym5"


def spline(ticks: int) -> F64:
    """A least-squares fit of cubic B-splines (Pascarella, 2021, section 2.3)."""
    from scipy.interpolate import BSpline

    knots = np.pad(np.linspace(0, ticks - 1, max(ticks // TICKS_A_KNOT, 1) + 1), DEGREE, "edge")
    basis = BSpline.design_matrix(np.arange(ticks), knots, DEGREE).toarray()
    weights: F64 = (basis @ np.linalg.pinv(basis))[-1]
    return weights


def wavelet(ticks: int) -> F64:
    """The finest details are zeroed (section 2.4): one level for each doubling from 8 ticks."""
    import pywt

    rows = np.eye(ticks)
    lengths = []
    for _ in range(max(ticks.bit_length() - 3, 1)):
        lengths.append(rows.shape[1])
        rows = pywt.dwt(rows, WAVELET, "symmetric")[0]
    for length in reversed(lengths):
        rows = pywt.idwt(rows, None, WAVELET, "symmetric")[:, :length]
    weights: F64 = rows[:, -1]
    return weights
