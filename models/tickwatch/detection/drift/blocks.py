"""The means of a stream's ticks outside alarms, in blocks that grow longer as they grow older."""

import numpy as np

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

LEVEL, UNCERTAINTY, EVIDENCE, DEVIATIONS = range(4)
"""The rows of a block's means: each sensor's scaled value, that value's standard uncertainty, its
evidence against the trained reference, and a row for each view, measured from its baseline."""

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


@compiled
def complete(blocks: Records, means: F32) -> None:
    """The block being filled becomes the newest, and two old ones become one if room is short."""
    free = BLOCKS - 1
    if blocks[free].ticks:
        free = _least_missed(blocks)
        _join(blocks, means, free, free + 1)
    for index in range(free, FILLING, -1):
        blocks[index].ticks = 0
        _join(blocks, means, index - 1, index)
    blocks[FILLING].ticks = 0


@compiled
def _least_missed(blocks: Records) -> int:
    """The newer of the two neighbours that are shortest for their age."""
    best = NEWEST
    least = np.inf
    age = parameters.BLOCK_TICKS
    for index in range(NEWEST, BLOCKS - 1):
        length = (blocks[index].ticks + blocks[index + 1].ticks) / age
        if length < least:
            best = index
            least = length
        age += blocks[index].ticks
    return best


@compiled
def _join(blocks: Records, means: F32, source: int, target: int) -> None:
    """Add one block's ticks to another."""
    added = blocks[source]
    block = blocks[target]
    block.ticks += added.ticks
    if not added.ticks:
        return
    weight = added.ticks / block.ticks
    block.time += weight * (added.time - block.time)
    block.score += weight * (added.score - block.score)
    for row in range(means.shape[1]):
        for sensor in range(means.shape[2]):
            difference = means[source, row, sensor] - means[target, row, sensor]
            means[target, row, sensor] += weight * difference
