"""A simulated fan whose bearing wears over months, and whose air filter then tears."""

import numpy as np
import polars as pl

from tickwatch.arrays import F64
from tickwatch.times import DAY, SECOND

INTERVAL = 600 * SECOND
TICKS_A_DAY = DAY // INTERVAL
HISTORY_DAYS = 30
RUN_DAYS = 120
WEAR_A_DAY = 0.003
"""In mm/s of vibration."""
TORN_TICKS = 36
"""The run ends so long after the filter tears."""
UNITS = {"speed": "rpm", "current": "A", "vibration": "mm/s", "filter_drop": "Pa"}
VIBRATION_LIMIT = 2.5


def simulate(end: int, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Its healthy history, and the run from there to the time `end`."""
    random = np.random.default_rng(seed)
    ticks = np.arange(-HISTORY_DAYS * TICKS_A_DAY, RUN_DAYS * TICKS_A_DAY)
    load = np.sin(2 * np.pi * ticks / TICKS_A_DAY) + random.normal(0, 0.3, len(ticks))
    wear = WEAR_A_DAY * ticks.clip(0) / TICKS_A_DAY
    is_torn = ticks > ticks[-1] - TORN_TICKS

    def measured(true: F64, noise: float) -> F64:
        return random.normal(true, noise).round(3)

    table = pl.DataFrame(
        {
            "timestamp": end + (ticks - ticks[-1]) * INTERVAL,
            "speed": measured(1200 + 100 * load, noise=5),
            "current": measured(14 + 2 * load, noise=0.1),
            "vibration": measured(1.8 + 0.05 * load + wear, noise=0.08),
            "filter_drop": measured(180 + 20 * load - 60 * is_torn, noise=2),
        }
    )
    return table.filter(ticks < 0), table.filter(ticks >= 0)
