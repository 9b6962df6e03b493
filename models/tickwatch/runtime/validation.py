"""Refusing a graph that could read files or run for ever. Bundles are untrusted."""

from collections.abc import Iterator
from typing import Any

import onnx

STANDARD_DOMAINS = ("", "ai.onnx")


def unsafe_because(graph: bytes) -> str | None:
    model = onnx.load_from_string(graph)
    if model.functions:
        return "it defines functions of its own"
    for part in _parts(model):
        if isinstance(part, onnx.TensorProto) and (part.external_data or part.data_location):
            return "it refers to data in other files"
        if isinstance(part, onnx.SparseTensorProto):
            return "it has a sparse tensor"
        if isinstance(part, onnx.NodeProto) and part.domain not in STANDARD_DOMAINS:
            return f"it uses an operator from {part.domain[:40]!r}"
        if isinstance(part, onnx.AttributeProto) and (part.HasField("g") or part.graphs):
            return "it has a loop or a branch"
    return None


def _parts(message: Any) -> Iterator[Any]:
    """Every message inside this one, however deep."""
    for field, value in message.ListFields():
        if field.message_type is not None:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield part
                yield from _parts(part)
