"""How good a model is, by faults put into held-out history, at a fixed false-alarm rate.

Every model of one history gets the same faults at the same ticks, which none was fitted on.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np

from tickwatch import Bundle
from tickwatch.arrays import F64, I64
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import Ticks
from tickwatch_training.assembly import Draft
from tickwatch_training.assembly.calibration import Stretch, calibrate
from tickwatch_training.choosing.injection import injections

FAULTS = 150
LENGTH = 32
"""The ticks of each fault."""
CALM = 16
"""The normal ticks that are scored before it."""
SIZES = (0.5, 4.0)
"""The smallest and the largest fault, in standard deviations of its sensor."""
FALSE_ALARMS = 0.01
"""The share of normal ticks over the threshold."""
REFERENCE_WINDOW = 48
"""Faults are placed for a window this long. One that is longer may have to do without some."""


def merits(draft: Draft) -> F64:
    """For each fault, the share of its ticks that scored over the threshold."""
    history = draft.task.history
    seed = draft.task.options.seed
    unbroken = history.unbroken()
    _, held_blocks = history.split(2)
    held = np.concatenate(held_blocks)
    bundle = _calibrated_on(held, draft)
    lead = bundle.manifest.window - 1 + CALM
    places = held[np.isin(held - LENGTH // 2, held) & (unbroken[held] >= REFERENCE_WINDOW + LENGTH)]
    ends = np.random.default_rng(seed).choice(places if len(places) else held, FAULTS)
    faults = injections(history.sensors, FAULTS, SIZES, seed)
    starts = np.array([fold.ends[0] for fold in draft.fitted.folds])
    folds = (starts.searchsorted(ends - LENGTH // 2, "right") - 1).clip(0)

    @functools.cache
    def pipeline(graph: bytes) -> Pipeline:
        return Pipeline(replace(bundle, graph=graph))

    normal = np.full((FAULTS, LENGTH), np.nan)
    faulty = np.full((FAULTS, LENGTH), np.nan)
    for number, fold in enumerate(draft.fitted.folds):
        own = np.flatnonzero((folds == number) & (unbroken[ends] >= lead + LENGTH))
        if not len(own):
            continue
        runs = np.array(
            [history.values(slice(end + 1 - lead - LENGTH, end + 1)) for end in ends[own]]
        )
        normal[own] = _scores(pipeline(fold.graph), runs)
        for run, fault in zip(runs, (faults[n] for n in own), strict=True):
            about = history.sensors[fault.sensor]
            column = history.columns[fault.sensor]
            run[lead:, fault.sensor] = fault.spoiled(run[lead:, fault.sensor], about, column)
        faulty[own] = _scores(pipeline(fold.graph), runs)
    if np.isnan(normal).all():
        return np.zeros(FAULTS)
    found: F64 = (faulty > np.nanquantile(normal, 1 - FALSE_ALARMS)).mean(axis=1)
    return found


def _calibrated_on(ticks: I64, draft: Draft) -> Bundle:
    """Limits fit the ticks that they were set on, so each model's are set on the same ones."""
    stretches = []
    for stretch in itertools.chain.from_iterable(draft.folds):
        kept = np.isin(stretch.ends, ticks)
        if kept.any():
            stretches.append(
                Stretch(stretch.ends[kept], stretch.deviations[kept], stretch.present[kept])
            )
    manifest = draft.bundle.manifest
    calibrated = calibrate(stretches, manifest.views, draft.response)
    alarms = manifest.alarms.changed(threshold="adaptive")
    bundle = draft.bundle.with_arrays(limits=calibrated.limits)
    return bundle.changed(calibration=calibrated.spans, alarms=alarms)


def _scores(pipeline: Pipeline, runs: F64) -> F64:
    """Of the last ticks of each run [runs, ticks, S], from a fresh state."""
    count, length, sensors = runs.shape
    times: I64 = np.tile(pipeline.manifest.interval * np.arange(length), count)
    ticks = Ticks.of(times, runs.reshape(-1, sensors))._replace(
        bounds=length * np.arange(count + 1)
    )
    scores = pipeline.step([pipeline.start()] * count, ticks).results.score
    return scores.reshape(count, length)[:, -LENGTH:]
