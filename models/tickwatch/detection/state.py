"""All that the detector remembers of a stream. `layout` makes bytes of it between steps."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tickwatch.arrays import F32, F64, I64, Record, Records

ABSENT, STILL, TROUBLE = range(3)
"""The rows of `State.health`: ticks with no value, ticks with no change, and what that means."""

FORMAT_MARK = -2
"""A state of format 2 begins with this. One of format 1 began with its count of ticks."""

OVERVIEW = np.dtype(
    [
        ("mark", "<i8"),
        ("score", "<f8"),
        ("threshold", "<f8"),
        ("stopped", "<i8"),  # ticks until a machine that was off is out of the window
        ("aftermath", "<i8"),  # ticks for which the episode of a closed anomaly goes on
        ("episode", "<i8"),  # when the anomaly started whose episode the next tick joins
        ("events", "<i8"),  # anomalies and drifts so far
        ("standing", "<i8"),  # how many of the lowest layers are standing
        # The rest follows from the layers and the drifts. `layers.take_stock` keeps it true.
        ("taken", "<i8"),  # how many layers have an excursion
        ("alarm", "<i8"),
        ("dismissed", "<i8"),
        ("alarming_layer", "<i8"),  # the newest, while there is an alarm
        ("drifts", "<i8"),
        ("newest", "<i8"),  # the number of the newest open event, or 0
        ("newest_started_at", "<i8"),
        ("newest_is_drift", "<i8"),
    ]
)


class State(NamedTuple):
    """What every tick changes comes first, so that a store can write it in few pieces."""

    overview: Records  # [N]
    clock: Records  # [N]
    alarms: Records  # [N, LAYERS]
    references: Records  # [N, REFERENCES]
    uncertainty: F32  # [N, uncertainty.ROWS, S]
    last: F64  # [N, S]: the last value of each sensor, as it came
    memory: F32  # [N, REFERENCES, V, scores.MEMORIES, M]
    lookback: Records  # [N]
    runs: I64  # [N, RUNS, 3]: the times that it has had, by which it knows a duplicate
    since: I64  # [N, 2]: when the last event of each of `health.KINDS` opened
    health: NDArray[np.int32]  # [N, 3, S]
    totals: F64  # [N, S]: of each totaliser at the last tick, if it had one
    blocks: Records  # [N, BLOCKS]
    means: F32  # [N, 2, blocks.DEVIATIONS + V, M]
    past: NDArray[np.uint16]  # [N, BLOCKS, blocks.PAST_DEVIATIONS + V, M]
    drifting: Records  # [N, M]
    steps: F32  # [N, LAYERS, V, LEARNED_ROWS, M]: how far each standing anomaly moved the plant
    blame: F64  # [N, LAYERS, suspects.ROWS, M]
    tallies: F32  # [N, LAYERS, suspects.TALLIES, M]
    window: F32  # [N, W, S], scaled, oldest first; packed as a ring, so a tick changes one row


class Stream(NamedTuple):
    """One stream's part of a `State`, for judging its ticks. Writing here changes that state."""

    overview: Record
    alarms: Records
    references: Records
    memory: F32
    lookback: Record
    blocks: Records
    means: F32
    past: NDArray[np.uint16]
    drifting: Records
    steps: F32
    blame: F64
    tallies: F32

    @classmethod
    def of(cls, state: State, index: int = 0) -> Self:
        return cls._make(getattr(state, name)[index] for name in cls._fields)
