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
LEAD = 100
"""Ticks before an event that are handed over with it."""


def operate(bundle: Bundle, run: Run, *, confirms: bool) -> tuple[pl.DataFrame, Counter[str]]:
    """The results, and how the jobs ended.

    Each anomaly and each drift is judged once, in the order of opening, whatever else is open.
    The operator knows the labels only up to the present: an event is false if no fault has touched
    it so far. A true one is left alone or, if the operator `confirms`, protected. A false drift
    cannot be dismissed, so it is accepted. A rejection is neither overridden nor answered with a
    new normal.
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
        event = waiting[0]
        first = row_of(event.started_at)
        is_fault = truth[first : min(row_of(event.ended_at), done)].any()
        judged += 1
        if event.kind == "drift":
            if not is_fault:
                detector.accept(event)
            continue
        readings = frame[max(first - LEAD, 0) : done]
        episode = Episode.of(event, readings, bundle, others=detector.events)
        if not is_fault:
            detector.dismiss(event)
            outcome = tune(detector.bundle, episode, confirmed[-MOST_CONFIRMED:])
            detector.resume(detector.bundle if outcome.state == "done" else outcome.bundle)
            outcomes[outcome.state] += 1
        elif confirms:
            confirmed.append(episode)
    return pl.concat(parts), outcomes
