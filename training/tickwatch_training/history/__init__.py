"""Scaled history, and the windows of it that a model is fitted on and tried on."""

from dataclasses import dataclass

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.bundle.manifest import LARGEST_WINDOW, Sensor
from tickwatch.errors import InputError

FEWEST_WINDOWS = 100
BLOCKS = 12
HOLD_OUT_EVERY = 3
"""The history is cut into blocks, and one in so many of those is held out."""


@dataclass(frozen=True)
class History:
    source: str
    sensors: list[Sensor]
    dropped: dict[str, str]
    notes: list[str]
    interval: int
    times: I64  # [T]
    breaks: Flags  # [T]: a gap, or rows that were left out, come before this one
    columns: list[F64]  # S of [T], in the user's units
    scaled: F32  # [T, S], with the last value held where one is missing
    present: Flags  # [T, S]
    wander: F64  # [S]: how far each level may yet move with nothing wrong, in scaled units

    @property
    def watched(self) -> int:
        return sum(not sensor.context for sensor in self.sensors)

    @property
    def names(self) -> list[str]:
        return [sensor.name for sensor in self.sensors]

    def unbroken(self) -> I64:
        """For each row, the length of the unbroken run that it ends."""
        rows = np.arange(len(self.times))
        starts = np.maximum.accumulate(np.where(self.breaks, rows, 0))
        lengths: I64 = rows + 1 - starts
        return lengths

    def ends(self, window: int) -> I64:
        """The rows that end an unbroken window, and that have enough sensors."""
        if window * len(self.sensors) > LARGEST_WINDOW:
            raise InputError(
                f"a window of {window} ticks is too long for so many sensors; shorten it"
            )
        enough = 2 * self.present[:, : self.watched].sum(axis=1) >= self.watched
        ends = np.flatnonzero(enough & (self.unbroken() >= window))
        if len(ends) < FEWEST_WINDOWS:
            raise too_little(self.source, len(self.times), FEWEST_WINDOWS + window - 1)
        return ends

    def split(self, window: int) -> tuple[I64, list[I64]]:
        """The ends to train on, and blocks of those held out. The blocks are spread over the
        history, so that they see each way of running, and are the same for any usual window."""
        ends = self.ends(window)
        shortest = History.ends(self, 1)  # without the reach that preparation adds
        firsts = [block[0] for block in np.array_split(shortest, BLOCKS)]
        numbers = np.searchsorted(firsts, ends, "right")
        if np.count_nonzero(np.unique(numbers) % HOLD_OUT_EVERY == 0) < 3:  # the window is long
            numbers = np.arange(len(ends)) * BLOCKS // len(ends) + 1
        held = [ends[numbers == n] for n in range(HOLD_OUT_EVERY, BLOCKS + 1, HOLD_OUT_EVERY)]
        return ends[numbers % HOLD_OUT_EVERY > 0], [block for block in held if len(block)]

    def windows(self, ends: I64, window: int) -> F32:
        return self.scaled.take(np.add.outer(ends, np.arange(1 - window, 1)), axis=0)

    def values(self, rows: slice) -> F64:
        return np.stack([column[rows] for column in self.columns], axis=1)


def too_little(source: str, rows: int, needed: int) -> InputError:
    why = ", but gaps and missing values break them up" if rows >= needed else ""
    return InputError(
        f"too little history: {source} has {rows} rows{why}; "
        f"give at least {needed} unbroken rows of normal running"
    )
