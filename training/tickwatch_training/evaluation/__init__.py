"""How well a detector did on labelled runs. No figure is point-adjusted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import TypeAlias

import numpy as np
import polars as pl

from tickwatch import AlarmSettings, Bundle, Detector, InputError
from tickwatch.arrays import F64, Flags
from tickwatch_training.evaluation.events import count_events, openings
from tickwatch_training.evaluation.labels import Fault, Run, spans

Figures: TypeAlias = dict[str, float | None]
"""A figure that the labels cannot give, such as recall with no faults, is None."""

MAIN_MEANINGS = {
    "told": "share of faults for which a new event opened",
    "calls/1k": "needless events, which told of no fault, for each 1,000 normal rows",
    "told_f1": "those two in one figure: 1 is every fault told and no needless event",
    "far": "share of normal rows in alarm",
    "repeats": "events for each fault told; 1 is best",
    "delay": "median ticks from a fault's start to its alarm",
}
"""The figures by which to judge a detector."""

FURTHER_MEANINGS = {
    "found": "share of faults with an alarm",
    "false/1k": "alarms that touch no fault, for each 1,000 normal rows",
    "per_fault": "alarms for each fault found",
    "event_f1": "faults found against false alarms; read it beside far",
    "recall": "share of faulty rows in alarm",
    "f1": "recall against precision, the share of alarmed rows that are faulty",
    "fc1": "found against that precision",
    "auc_pr": "average precision of the score",
    "roc_auc": "area under the score's ROC curve",
    "s": "half speed of detection, half balanced accuracy",
    "top1": "faults whose first suspect is a labelled sensor",
    "top3": "faults with one among the first three",
}

MEANINGS = MAIN_MEANINGS | FURTHER_MEANINGS

_UNSCORED = -1e300


@dataclass(frozen=True)
class Tally:
    """What happened on the runs of one plant."""

    count: Counter[str]
    delays: list[int]
    """In ticks, for each fault that was found."""
    lateness: float
    """The sum over the faults of the share that passed before the alarm."""
    auc_pr: float | None
    roc_auc: float | None


def evaluate(bundle: Bundle, runs: Sequence[Run], alarms: AlarmSettings | None = None) -> Figures:
    return figures([tally(runs, detect_each(bundle, runs, alarms))])


def detect_each(
    bundle: Bundle, runs: Sequence[Run], alarms: AlarmSettings | None = None
) -> list[pl.DataFrame]:
    """Each run from a fresh state."""
    detector = Detector(bundle, alarms=alarms)
    results = []
    for run in runs:
        detector.reset()
        results.append(detector.detect(run.table))
    return results


def tally(runs: Sequence[Run], results: Sequence[pl.DataFrame]) -> Tally:
    """`results` have the columns `score`, `alarm` and `sensors`, and may have `event`."""
    from sklearn.metrics import average_precision_score, roc_auc_score  # slow to import

    count = Counter[str]()
    delays: list[int] = []
    lateness = 0.0
    for run, result in zip(runs, results, strict=True):
        alarm = result["alarm"].to_numpy()
        truth = run.truth(len(result))
        count += _count_rows(alarm, truth)
        count += _count_alarms(alarm, truth)
        count += count_events(openings(result), run.faults)
        for fault in run.faults:
            count["faults"] += 1
            alarmed = np.flatnonzero(alarm[fault.rows])  # counted from the fault's first row
            if len(alarmed) == 0:
                lateness += 1
                continue
            delay = int(alarmed[0])
            count["found"] += 1
            delays.append(delay)
            lateness += delay / (fault.last + 1 - fault.first)
            if fault.sensors:
                count += _count_suspects(result["sensors"][fault.first + alarmed], fault)

    scores, truth = _pooled(runs, results)
    has_both = truth.any() and not truth.all()
    return Tally(
        count=count,
        delays=delays,
        lateness=lateness,
        auc_pr=float(average_precision_score(truth, scores)) if truth.any() else None,
        roc_auc=float(roc_auc_score(truth, scores)) if has_both else None,
    )


def figures(plants: Sequence[Tally]) -> Figures:
    """Counts are pooled over the plants; the areas and `fc1` are means over them."""
    count = sum((plant.count for plant in plants), Counter[str]())
    delays = [delay for plant in plants for delay in plant.delays]
    normal_rows = count["fp"] + count["tn"]
    recall = _share(count["tp"], count["tp"] + count["fn"])
    far = _share(count["fp"], normal_rows)
    found = _share(count["found"], count["faults"])
    told = _share(count["told"], count["faults"])
    lateness = _share(sum(plant.lateness for plant in plants), count["faults"])
    return {
        "auc_pr": _mean([plant.auc_pr for plant in plants]),
        "roc_auc": _mean([plant.roc_auc for plant in plants]),
        "f1": _harmonic(_precision(count), recall),
        "fc1": _mean([_fc1(plant.count) for plant in plants]),
        "recall": recall,
        "far": far,
        "found": found,
        "event_f1": _harmonic(_share(count["found"], count["found"] + count["false"]), found),
        "false/1k": _share(1000 * count["false"], normal_rows),
        "per_fault": _share(count["alarms"] - count["false"], count["found"]),
        "delay": median(delays) if delays else None,
        "s": _batadal_score(lateness, recall, far),
        "top1": _share(count["top1"], count["located"]),
        "top3": _share(count["top3"], count["located"]),
        "tp": count["tp"],
        "fp": count["fp"],
        "fn": count["fn"],
        "tn": count["tn"],
        "told": told,
        "told_f1": _harmonic(_share(count["told"], count["told"] + count["needless"]), told),
        "calls/1k": _share(1000 * count["needless"], normal_rows),
        "repeats": _share(count["telling"], count["told"]),
    }


def youden_threshold(bundle: Bundle, runs: Sequence[Run]) -> float:
    """The threshold at which recall exceeds the false-alarm rate by the most on these runs."""
    from sklearn.metrics import roc_curve

    scores, truth = _pooled(runs, detect_each(bundle, runs))
    scored = scores > _UNSCORED
    scores = scores[scored]
    truth = truth[scored]
    if truth.all() or not truth.any():
        raise InputError("Youden's J needs scored rows with and without faults; check the labels")
    far, recall, cuts = roc_curve(truth, scores, drop_intermediate=False)
    best = int(np.argmax((recall - far)[1:])) + 1
    return float(cuts[best : best + 2].mean())  # halfway to the next score down


def _pooled(runs: Sequence[Run], results: Sequence[pl.DataFrame]) -> tuple[F64, Flags]:
    scores = [result["score"].fill_null(_UNSCORED).to_numpy() for result in results]
    truths = [run.truth(len(result)) for run, result in zip(runs, results, strict=True)]
    return np.concatenate(scores), np.concatenate(truths)


def _count_rows(alarm: Flags, truth: Flags) -> Counter[str]:
    return Counter(
        tp=int((alarm & truth).sum()),
        fp=int((alarm & ~truth).sum()),
        fn=int((~alarm & truth).sum()),
        tn=int((~alarm & ~truth).sum()),
    )


def _count_alarms(alarm: Flags, truth: Flags) -> Counter[str]:
    """An alarm is `false` if it touches no fault."""
    alarms = spans(alarm)
    false = [(first, end) for first, end in alarms if not truth[first:end].any()]
    return Counter(alarms=len(alarms), false=len(false))


def _count_suspects(cells: pl.Series, fault: Fault) -> Counter[str]:
    """`cells` are the suspects of the fault's alarmed rows."""
    right = [name in fault.sensors for name in _suspects(cells)]
    count = Counter(located=1)
    if any(right[:1]):
        count["top1"] = 1
    if any(right):
        count["top3"] = 1
    return count


def _suspects(cells: pl.Series) -> list[str]:
    """The first three, with each alarmed row voting for its own by rank."""
    votes: dict[str, float] = {}
    for cell in cells:
        for rank, name in enumerate(filter(None, cell.split("|")), 1):
            votes[name] = votes.get(name, 0) + 1 / rank
    return sorted(votes, key=lambda name: -votes[name])[:3]


def _fc1(count: Counter[str]) -> float | None:
    return _harmonic(_precision(count), _share(count["found"], count["faults"]))


def _batadal_score(lateness: float | None, recall: float | None, far: float | None) -> float | None:
    if lateness is None:
        return None
    balanced_accuracy = ((recall or 0) + 1 - (far or 0)) / 2
    return (1 - lateness) / 2 + balanced_accuracy / 2


def _precision(count: Counter[str]) -> float | None:
    return _share(count["tp"], count["tp"] + count["fp"])


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _harmonic(precision: float | None, recall: float | None) -> float | None:
    if recall is None:
        return None
    return 2 * precision * recall / (precision + recall) if precision and recall else 0.0


def _mean(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
