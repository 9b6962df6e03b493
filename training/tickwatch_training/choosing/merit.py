"""How good a model is, by faults put into held-out history, at a fixed false-alarm rate.

Every model of one history gets the same faults at the same ticks, which none was fitted on.
"""

import functools
from dataclasses import replace

import numpy as np

from tickwatch.arrays import F64, I64
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import Ticks
from tickwatch_training.assembly import Draft
from tickwatch_training.assembly.calibration import Stretch, calibrate
from tickwatch_training.choosing.injection import injections

FAULTS, LENGTH, CALM = 150, 32, 16
SIZES = 0.5, 4.0
FALSE_ALARMS = 0.01
"""The share of normal ticks over the threshold."""
REFERENCE_WINDOW = 48
"""Faults are placed for a window this long. One that is longer may have to do without some."""


def merits(draft: Draft) -> F64:
    """For each fault, the share of its ticks that scored over the threshold."""
    history, bundle, seed = draft.task.history, draft.bundle, draft.task.options.seed
    lead, unbroken = bundle.manifest.window - 1 + CALM, history.unbroken()
    held = np.concatenate(history.split(2)[1])
    # Limits fit the ticks that they were set on, so each model's are set on the same ones.
    stretches = [
        Stretch(s.ends[kept], s.deviations[kept], s.present[kept])
        for fold in draft.folds
        for s in fold
        if (kept := np.isin(s.ends, held)).any()
    ]
    calibrated = calibrate(stretches, bundle.manifest.views, draft.response)
    alarms = bundle.manifest.alarms.changed(threshold="adaptive")
    bundle = bundle.with_arrays(limits=calibrated.limits)
    bundle = bundle.changed(calibration=calibrated.spans, alarms=alarms)
    places = held[np.isin(held - LENGTH // 2, held) & (unbroken[held] >= REFERENCE_WINDOW + LENGTH)]
    ends = np.random.default_rng(seed).choice(places if len(places) else held, FAULTS)
    faults = injections(history.sensors, FAULTS, SIZES, seed)
    starts = np.array([fold.ends[0] for fold in draft.fitted.folds])
    folds = (starts.searchsorted(ends - LENGTH // 2, "right") - 1).clip(0)

    @functools.cache
    def pipeline(graph: bytes) -> Pipeline:
        return Pipeline(replace(bundle, graph=graph))

    normal, faulty = np.full((2, FAULTS, LENGTH), np.nan)
    for number, fold in enumerate(draft.fitted.folds):
        if not len(own := np.flatnonzero((folds == number) & (unbroken[ends] >= lead + LENGTH))):
            continue
        runs = np.array(
            [history.values(slice(end + 1 - lead - LENGTH, end + 1)) for end in ends[own]]
        )
        normal[own] = _scores(pipeline(fold.graph), runs)
        for run, fault in zip(runs, (faults[n] for n in own), strict=True):
            about, column = history.sensors[fault.sensor], history.columns[fault.sensor]
            run[lead:, fault.sensor] = fault.spoiled(run[lead:, fault.sensor], about, column)
        faulty[own] = _scores(pipeline(fold.graph), runs)
    if np.isnan(normal).all():
        return np.zeros(FAULTS)
    found: F64 = (faulty > np.nanquantile(normal, 1 - FALSE_ALARMS)).mean(axis=1)
    return found


def _scores(pipeline: Pipeline, runs: F64) -> F64:
    """Of the last ticks of each run [runs, ticks, S], from a fresh state."""
    count, length, sensors = runs.shape
    times: I64 = np.tile(pipeline.manifest.interval * np.arange(length), count)
    ticks = Ticks.of(times, runs.reshape(-1, sensors))._replace(
        bounds=length * np.arange(count + 1)
    )
    scores = pipeline.step([pipeline.start()] * count, ticks).results.score
    return scores.reshape(count, length)[:, -LENGTH:]
