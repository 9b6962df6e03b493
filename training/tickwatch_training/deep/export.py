"""From a network to an ONNX graph that is shown to give the same values."""

import logging
import warnings

import numpy as np
import onnxscript  # noqa: F401  (the exporter needs it: fail before training, not after)
import torch

from tickwatch.arrays import F32
from tickwatch.errors import BundleError
from tickwatch.networks.network import Network
from tickwatch.runtime import INPUT, OUTPUTS, Graph

BATCH_SIZES = (1, 2, 7, 64)
TOLERANCE = 1e-4


def export(network: Network, windows: F32) -> bytes:
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the exporter's own insides
        program = torch.onnx.export(
            network,
            (torch.from_numpy(windows[:2]),),
            input_names=[INPUT],
            output_names=OUTPUTS,
            dynamic_shapes=({0: torch.export.Dim("batch")},),
            opset_version=18,
            verbose=False,
        )
    assert program is not None
    model = program.model_proto
    for node in model.graph.node:
        del node.metadata_props[:]  # stack traces, with the paths of this machine
    graph: bytes = model.SerializeToString()
    verify(network, graph, windows)
    return graph


def verify(network: Network, graph: bytes, windows: F32) -> None:
    """An exporter can bake in the batch size that it traced with, and say nothing."""
    run = Graph(graph)
    for size in BATCH_SIZES:
        batch = np.resize(windows, (size, *windows.shape[1:]))
        with torch.no_grad():
            wanted = [output.numpy() for output in network(torch.from_numpy(batch))]
        try:
            for ours, theirs in zip(run(batch), wanted, strict=True):
                np.testing.assert_allclose(ours, theirs, TOLERANCE, TOLERANCE, strict=True)
        except Exception as error:
            raise BundleError(
                f"the exported graph differs from torch at batch size {size}, so no bundle was "
                "written; install the versions of torch and onnxscript in the lock file"
            ) from error
