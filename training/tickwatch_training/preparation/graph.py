"""Preparation as steps of the graph, before and after the model.

It is part of the graph, so it is the same in training, on files and live. In order, a sensor is
denoised, downsampled, differenced and scaled. The model's outputs are put back into the sensor's
own scale, so the detector knows nothing of any of it.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from onnx import TensorProto

from tickwatch import Bundle
from tickwatch.arrays import F32
from tickwatch.bundle.manifest import Sensor
from tickwatch.runtime import INPUT, Graph
from tickwatch.settings import PrepareSettings
from tickwatch_training.graphs import Builder
from tickwatch_training.preparation import filters
from tickwatch_training.preparation.scaling import Lines

PLAIN = PrepareSettings()
_ARRAYS = ("given", "scaled", "units", "states")
_FILTERS = {"spline": filters.spline, "wavelet": filters.wavelet}


class Preprocessor:
    def __init__(
        self,
        sensors: Sequence[Sensor],
        chosen: Mapping[str, PrepareSettings],
        arrays: Mapping[str, F32],
    ) -> None:
        """`arrays` has the scalers' points; `units` [S], which turn a prepared error back into a
        scaled one; and `states` [indicators, 2], each a sensor's number and a scaled value."""
        self.chosen = chosen
        self.arrays = arrays
        self._sensors = sensors
        self._watched = sum(not sensor.context for sensor in sensors)
        self._lines = Lines(arrays["given"], arrays["scaled"])
        self._groups: defaultdict[PrepareSettings, list[int]] = defaultdict(list)
        for number, sensor in enumerate(sensors):
            own = chosen.get(sensor.name, PLAIN)
            filtering = own.model_copy(update={"scale": "standard", "one_hot": False})
            self._groups[filtering].append(number)
        self._graph = functools.cache(self._alone)

    @classmethod
    def of(cls, bundle: Bundle) -> Self | None:
        chosen = bundle.manifest.preparation
        if not chosen:
            return None
        arrays = {name: bundle.arrays[f"preparation/{name}"] for name in _ARRAYS}
        return cls(bundle.manifest.sensors, chosen, arrays)

    def reach(self, window: int) -> int:
        """The ticks that it takes to prepare a window of this length."""
        has_indicators = len(self.arrays["states"]) > 0
        for_indicators = window + 1 if has_indicators else window  # they may be a tick late
        return max(for_indicators, *(_reach(how, window) for how in self._groups))

    def __call__(self, windows: F32) -> F32:
        """From [T, reach, S] to [T, window, S and the indicators]."""
        window = next(w for w in itertools.count(1) if self.reach(w) >= windows.shape[1])
        return self._graph(window)(windows)[0]

    def around(self, graph: bytes, window: int) -> bytes:
        build = Builder()
        watched = slice(self._watched)
        filtered = self._filtered(build, window)
        expected, deviation, *details = build.call(graph, self._finished(build, filtered, window))

        def newest(windows: str) -> str:
            return build.op("Slice", build.last(windows, 1), [0], [self._watched], [2])

        observed = newest(filtered)
        error = build.op("Sub", observed, self._lines.inverse().apply(build, expected, watched))
        deviation = build.op("Mul", deviation, self.arrays["units"][watched])
        return build.finish(build.op("Sub", newest(INPUT), error), deviation, *details)

    def _alone(self, window: int) -> Graph:
        build = Builder()
        prepared = self._finished(build, self._filtered(build, window), window)
        return Graph(build.finish(prepared, prepared))

    def _filtered(self, build: Builder, window: int) -> str:
        parts = []
        for how, numbers in self._groups.items():
            series = build.op("Gather", build.last(INPUT, _reach(how, window)), numbers, axis=2)
            rows = _rows(how, window)
            step = how.downsample
            if how.denoise:
                weights = _FILTERS[how.denoise](how.denoise_ticks)
                band = [np.pad(weights, (n, rows * step - 1 - n)) for n in range(rows * step)]
                series = build.op("MatMul", np.array(band), series)
            if step > 1:
                blocks = build.op("Reshape", series, [-1, rows, step, len(numbers)])
                upper = build.op("TopK", blocks, [step // 2 + 1], axis=2)
                middle = build.op("Gather", upper, [(step - 1) // 2, step // 2], axis=2)
                series = build.op("ReduceMean", middle, [2], keepdims=0)
            if how.difference:
                series = build.op(
                    "Sub", build.last(series, window), build.op("Slice", series, [0], [-1], [1])
                )
            parts.append(series)
        order = np.argsort(np.concatenate(list(self._groups.values())))
        return build.op("Gather", build.op("Concat", *parts, axis=2), order, axis=2)

    def _finished(self, build: Builder, filtered: str, window: int) -> str:
        """An indicator of a watched sensor is a tick late, or it would give the answer away."""
        parts = [self._lines.apply(build, filtered)]
        for number, states in itertools.groupby(self.arrays["states"], lambda row: int(row[0])):
            ticks = window + 1 if number < self._watched else window
            rows = build.op("Slice", build.last(INPUT, ticks), [0], [window], [1])
            column = build.op("Gather", rows, [number], axis=2)
            values = np.array([state for _, state in states])
            apart = build.op("Abs", build.op("Sub", column, values))
            is_state = build.op("Less", apart, np.array(0.5 / self._sensors[number].scale))
            parts.append(build.op("Cast", is_state, to=TensorProto.FLOAT))
        return build.op("Concat", *parts, axis=2)


def _rows(how: PrepareSettings, window: int) -> int:
    """Differences take one row more than they give."""
    return window + 1 if how.difference else window


def _reach(how: PrepareSettings, window: int) -> int:
    ticks = _rows(how, window) * how.downsample
    return ticks + how.denoise_ticks - 1 if how.denoise else ticks
