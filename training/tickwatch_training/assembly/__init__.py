"""From a fitted model to a bundle: calibrate it, and try it on held-out history."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version

import numpy as np

from tickwatch import AlarmSettings, Bundle, times
from tickwatch.arrays import F32
from tickwatch.bundle.manifest import HeldOut, Manifest, Provenance, Trial
from tickwatch.detection.clock import Status
from tickwatch.detection.parameters import GAP_INTERVALS
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.thresholds import SLOTS
from tickwatch.runtime import Graph
from tickwatch.tables import Table
from tickwatch_training import kinds, structure
from tickwatch_training.assembly import combinations, forecasts, threshold_network
from tickwatch_training.assembly.calibration import (
    Response,
    Stretch,
    calibrate,
    held_out,
    measure_response,
)
from tickwatch_training.evaluation import youden_threshold
from tickwatch_training.evaluation.labels import Run
from tickwatch_training.fitting import Fitted
from tickwatch_training.history import History
from tickwatch_training.preparation import Prepared
from tickwatch_training.settings import Options

NORMAL_STRETCHES = 8
NORMAL_LENGTH = 256


@dataclass(frozen=True)
class Task:
    table: Table
    history: History
    prepared: History
    """As a model sees it."""
    options: Options
    alarms: AlarmSettings
    labelled: Sequence[Run]

    def fit(self, kind: str) -> Fitted:
        return kinds.fit(kind, self.prepared, self.options)


@dataclass(frozen=True)
class Draft:
    """A model that can score, before the work that only the one to be kept needs."""

    task: Task
    bundle: Bundle
    fitted: Fitted
    folds: list[list[Stretch]]
    response: Response


def draft(task: Task, kind: str, fitted: Fitted) -> Draft:
    history = task.history
    seed = task.options.seed
    preprocessor = None
    if isinstance(task.prepared, Prepared):
        preprocessor = task.prepared.preprocessor
        fitted = task.prepared.whole(fitted)
    window = fitted.window
    graphs = {graph: Graph(graph) for graph in _graphs(fitted)}
    response = measure_response(history, graphs[fitted.graph], window, np.random.default_rng(seed))
    folds = [held_out(history, graphs[fold.graph], fold.ends, window) for fold in fitted.folds]
    calibrated = calibrate([s for fold in folds for s in fold], fitted.views, response)
    known, known_notes = combinations.learn(history)

    manifest = Manifest(
        kind=kind,
        network=fitted.settings,
        interval=history.interval,
        window=window,
        sensors=history.sensors,
        preparation=dict(preprocessor.chosen) if preprocessor else {},
        plant=task.options.plant,
        dropped=history.dropped,
        columns=list(task.table.columns),
        sentinels=list(task.table.sentinels),
        views=fitted.views,
        details=fitted.details,
        calibration=calibrated.spans,
        alarms=task.alarms,
        provenance=_provenance(task, history.notes + known_notes),
    )
    arrays = {
        "limits": calibrated.limits,
        "held_out_scores": calibrated.scores,
        "gain": response.gain,
        "effects": response.effects,
        "combinations": known,
        "normal": _normal_sample(history, window),
    }
    arrays |= {f"weights/{name}": array for name, array in fitted.weights.items()}
    if preprocessor:
        arrays |= {f"preparation/{name}": array for name, array in preprocessor.arrays.items()}
    if task.alarms.threshold == "learned" or kind.endswith("daics"):
        stride = round(task.alarms.lookback / SLOTS)
        arrays["threshold_network"] = threshold_network.learn(calibrated.in_order, stride, seed)
    bundle = Bundle(manifest, fitted.graph, arrays, decoder=fitted.forecast)
    return Draft(task=task, bundle=bundle, fitted=fitted, folds=folds, response=response)


def finished(draft: Draft, trials: Sequence[Trial] = ()) -> Bundle:
    task = draft.task
    bundle = draft.bundle
    if task.labelled:
        plain = bundle.changed(alarms=task.alarms.changed(threshold="fixed"))
        bundle = bundle.changed(youden=youden_threshold(plain, task.labelled))
    horizon = task.options.horizon or forecasts.USUAL_HORIZON
    if forecasting := forecasts.measured(task.history, draft.fitted, horizon):
        known, errors = forecasting
        bundle = bundle.with_arrays(forecast_errors=errors).changed(forecasting=known)
    learned, notes = structure.learn(task.history, task.options.plant)
    bundle = bundle.with_arrays(**learned.arrays())
    origin = bundle.manifest.provenance
    tried = {
        "held_out": _try_out(replace(draft, bundle=bundle)),
        "trials": list(trials),
        "notes": origin.notes + notes,
    }
    return bundle.changed(provenance=origin.model_copy(update=tried))


def _provenance(task: Task, notes: list[str]) -> Provenance:
    ticks = task.history.times
    dated = task.table.times is not None
    return Provenance(
        tickwatch=version("tickwatch"),
        trained_at=times.format_time(times.now() // times.SECOND * times.SECOND),
        sources=list(task.table.files),
        seed=task.options.seed,
        rows=len(ticks),
        first=times.format_time(int(ticks[0])) if dated else None,
        last=times.format_time(int(ticks[-1])) if dated else None,
        notes=notes,
        held_out=HeldOut(ticks=0, alarmed=0, events=0),
    )


def _graphs(fitted: Fitted) -> set[bytes]:
    return {fitted.graph, *(fold.graph for fold in fitted.folds)}


def _each_fold(draft: Draft) -> Iterator[tuple[Pipeline, list[Stretch]]]:
    """Each with a detector whose graph and limits were both made without it."""
    bundle = draft.bundle
    for fitted, fold in zip(draft.fitted.folds, draft.folds, strict=True):
        others = [stretch for other in draft.folds if other is not fold for stretch in other]
        calibrated = calibrate(others, bundle.manifest.views, draft.response)
        arrays = {
            **bundle.arrays,
            "limits": calibrated.limits,
            "held_out_scores": calibrated.scores,
        }
        own = Bundle(bundle.manifest, fitted.graph, arrays).changed(calibration=calibrated.spans)
        yield Pipeline(own), fold


def _try_out(draft: Draft) -> HeldOut:
    history = draft.task.history
    ticks = 0
    alarmed = 0
    events = 0
    for pipeline, fold in _each_fold(draft):
        for stretch in fold:
            rows = slice(stretch.ends[0] - pipeline.manifest.window + 1, stretch.ends[-1] + 1)
            # Rows that were left out must look like a gap, however few they were.
            gaps = np.cumsum(history.breaks[rows]) * 2 * GAP_INTERVALS * history.interval
            step = pipeline.run(history.times[rows] + gaps, history.values(rows))
            scored = step.results.status == Status.SCORED
            ticks += int(scored.sum())
            alarmed += int(step.results.alarm[scored].sum())
            events += sum(c.kind == "opened" and c.event.kind == "anomaly" for c in step.changes[0])
    return HeldOut(ticks=ticks, alarmed=alarmed, events=events)


def _normal_sample(history: History, window: int) -> F32:
    """Unbroken stretches from all over the history, [stretches, ticks, S], scaled."""
    unbroken = history.unbroken()
    length = min(max(NORMAL_LENGTH, window + NORMAL_LENGTH // 2), int(unbroken.max()))
    ends = np.flatnonzero(unbroken >= length)
    count = min(NORMAL_STRETCHES, math.ceil(len(ends) / length) + 1)
    return history.windows(ends[np.linspace(0, len(ends) - 1, count).astype(np.int64)], length)
