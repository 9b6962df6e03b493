"""Which events told the operator of a fault, and which called them out for nothing."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from tickwatch.arrays import I64
from tickwatch_training.evaluation.labels import Fault, spans

LEAD = 100
"""Rows before a fault in which its event may already open, since labels often start late."""
NO_EVENT = -1


def openings(result: pl.DataFrame) -> I64:
    """For each row, the row at which its event opened, or `NO_EVENT`.

    The column `event` says which event a row belongs to. Where it is absent or empty, as from
    another detector, an event is an unbroken stretch of alarm.
    """
    opened_at = np.full(len(result), NO_EVENT, np.int64)
    numbered = np.zeros(len(result), np.bool_)
    if "event" in result.columns:
        numbered = result["event"].is_not_null().to_numpy()
        numbers = result["event"].drop_nulls().to_numpy()
        _, firsts, event_of_row = np.unique(numbers, return_index=True, return_inverse=True)
        opened_at[numbered] = np.flatnonzero(numbered)[firsts][event_of_row]
    for first, end in spans(result["alarm"].to_numpy()):
        rows = first + np.flatnonzero(~numbered[first:end])
        opened_at[rows] = rows[:1]
    return opened_at


def count_events(opened_at: I64, faults: Sequence[Fault]) -> Counter[str]:
    """For one run: the faults `told`, the events `telling` of each, and the `needless` events.

    An event tells of a fault if it is open during it and opened at most `LEAD` rows before it.
    """
    count = Counter[str]()
    needless = _events_in(opened_at)
    for fault in faults:
        open_during = _events_in(opened_at[fault.rows])
        telling = {opened for opened in open_during if opened >= fault.first - LEAD}
        if telling:
            count["told"] += 1
            count["telling"] += len(telling)
            needless -= telling
    count["needless"] = len(needless)
    return count


def _events_in(opened_at: I64) -> set[int]:
    """Each event is known by the row at which it opened."""
    return set(opened_at.tolist()) - {NO_EVENT}
