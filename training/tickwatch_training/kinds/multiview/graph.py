"""The four views as one ONNX graph."""

from collections.abc import Mapping

import numpy as np
from onnx import numpy_helper, parser

from tickwatch.arrays import F32
from tickwatch_training.kinds.multiview.linear import LAGS

_GRAPH = """
<ir_version: 9, opset_import: ["": 18]>
multiview (float[batch, {window}, {sensors}] windows)
    => (float[batch, 4, {watched}] expected, float[batch, 4, {watched}] deviation)
<
    int64[1] zero = {{0}}, int64[1] ticks = {{1}}, int64[1] columns = {{2}},
    int64[1] recent_from = {{{recent_from}}}, int64[1] last = {{-1}}, int64[1] end = {{{window}}},
    int64[1] watched = {{{watched}}}, int64[3] by_view = {{-1, 3, {watched}}}
>
{{
    recent = Slice(windows, recent_from, end, ticks)
    features = Flatten(recent)
    errors = Gemm(features, error_weights, error_bias)
    whitened = Gemm(features, whitened_weights, whitened_bias)

    own = Slice(windows, zero, watched, columns)
    flat = Flatten(own)
    closeness = Gemm(flat, pattern_weights, pattern_bias)
    index = ArgMax<axis = 1, keepdims = 0>(closeness)
    nearest = Gather(patterns, index)
    apart = Sub(own, nearest)
    squared = Mul(apart, apart)
    mean_squared = ReduceMean(squared, ticks)
    distance = Sqrt(mean_squared)

    observed = Slice(own, last, end, ticks)
    view_errors = Reshape(errors, by_view)
    linear_expected = Sub(observed, view_errors)
    pattern_expected = Slice(nearest, last, end, ticks)
    expected = Concat<axis = 1>(linear_expected, pattern_expected)
    linear_deviation = Reshape(whitened, by_view)
    deviation = Concat<axis = 1>(linear_deviation, distance)
}}
"""


def build(weights: Mapping[str, F32]) -> bytes:
    errors = weights["errors"]
    patterns = weights["patterns"]
    count, window, watched = patterns.shape
    whitened = errors.copy()
    whitened[:, :watched] = errors[:, :watched] @ weights["whitening"]
    # The nearest pattern p to x has the largest x.p - p.p / 2, which is one matrix product.
    emphasised = (patterns * weights["emphasis"]).reshape(count, -1)
    constants = {
        "error_weights": errors[1:],
        "error_bias": errors[0],
        "whitened_weights": whitened[1:],
        "whitened_bias": whitened[0],
        "patterns": patterns,
        "pattern_weights": emphasised.T,
        "pattern_bias": -(emphasised * patterns.reshape(count, -1)).sum(axis=1) / 2,
    }
    sensors = (len(errors) - 1) // (LAGS + 1)
    model = parser.parse_model(
        _GRAPH.format(window=window, sensors=sensors, watched=watched, recent_from=-LAGS - 1)
    )
    model.graph.initializer.extend(
        numpy_helper.from_array(np.ascontiguousarray(array, np.float32), name)
        for name, array in constants.items()
    )
    graph: bytes = model.SerializeToString()
    return graph
