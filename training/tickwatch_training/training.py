"""Training from end to end: prepare, fit, calibrate, and try the result on held-out history."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from tickwatch import AlarmSettings, Bundle, InputError, times
from tickwatch.arrays import F32
from tickwatch.detection.clock import GAP, Status
from tickwatch.detection.pipeline import Pipeline
from tickwatch.manifest import HeldOut, Manifest, Provenance
from tickwatch.runtime import Graph
from tickwatch.tables import TableLike, as_table
from tickwatch_training import combinations, kinds
from tickwatch_training.calibration import Response, Stretch, calibrate, held_out, measure_response
from tickwatch_training.evaluation import youden_threshold
from tickwatch_training.gathering import gathered
from tickwatch_training.history import History, prepare
from tickwatch_training.labels import Run
from tickwatch_training.settings import DEFAULT_KIND, NetworkSettings, Options, Progress

NORMAL_STRETCHES = 8
NORMAL_LENGTH = 256


def train(
    table_or_path: TableLike,
    *,
    model: str = DEFAULT_KIND,
    seed: int = 0,
    ignore: Sequence[str] = (),
    context: Sequence[str] = (),
    exclude: Sequence[str] = (),
    alarms: AlarmSettings | None = None,
    network: NetworkSettings | None = None,
    labelled: Sequence[Run] = (),
    progress: Progress | None = None,
) -> Bundle:
    """Learn normal running from history that has no faults in it.

    `ignore` and `context` are column names or globs. Context columns help to predict the others
    and never alarm themselves. `labelled` runs set the `youden` threshold and nothing else.
    `exclude` has periods to leave out, as `FROM..TO`.
    `progress` is called after each epoch of a network.
    """
    if not 0 <= seed < 2**63:
        raise InputError(f"the seed {seed} is out of range; use a whole number from 0")
    fit, table = kinds.fitter(model), gathered(as_table(table_or_path))
    alarms = alarms or AlarmSettings()
    if alarms.threshold == "youden" and not labelled:
        raise InputError("the youden threshold needs labels; give --labelled runs")
    history = prepare(table, ignore, context, alarms.running, exclude)
    fitted = fit(history, Options(seed, network or NetworkSettings(), progress or (lambda _: None)))

    window = fitted.window
    response = measure_response(history, Graph(fitted.graph), window, np.random.default_rng(seed))
    folds = [held_out(history, Graph(fold.graph), fold.ends, window) for fold in fitted.folds]
    calibrated = calibrate([s for fold in folds for s in fold], fitted.views, response)
    known, known_notes = combinations.learn(history)

    dated = table.times is not None
    manifest = Manifest(
        kind=model,
        network=fitted.sizes,
        interval=history.interval,
        window=window,
        sensors=history.sensors,
        dropped=history.dropped,
        columns=list(table.columns),
        sentinels=list(table.sentinels),
        views=fitted.views,
        calibration=calibrated.spans,
        alarms=alarms,
        provenance=Provenance(
            tickwatch=version("tickwatch"),
            trained_at=times.format_time(times.now() // times.SECOND * times.SECOND),
            sources=list(table.files),
            seed=seed,
            rows=len(history.times),
            first=times.format_time(int(history.times[0])) if dated else None,
            last=times.format_time(int(history.times[-1])) if dated else None,
            notes=history.notes + known_notes,
            held_out=HeldOut(ticks=0, alarmed=0, events=0),
        ),
    )
    arrays = {
        "limits": calibrated.limits,
        "held_out_scores": calibrated.scores,
        "gain": response.gain,
        "combinations": known,
        "normal": _normal_sample(history),
    }
    arrays |= {f"weights/{name}": array for name, array in fitted.weights.items()}
    bundle = Bundle(manifest, fitted.graph, arrays)
    if labelled:
        plain = manifest.model_copy(update={"alarms": alarms.changed(threshold="fixed")})
        youden = youden_threshold(replace(bundle, manifest=plain), labelled)
        manifest = manifest.model_copy(update={"youden": youden})
        bundle = replace(bundle, manifest=manifest)

    tried = _try_out(bundle, history, [fold.graph for fold in fitted.folds], folds, response)
    provenance = manifest.provenance.model_copy(update={"held_out": tried})
    return replace(bundle, manifest=manifest.model_copy(update={"provenance": provenance}))


def _try_out(
    bundle: Bundle,
    history: History,
    graphs: list[bytes],
    folds: list[list[Stretch]],
    response: Response,
) -> HeldOut:
    """Run the whole detector on each fold, with limits that were also set without that fold."""
    ticks = alarmed = events = 0
    for graph, fold in zip(graphs, folds, strict=True):
        others = [stretch for other in folds if other is not fold for stretch in other]
        calibrated = calibrate(others, bundle.manifest.views, response)
        manifest = bundle.manifest.model_copy(update={"calibration": calibrated.spans})
        arrays = {"limits": calibrated.limits, "held_out_scores": calibrated.scores}
        pipeline = Pipeline(Bundle(manifest, graph, {**bundle.arrays, **arrays}))
        for stretch in fold:
            rows = slice(stretch.ends[0] - manifest.window + 1, stretch.ends[-1] + 1)
            # Rows that were left out must look like a gap, however few they were.
            gaps = np.cumsum(history.breaks[rows]) * 2 * GAP * history.interval
            step = pipeline.run(history.times[rows] + gaps, history.values(rows))
            scored = step.results.status == Status.SCORED
            ticks += int(scored.sum())
            alarmed += int(step.results.alarm[scored].sum())
            events += sum((c.kind, c.event.kind) == ("opened", "anomaly") for c in step.changes[0])
    return HeldOut(ticks=ticks, alarmed=alarmed, events=events)


def _normal_sample(history: History) -> F32:
    """Unbroken stretches from all over the history, [stretches, ticks, S], scaled."""
    unbroken = history.unbroken()
    length = min(NORMAL_LENGTH, int(unbroken.max()))
    ends = np.flatnonzero(unbroken >= length)
    count = min(NORMAL_STRETCHES, -(-len(ends) // length) + 1)
    return history.windows(ends[np.linspace(0, len(ends) - 1, count).astype(np.int64)], length)
