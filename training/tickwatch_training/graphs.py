"""Putting ONNX graphs together, without torch."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import helper, numpy_helper

from tickwatch.runtime import DETAILS, INPUT, OUTPUTS

Operand: TypeAlias = str | NDArray[Any] | Sequence[int]
"""The name of a value, or a constant."""


class Builder:
    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._names = (f"v{number}" for number in itertools.count())

    def op(self, kind: str, *operands: Operand, **attributes: Any) -> str:
        """Gives the name of its first output."""
        outputs = [next(self._names) for _ in range(2 if kind == "TopK" else 1)]
        self._nodes.append(
            helper.make_node(kind, [*map(self._name, operands)], outputs, **attributes)
        )
        return outputs[0]

    def last(self, windows: str, ticks: int) -> str:
        return self.op("Slice", windows, [-ticks], [1 << 30], [1])

    def call(self, graph: bytes, windows: str) -> list[str]:
        """Another graph as a part of this one. Gives the names of its outputs."""
        part = onnx.compose.add_prefix(onnx.load_from_string(graph), f"{next(self._names)}/").graph
        self._nodes += [helper.make_node("Identity", [windows], [part.input[0].name]), *part.node]
        self._constants += part.initializer
        return [output.name for output in part.output]

    def finish(self, *results: str) -> bytes:
        names = [*OUTPUTS, DETAILS][: len(results)]
        ends = [helper.make_node("Identity", [a], [b]) for a, b in zip(results, names, strict=True)]
        given, *outputs = (
            helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None)
            for name in (INPUT, *names)
        )
        graph = helper.make_graph([*self._nodes, *ends], "whole", [given], outputs, self._constants)
        model = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 18)])
        whole: bytes = model.SerializeToString()
        return whole

    def _name(self, operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        array = np.asarray(operand)
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        name = next(self._names)
        self._constants.append(numpy_helper.from_array(array, name))
        return name
