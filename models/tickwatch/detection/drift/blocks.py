"""The means of a stream's ticks outside alarms, in blocks that grow longer as they grow older."""

import numpy as np
from numpy.typing import NDArray

from tickwatch.arrays import F32, Flags, Record, Records
from tickwatch.detection import parameters
from tickwatch.detection.compiled import compiled

BLOCKS = 24
"""The newest is first. It is being filled, and those after it are complete."""
FILLING = 0
NEWEST = 1

BLOCK = np.dtype(
    [
        ("ticks", "<i8"),  # 0 for a block that is not in use
        ("time", "<f8"),  # the mean time of its ticks
        ("score", "<f8"),  # against the trained reference
    ]
)

SCATTER, UNCERTAINTY, EVIDENCE, LEVEL, DEVIATIONS = range(5)
"""The rows of the first two blocks' means. For each sensor: how many times as widely as in the
history it scatters, its standard uncertainty, its evidence against the trained reference, its
scaled value, and a row for each view, measured from that baseline."""
PAST_LEVEL, PAST_DEVIATIONS = range(2)
"""The *past* has the rows from `LEVEL` on, for every complete block. It is in half precision, since
it would otherwise be most of a stream's state."""
_LARGEST_HALF = 6e4

DRIFTING = np.dtype(
    [
        ("number", "<i4"),  # of the event that the sensor is in, or 0
        ("alone", "<i2"),
        ("reached", "<i2"),  # whether a sensor has reached its limit
        ("severity", "<i4"),
        ("blocks", "<i4"),  # since the event opened
        ("calm", "<i4"),  # blocks in a row for which it has been back
        ("peak", "<f4"),
        ("started_at", "<i8"),
    ]
)
"""For each sensor. The sensors of one event all have the same."""


@compiled
def count_tick(block: Record, time: int, score: float) -> np.float32:
    """Gives the tick's weight in the block's means."""
    block.ticks += 1
    weight = 1 / block.ticks
    block.time += weight * (time - block.time)
    block.score += weight * (score - block.score)
    return np.float32(weight)


@compiled
def average(mean: F32, values: F32, present: Flags, weight: np.float32) -> None:
    """A sensor that is missing keeps its mean, from the block before if need be."""
    for sensor in range(len(mean)):
        if present[sensor]:
            mean[sensor] += weight * (values[sensor] - mean[sensor])


def complete(blocks: Records, means: F32, past: NDArray[np.uint16]) -> None:
    """The block being filled becomes the newest, and two old ones become one if room is short."""
    free = BLOCKS - 1
    if blocks["ticks"][free]:
        free = _least_missed(blocks)
        _join(blocks, past, free)
    blocks[NEWEST : free + 1] = blocks[:free]
    blocks["ticks"][FILLING] = 0
    past[NEWEST : free + 1] = past[:free]
    past[NEWEST] = stored(means[FILLING, LEVEL:])
    means[NEWEST] = means[FILLING]


def _least_missed(blocks: Records) -> int:
    """The newer of the two neighbours that are shortest for their age."""
    ticks = blocks["ticks"][NEWEST:]
    ages = parameters.BLOCK_TICKS + ticks.cumsum() - ticks
    return NEWEST + int(((ticks[:-1] + ticks[1:]) / ages[:-1]).argmin())


def _join(blocks: Records, past: NDArray[np.uint16], newer: int) -> None:
    """Add a block's ticks to the one before it."""
    added = blocks[newer]
    block = blocks[newer + 1]
    block["ticks"] += added["ticks"]
    weight = added["ticks"] / block["ticks"]
    block["time"] += weight * (added["time"] - block["time"])
    added_means, means = loaded(past[newer : newer + 2])
    past[newer + 1] = stored(means + weight * (added_means - means))


def stored(means: F32) -> NDArray[np.uint16]:
    """As whole numbers with the same bytes, since numba has no half precision."""
    return means.clip(-_LARGEST_HALF, _LARGEST_HALF).astype("<f2").view("<u2")


def loaded(past: NDArray[np.uint16]) -> F32:
    return past.view("<f2").astype(np.float32)
