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


def operate(bundle: Bundle, run: Run, confirms: bool) -> tuple[pl.DataFrame, Counter[str]]:
    """The results, and how the jobs ended.

    The operator knows the labels only up to the present: an event is false if no fault has touched
    it so far. A true one is left alone or, if the operator `confirms`, protected.
    """
    detector, times = Detector(bundle), run.table.times
    frame = pl.DataFrame(dict(run.table.columns)).with_columns(timestamp=pl.Series(times))
    truth, parts, outcomes = run.truth(len(frame)), list[pl.DataFrame](), Counter[str]()
    confirmed: list[Episode] = []

    def row_of(time: datetime | None) -> int:
        return int(np.searchsorted(times, parse_time(time))) if time else len(frame)

    done = judged = 0
    while done < len(frame):
        waiting = detector.events[judged:]
        due = row_of(waiting[0].started_at) + PATIENCE if waiting else done + PATIENCE
        if done < due:
            parts.append(detector.detect(frame[done:due]))
            done = due
            continue
        first, end = due - PATIENCE, min(row_of(waiting[0].ended_at), done)
        true = truth[first:end].any()
        if not true and waiting[0].state == "open":
            detector.dismiss()
        episode = Episode.of(detector.events[judged], frame[max(first - 100, 0) : done], bundle)
        judged += 1
        if not true:
            outcome = tune(detector.bundle, episode, confirmed[-MOST_CONFIRMED:])
            detector.resume(detector.bundle if outcome.state == "done" else outcome.bundle)
            outcomes[outcome.state] += 1
        elif confirms:
            confirmed.append(episode)
    return pl.concat(parts), outcomes
