"""From a network to an ONNX graph that is shown to give the same values."""

import io
import warnings
from typing import Any

import numpy as np
import torch

from tickwatch.arrays import F32
from tickwatch.errors import BundleError
from tickwatch.runtime import DETAILS, INPUT, OUTPUTS, Graph

BATCH_SIZES = (1, 2, 7, 64)
TOLERANCE = 1e-4


class Decoding(torch.nn.Module):
    """A forecaster whose steps take the place of views."""

    def __init__(self, network: torch.nn.Module) -> None:
        super().__init__()
        self.network: Any = network

    def forward(self, windows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        forecasts = self.network.decode(windows, self.network.ahead + 1)
        return forecasts, -forecasts


def export(network: torch.nn.Module, windows: F32) -> bytes:
    """By tracing. torch's newer exporter takes seconds for what this does in a tenth of one, and
    a search or a verdict would spend most of its time there."""
    example = torch.from_numpy(windows[:2])
    written = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")  # about the exporter's own insides
        names = [*OUTPUTS, DETAILS][: len(network.eval()(example))]
        torch.onnx.export(
            network,
            (example,),
            written,  # type: ignore[arg-type]
            input_names=[INPUT],
            output_names=names,
            dynamic_axes={name: {0: "batch"} for name in (INPUT, *names)},
            opset_version=18,
            dynamo=False,
        )
    graph = written.getvalue()
    verify(network, graph, windows)
    return graph


def verify(network: torch.nn.Module, graph: bytes, windows: F32) -> None:
    """An exporter can bake in the batch size that it traced with, and say nothing."""
    run = Graph(graph)
    for size in BATCH_SIZES:
        batch = np.resize(windows, (size, *windows.shape[1:]))
        with torch.no_grad():
            wanted = [output.numpy() for output in network(torch.from_numpy(batch))]
        try:
            for ours, theirs in zip(run(batch), wanted, strict=True):
                # Details are sums of squares of whitened errors, which magnify the rounding.
                within = TOLERANCE * (100 if ours.ndim == 2 else 1)
                np.testing.assert_allclose(ours, theirs, rtol=within, atol=within, strict=True)
        except Exception as error:
            raise BundleError(
                f"the exported graph differs from torch at batch size {size}, so no bundle was "
                "written; install the version of torch in the lock file"
            ) from error
