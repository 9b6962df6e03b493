"""Runs of the plant in which events last, and lie on top of each other."""

import numpy as np

from plants import altered, run, shifted

STACKED = shifted(shifted(run(900, seed=2), 100, None, 0.8), 300, 500, 4.0, "outlet_flow")
"""A moved vibration gauge from row 100 on, and a fault of a flow meter from 300 to 500."""
ONE_OPEN = 250
TWO_OPEN = 400

WEAR_PER_TICK = 0.00002
WEAR = altered(
    run(16_000, seed=2),
    "pump_vibration",
    0,
    None,
    lambda values: values + WEAR_PER_TICK * np.arange(len(values)),
)
"""The vibration creeps up, too slowly to be an anomaly."""
