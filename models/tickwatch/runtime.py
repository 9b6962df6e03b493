"""Running graphs with ONNX Runtime.

Every kind of model meets one contract. The graph takes `windows`, float32 [batch, window, sensors],
scaled, with the tick to judge last. It gives `expected` and `deviation`, both float32
[batch, views, watched sensors], also scaled. It keeps no state.
"""

import contextlib
import functools
import io
from typing import Literal, TypeAlias

import numpy as np
import onnxruntime as ort

from tickwatch.arrays import F32
from tickwatch.errors import BundleError, DeviceError

Device: TypeAlias = Literal["auto", "cpu", "cuda"]
INPUT = "windows"
OUTPUTS = ["expected", "deviation"]

_CUDA = "CUDAExecutionProvider"
_CPU = "CPUExecutionProvider"
_FATAL_ONLY = 4


class Graph:
    def __init__(self, onnx: bytes, device: Device = "cpu") -> None:
        self.device = choose_device(device)
        try:
            self._session = _open(onnx, cuda=self.device == "cuda")
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise _damaged(error) from None
        if self.device == "cuda" and _CUDA not in self._session.get_providers():
            raise DeviceError("CUDA did not take this graph; use --device cpu")

    def __call__(self, windows: F32) -> tuple[F32, F32]:
        expected, deviation = self._session.run(OUTPUTS, {INPUT: windows})
        return expected, deviation

    def check(self, window: int, sensors: int, views: int, watched: int) -> None:
        """Refuse a graph that breaks the contract: compiled code trusts these shapes."""
        for batch in (1, 3):
            try:
                outputs = self(np.zeros((batch, window, sensors), np.float32))
            except Exception as error:
                raise _damaged(error) from None
            for output in outputs:
                if output.shape != (batch, views, watched) or output.dtype != np.float32:
                    raise _damaged("its outputs do not fit the manifest")
                if not np.isfinite(output).all():
                    raise _damaged("its outputs are not finite")


def choose_device(wanted: Device) -> Literal["cpu", "cuda"]:
    if wanted not in ("auto", "cpu", "cuda"):
        raise DeviceError(f"there is no device {wanted!r}; use auto, cpu or cuda")
    if wanted == "cpu":
        return "cpu"
    if cuda_loads():
        return "cuda"
    if wanted == "cuda":
        raise DeviceError(
            "CUDA was asked for and does not load; it needs an NVIDIA GPU, its driver and "
            "the extra tickwatch[cuda], or else use --device cpu"
        )
    return "cpu"


@functools.cache
def cuda_loads() -> bool:
    """The GPU wheel lists CUDA whether or not there is a GPU, so only a real session can tell."""
    if _CUDA not in ort.get_available_providers():
        return False
    from onnx import parser  # slow to import, and only needed here

    probe = parser.parse_model(
        '<ir_version: 9, opset_import: ["": 18]> probe (float[1] x) => (float[1] y) { y = Neg(x) }'
    )
    ort.set_default_logger_severity(_FATAL_ONLY)
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # both calls print when they fail
            ort.preload_dlls()
            session = _open(probe.SerializeToString(), cuda=True)
        session.run(None, {"x": np.ones(1, np.float32)})
    except Exception:
        return False
    return _CUDA in session.get_providers()


def _open(onnx: bytes, cuda: bool) -> ort.InferenceSession:
    options = ort.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    # The graphs are small. More threads would spin on cores that other workers can use.
    options.intra_op_num_threads = 1
    # TF32 keeps ten bits of each product, too few for scores to agree across devices.
    providers = [(_CUDA, {"use_tf32": 0}), _CPU] if cuda else [_CPU]
    return ort.InferenceSession(onnx, options, providers=providers, enable_fallback=False)


def _damaged(cause: object) -> BundleError:
    first_line = str(cause).partition("\n")[0][:200]
    return BundleError(f"the bundle's model.onnx is damaged ({first_line}); copy or train it again")
