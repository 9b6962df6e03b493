"""What a model expected of its sensors at each tick, for charts.

Nothing of this is stored. The graph keeps no state, so it is run again on the readings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F64, I64, Flags
from tickwatch.detection.clock import Status
from tickwatch.detection.pipeline import CHUNK, Pipeline
from tickwatch.detection.scores import INSTANT
from tickwatch.detection.windows import Ticks, admit
from tickwatch.diagnosis.departure import LEAD, UNNOTICED, departed


class Trace(NamedTuple):
    """In the sensor's own units, with NaN where there is no value."""

    observed: F64  # [T]
    expected: F64  # [T]
    margin: float | None
    """How far from the expected value normal running goes. Context has none."""


def trace(
    pipeline: Pipeline, times: I64, values: F64, alarmed: Flags, sensors: Sequence[int]
) -> list[Trace]:
    """A model has several views of a sensor. The one shown is that in which the sensor stood out
    most during the alarm, or else the one that is usually closest. A sensor that was off its
    trained behaviour all along before the alarm is expected to stay as it then was."""
    preparation = pipeline.preparation
    manifest = pipeline.manifest
    watched = [sensor for sensor in sensors if sensor < manifest.watched]
    observed = np.full((len(times), len(sensors)), np.nan)
    expected = np.full((len(times), len(manifest.views), len(watched)), np.nan)
    deviation = expected.copy()
    state = pipeline.layout.unpack([pipeline.start()])
    for start in range(0, len(times), CHUNK):
        part = slice(start, start + CHUNK)
        admitted = admit(state, preparation, Ticks.of(times[part], values[part]), 0)
        present = admitted.present & (admitted.status < Status.DUPLICATE.value)[:, None]
        observed[part] = np.where(present, admitted.values, np.nan)[:, sensors]
        scored = admitted.status == Status.SCORED.value
        if scored.any():
            graph_expected, graph_deviation, *_ = pipeline.graph(admitted.windows)
            expected[part][scored] = graph_expected[:, :, watched]
            deviation[part][scored] = graph_deviation[:, :, watched]

    before = _scored_before(alarmed, deviation)
    had_departed = departed(pipeline, deviation[before], watched).any(axis=0)
    for place in np.flatnonzero(had_departed).tolist():
        sensor = watched[place]
        lately = before[UNNOTICED - LEAD :]
        seen = observed[lately, sensors.index(sensor), None]
        scaled = (seen - preparation.centre[sensor]) / preparation.scale[sensor]
        errors = np.nan_to_num(scaled - expected[lately, :, place])
        expected[:, :, place] += errors.mean(axis=0)
        deviation[:, :, place] -= deviation[lately, :, place].mean(axis=0)

    limits = pipeline.bundle.arrays["limits"][:, INSTANT, watched]  # [V, len(watched)]
    ratios = np.nan_to_num(np.abs(deviation[alarmed])).sum(axis=0) / max(alarmed.sum(), 1) / limits
    lingers = np.array([[view.lingers] for view in manifest.views])
    closest = np.where(lingers, np.inf, limits).argmin(axis=0)
    views = np.where(ratios.max(axis=0) > 1, ratios.argmax(axis=0), closest)

    traces = []
    for seen, sensor in zip(observed.T, sensors, strict=True):
        if sensor not in watched:
            traces.append(Trace(seen, np.full(len(times), np.nan), None))
            continue
        place = watched.index(sensor)
        scale = preparation.scale[sensor]
        wanted = expected[:, views[place], place] * scale + preparation.centre[sensor]
        traces.append(Trace(seen, wanted, float(limits[views[place], place] * scale)))
    return traces


def _scored_before(alarmed: Flags, deviation: F64) -> I64:
    """The ticks that show how the plant ran before the alarm. There are none with no alarm."""
    end = max(int(alarmed.argmax()) - UNNOTICED, 0) if alarmed.any() else 0
    return np.flatnonzero(np.isfinite(deviation[:end]).all(axis=(1, 2)))
