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
from tickwatch_training.evaluation.labels import Run, spans

Figures: TypeAlias = dict[str, float | None]
"""A figure that the labels cannot give, such as recall with no faults, is None."""

MEANINGS = {
    "found": "share of faults with an alarm",
    "delay": "median ticks from a fault's start to its alarm",
    "false/1k": "alarms that touch no fault, for each 1,000 normal rows",
    "per_fault": "alarms for each fault found",
    "recall": "share of faulty rows in alarm",
    "far": "share of normal rows in alarm",
    "f1": "row by row",
    "fc1": "row precision against found",
    "event_f1": "faults found against false alarms; read it beside far",
    "auc_pr": "average precision of the score",
    "roc_auc": "area under the score's ROC curve",
    "s": "half speed of detection, half balanced accuracy",
    "top1": "faults whose first suspect is a labelled sensor",
    "top3": "faults with one among the first three",
}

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
    detector, results = Detector(bundle, alarms=alarms), []
    for run in runs:
        detector.reset()
        results.append(detector.detect(run.table))
    return results


def tally(runs: Sequence[Run], results: Sequence[pl.DataFrame]) -> Tally:
    """`results` have the columns `score`, `alarm` and `sensors`."""
    from sklearn.metrics import average_precision_score, roc_auc_score  # slow to import

    count, delays, lateness = Counter[str](), list[int](), 0.0
    for run, result in zip(runs, results, strict=True):
        alarm, truth = result["alarm"].to_numpy(), run.truth(len(result))
        cells = {
            "tp": alarm & truth,
            "fp": alarm & ~truth,
            "fn": ~alarm & truth,
            "tn": ~alarm & ~truth,
        }
        count.update({name: int(cell.sum()) for name, cell in cells.items()})
        for first, end in spans(alarm):
            count.update(alarms=1, false=int(not truth[first:end].any()))
        for fault in run.faults:
            caught = np.flatnonzero(alarm[fault.first : fault.last + 1])
            count.update(faults=1, found=int(len(caught) > 0))
            delays += caught[:1].tolist()
            lateness += caught[0] / (fault.last + 1 - fault.first) if len(caught) else 1
            if len(caught) and fault.sensors:
                right = [
                    s in fault.sensors for s in _suspects(result["sensors"][caught + fault.first])
                ]
                count.update(located=1, top1=int(any(right[:1])), top3=int(any(right)))

    scores, truth = _pooled(runs, results)
    both = truth.any() and not truth.all()
    return Tally(
        count,
        delays,
        float(lateness),
        auc_pr=float(average_precision_score(truth, scores)) if truth.any() else None,
        roc_auc=float(roc_auc_score(truth, scores)) if both else None,
    )


def figures(plants: Sequence[Tally]) -> Figures:
    """Counts are pooled over the plants; the areas and `fc1` are means over them."""
    c = sum((plant.count for plant in plants), Counter[str]())
    delays = [delay for plant in plants for delay in plant.delays]
    recall, far = _share(c["tp"], c["tp"] + c["fn"]), _share(c["fp"], c["fp"] + c["tn"])
    found, late = (
        _share(c["found"], c["faults"]),
        _share(sum(p.lateness for p in plants), c["faults"]),
    )
    return {
        "auc_pr": _mean([plant.auc_pr for plant in plants]),
        "roc_auc": _mean([plant.roc_auc for plant in plants]),
        "f1": _harmonic(_precision(c), recall),
        "fc1": _mean(
            [
                _harmonic(_precision(p.count), _share(p.count["found"], p.count["faults"]))
                for p in plants
            ]
        ),
        "recall": recall,
        "far": far,
        "found": found,
        "event_f1": _harmonic(_share(c["found"], c["found"] + c["false"]), found),
        "false/1k": _share(1000 * c["false"], c["fp"] + c["tn"]),
        "per_fault": _share(c["alarms"] - c["false"], c["found"]),
        "delay": median(delays) if delays else None,
        "s": None if late is None else (1 - late) / 2 + ((recall or 0) + 1 - (far or 0)) / 4,
        "top1": _share(c["top1"], c["located"]),
        "top3": _share(c["top3"], c["located"]),
    } | {cell: c[cell] for cell in ("tp", "fp", "fn", "tn")}


def youden_threshold(bundle: Bundle, runs: Sequence[Run]) -> float:
    """The threshold at which recall exceeds the false-alarm rate by the most on these runs."""
    from sklearn.metrics import roc_curve

    scores, truth = _pooled(runs, detect_each(bundle, runs))
    scores, truth = scores[scores > _UNSCORED], truth[scores > _UNSCORED]
    if truth.all() or not truth.any():
        raise InputError("Youden's J needs scored rows with and without faults; check the labels")
    far, recall, cuts = roc_curve(truth, scores, drop_intermediate=False)
    best = int(np.argmax((recall - far)[1:])) + 1
    return float(cuts[best : best + 2].mean())  # halfway to the next score down


def _pooled(runs: Sequence[Run], results: Sequence[pl.DataFrame]) -> tuple[F64, Flags]:
    scores = [result["score"].fill_null(_UNSCORED).to_numpy() for result in results]
    truths = [run.truth(len(result)) for run, result in zip(runs, results, strict=True)]
    return np.concatenate(scores), np.concatenate(truths)


def _suspects(cells: pl.Series) -> list[str]:
    """The first three, with each alarmed row voting for its own by rank."""
    votes: dict[str, float] = {}
    for cell in cells:
        for rank, name in enumerate(filter(None, cell.split("|")), 1):
            votes[name] = votes.get(name, 0) + 1 / rank
    return sorted(votes, key=lambda name: -votes[name])[:3]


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
