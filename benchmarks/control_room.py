"""A simulated operator, who dismisses each false event a while after it opens."""

from collections import Counter
from datetime import datetime

import numpy as np
import polars as pl

from tickwatch import Bundle, Detector
from tickwatch.times import parse_time
from tickwatch_training import Episode, Run, tune
from tickwatch_training.tuning import MOST_CONFIRMED

PATIENCE = 30
"""Ticks from an event's opening to the operator's verdict."""


def operate(bundle: Bundle, run: Run, *, confirms: bool) -> tuple[pl.DataFrame, Counter[str]]:
    """The results, and how the jobs ended.

    The operator knows the labels only up to the present: an event is false if no fault has touched
    it so far. A true one is left alone or, if the operator `confirms`, protected.
    """
    detector = Detector(bundle)
    times = run.table.times
    frame = pl.DataFrame(dict(run.table.columns)).with_columns(timestamp=pl.Series(times))
    truth = run.truth(len(frame))
    parts: list[pl.DataFrame] = []
    outcomes = Counter[str]()
    confirmed: list[Episode] = []

    def row_of(time: datetime | None) -> int:
        return int(np.searchsorted(times, parse_time(time))) if time else len(frame)

    done = 0  # rows scored
    judged = 0  # events looked at
    while done < len(frame):
        waiting = detector.events[judged:]
        due = row_of(waiting[0].started_at) + PATIENCE if waiting else done + PATIENCE
        if done < due:
            parts.append(detector.detect(frame[done:due]))
            done = due
            continue
        first = due - PATIENCE
        end = min(row_of(waiting[0].ended_at), done)
        is_fault = truth[first:end].any()
        if not is_fault and waiting[0].state == "open":
            detector.dismiss()
        episode = Episode.of(detector.events[judged], frame[max(first - 100, 0) : done], bundle)
        judged += 1
        if not is_fault:
            outcome = tune(detector.bundle, episode, confirmed[-MOST_CONFIRMED:])
            detector.resume(detector.bundle if outcome.state == "done" else outcome.bundle)
            outcomes[outcome.state] += 1
        elif confirms:
            confirmed.append(episode)
    return pl.concat(parts), outcomes
