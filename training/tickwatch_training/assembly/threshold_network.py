"""Training DAICS's threshold-tuning network (Siciliano, 2021, section 3.2) on held-out scores."""

import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tickwatch import InputError
from tickwatch.arrays import F32, F64
from tickwatch.bundle.manifest import THRESHOLD_INPUTS, THRESHOLD_UNITS
from tickwatch.detection import parameters


def learn(scores: F64, stride: int, seed: int) -> F32:
    """It forecasts by how much the highest of the coming scores will be above the usual one."""
    from sklearn.neural_network import MLPRegressor  # slow to import

    scores = scores.clip(max=parameters.HIGHEST_THRESHOLD)
    count = THRESHOLD_INPUTS + parameters.LEARNED_AHEAD_SLOTS
    if len(scores) <= count * stride:
        raise InputError("there is too little history for the learned threshold; give more")
    slots = sliding_window_view(scores, count * stride).reshape(-1, count, stride).max(axis=2)
    past = slots[:, :THRESHOLD_INPUTS]
    coming = slots[:, THRESHOLD_INPUTS:].max(axis=1)
    network = MLPRegressor(
        hidden_layer_sizes=[THRESHOLD_UNITS], solver="lbfgs", alpha=1, random_state=seed % 2**32
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it could converge further
        network.fit(past, coming - np.median(coming))
    first, second = network.coefs_
    first_bias, second_bias = network.intercepts_
    rows = np.hstack([first.T, first_bias[:, None], second])
    return np.append(rows, second_bias).astype(np.float32)
