"""Every kind of model on one plant: alone, beside the default, and as `auto` would judge it."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.ndimage import label
from sklearn.metrics import precision_recall_curve, roc_auc_score

from tickwatch import Bundle
from tickwatch.arrays import F64, Flags
from tickwatch.tables import as_table
from tickwatch_training import Run, read_runs
from tickwatch_training.assembly import Task, draft
from tickwatch_training.choosing.merit import merits
from tickwatch_training.evaluation import Tally, detect_each, tally
from tickwatch_training.fitting import Fitted
from tickwatch_training.kinds import WITH_DEFAULT
from tickwatch_training.kinds.ensembles import joined
from tickwatch_training.settings import DEFAULT_KIND
from tickwatch_training.training import task_of

SMOOTHING = 105
"""In ticks: the span of Hundman et al.'s exponential mean."""
THESIS_SMOOTHING = 3
"""In ticks: the length of the thesis's moving mean."""


@dataclass
class AsPublished:
    """By the kind's own score, with thresholds that are picked on the labels."""

    roc_auc: float
    best_f1: float
    best_smoothed_f1: float
    fewest_mistakes: tuple[int, int]
    """Faults found, and faults missed together with false alarms."""


@dataclass
class Tried:
    tally: Tally
    merits: F64
    seconds: float
    tick_seconds: float
    published: AsPublished | None
    rows: int


def task_for(plant: Path, **settings: object) -> Task:
    history = as_table(plant / "train.csv")
    has_commands = any(name.startswith("cmd") for name in history.names)
    context = ["cmd*"] if has_commands else []
    return task_of(history, context=context, **settings)  # type: ignore[arg-type]


def fitted(task: Task, kind: str) -> tuple[Fitted, float]:
    started = time.process_time()
    return task.fit(kind), time.process_time() - started


def fit_and_try(task: Task, kind: str, runs: list[Run]) -> Tried:
    model, seconds = fitted(task, kind)
    return tried(task, kind, model, seconds, runs)


def try_kinds(plant: Path, kinds: list[str], *, ensembles: bool) -> dict[str, Tried]:
    task = task_for(plant)
    runs = read_runs([plant])
    default, seconds = fitted(task, DEFAULT_KIND)
    found = {DEFAULT_KIND: tried(task, DEFAULT_KIND, default, seconds, runs)}
    for kind in kinds:
        network, seconds = fitted(task, kind)
        found[kind] = tried(task, kind, network, seconds, runs)
        if ensembles:
            both = WITH_DEFAULT + kind
            found[both] = tried(task, both, joined(default, network), seconds, runs)
    return found


def tried(task: Task, kind: str, model: Fitted, seconds: float, runs: list[Run]) -> Tried:
    drafted = draft(task, kind, model)
    results, tick_seconds = timed_results(drafted.bundle, runs)
    alone = kind != DEFAULT_KIND and not kind.startswith(WITH_DEFAULT)
    return Tried(
        tally=tally(runs, results),
        merits=merits(drafted),
        seconds=seconds,
        tick_seconds=tick_seconds,
        published=as_published(runs, results) if alone else None,
        rows=len(task.history.times),
    )


def timed_results(bundle: Bundle, runs: list[Run]) -> tuple[list[pl.DataFrame], float]:
    started = time.process_time()
    results = detect_each(bundle, runs)
    return results, (time.process_time() - started) / sum(map(len, results))


def as_published(runs: list[Run], results: list[pl.DataFrame]) -> AsPublished:
    scores = pl.concat(r["own_score"].fill_null(r["own_score"].min()) for r in results)
    truth = np.concatenate([run.truth(len(r)) for run, r in zip(runs, results, strict=True)])

    def best_f1(scores: pl.Series) -> float:
        precision, recall, _ = precision_recall_curve(truth, scores)
        return float(np.max(2 * precision * recall / np.maximum(precision + recall, 1e-12)))

    def mistakes(alarm: Flags) -> tuple[int, int]:
        fault_numbers, faults = label(truth)
        alarm_numbers, alarms = label(alarm)
        found = len(np.unique(fault_numbers[truth & alarm]))
        true_alarms = len(np.unique(alarm_numbers[truth & alarm]))
        return found, (faults - found) + (alarms - true_alarms)

    steady = scores.rolling_mean(THESIS_SMOOTHING, min_samples=1).to_numpy()
    cuts = [*np.quantile(steady, np.linspace(0.9, 1, 100)), np.inf]  # one long alarm would win
    return AsPublished(
        roc_auc=float(roc_auc_score(truth, scores)),
        best_f1=best_f1(scores),
        best_smoothed_f1=best_f1(scores.ewm_mean(span=SMOOTHING)),
        fewest_mistakes=min((mistakes(steady >= cut) for cut in cuts), key=lambda pair: pair[1]),
    )
