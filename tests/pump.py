"""A pump whose sensors follow its load, for runs of weeks."""

import numpy as np
from scipy.signal import lfilter

from plants import stamped

NAMES = ["flow", "pressure", "current", "bearing_temp", "winding_temp", "air_temp"]
DAY = 144
"""In ticks, which are ten minutes apart."""


def pump(ticks, seed=1, weather=0.0):
    """`weather` is added to the temperatures, in degrees."""
    random = np.random.default_rng(seed)
    load, air = lfilter([0.3], [1, -0.95], random.normal(size=(2, ticks)))
    air = 2 * air + weather
    true = [50 + 3 * load, 4 + 0.2 * load, 20 + load, 60 + load + air, 70 + load + air, 5 + air]
    noise = random.normal(size=(ticks, len(true))) * [0.3, 0.02, 0.1, 0.2, 0.2, 0.2]
    return stamped(np.transpose(true) + noise, NAMES, seconds=600 * np.arange(ticks))


def row_of(frame, time):
    return int(frame["timestamp"].search_sorted(time))


def outline(detector, frame):
    """Each event's kind, first suspect, first row, and last row or None."""
    return [
        (
            event.kind,
            event.sensors[0].name,
            row_of(frame, event.started_at),
            event.ended_at and row_of(frame, event.ended_at),
        )
        for event in detector.events
    ]
