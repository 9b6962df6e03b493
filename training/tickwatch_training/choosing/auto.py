"""`--model auto`: try the kinds, alone and beside the default, and keep the best."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tickwatch import Bundle, InputError
from tickwatch.arrays import F64
from tickwatch.bundle.manifest import Trial
from tickwatch_training.assembly import Draft, Task, draft, finished
from tickwatch_training.choosing.merit import merits
from tickwatch_training.history import HOLD_OUT_EVERY
from tickwatch_training.kinds import NETWORKS, WITH_DEFAULT
from tickwatch_training.kinds.ensembles import joined
from tickwatch_training.settings import DEFAULT_KIND

log = logging.getLogger(__name__)

LEAST_GAIN = 0.03
SURE = 2.5
"""In standard errors. It is high, since some of two dozen candidates would win by luck."""
LONGEST_SHARE = 1 / 4
"""Of the budget, for one kind."""


@dataclass(frozen=True)
class Candidate:
    draft: Draft
    merits: F64
    seconds: float

    @property
    def kind(self) -> str:
        return self.draft.bundle.manifest.kind


def choose(task: Task, budget: float) -> Bundle:
    if not budget > 0:
        raise InputError("the budget must be some seconds")
    tried = list(candidates(task, budget))
    chosen = tried[best([candidate.merits for candidate in tried], len(task.history.times))]
    trials = [
        Trial(
            kind=c.kind,
            merit=round(c.merits.mean(), 3),
            seconds=round(c.seconds, 1),
            chosen=c is chosen,
        )
        for c in tried
    ]
    return finished(chosen.draft, trials)


def candidates(task: Task, budget: float) -> Iterator[Candidate]:
    """The default first. A kind that the settings or the history do not suit is left out."""
    started = time.monotonic()
    default = task.fit(DEFAULT_KIND)
    deadline = started + budget
    yield _judged(draft(task, DEFAULT_KIND, default), started)
    for kind in NETWORKS:
        started = time.monotonic()
        if started >= deadline:
            return
        try:
            own_deadline = min(deadline, started + LONGEST_SHARE * budget)
            fitted = labelled(task, kind, own_deadline).fit(kind)
            alone = _judged(draft(task, kind, fitted), started)
            started = time.monotonic() - alone.seconds
            both = _judged(draft(task, WITH_DEFAULT + kind, joined(default, fitted)), started)
        except InputError as error:
            log.warning("%s is left out: %s", kind, error)
        else:
            yield from (alone, both)


def best(merits: Sequence[F64], rows: int) -> int:
    """The first, which is the default, unless another is clearly better on the same faults.

    Each threshold is itself an estimate, from a third of the history's rows.
    """
    least = max(LEAST_GAIN, (HOLD_OUT_EVERY / rows) ** 0.5)

    def is_clearly_better(number: int) -> bool:
        gains = merits[number] - merits[0]
        return bool(gains.mean() > max(least, SURE * gains.std() / np.sqrt(len(gains))))

    better = [number for number in range(len(merits)) if is_clearly_better(number)]
    return max(better, key=lambda number: merits[number].mean(), default=0)


def labelled(task: Task, label: str, deadline: float) -> Task:
    """For one of several trainings."""
    tell = task.options.progress
    options = replace(
        task.options, deadline=deadline, progress=lambda e: tell(replace(e, label=label))
    )
    return replace(task, options=options)


def _judged(drafted: Draft, started: float) -> Candidate:
    seconds = time.monotonic() - started
    return Candidate(drafted, merits(drafted), seconds)
