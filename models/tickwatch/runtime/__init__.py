"""Running graphs with ONNX Runtime.

Every kind of model meets one contract. The graph takes `windows`, float32 [batch, window, sensors],
scaled, with the tick to judge last. It gives `expected` and `deviation`, both float32
[batch, views, watched sensors], also scaled. It may give `details` too, [batch, details]. It keeps
no state.
"""

import contextlib
import functools
import io
import os
import threading
from typing import Literal, TypeAlias

import numpy as np

from tickwatch.arrays import F32
from tickwatch.errors import BundleError, DeviceError

# The official wheels send usage data to Microsoft unless this is set before they load. No other
# module imports ONNX Runtime, so every process that uses it comes through here.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime as ort

if os.environ["ORT_DISABLE_TELEMETRY"] == "1":
    ort.disable_telemetry_events()  # for a program that loaded ONNX Runtime before Tickwatch

Device: TypeAlias = Literal["auto", "cpu", "cuda"]
INPUT = "windows"
OUTPUTS = ["expected", "deviation"]
DETAILS = "details"
PADDED_SIZES = (8, 64, 512)
MOST_WORKING_BYTES = 2 << 30

_CUDA = "CUDAExecutionProvider"
_CPU = "CPUExecutionProvider"
_FATAL_ONLY = 4


class Graph:
    def __init__(self, onnx: bytes, device: Device = "cpu") -> None:
        self.device = choose_device(device)
        from tickwatch.runtime.validation import unsafe_because  # onnx is slow to import

        try:
            if cause := unsafe_because(onnx):
                raise ValueError(cause)
            self._session = _open(onnx, cuda=self.device == "cuda")
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise _damaged(error) from None
        if self.device == "cuda" and _CUDA not in self._session.get_providers():
            raise DeviceError("CUDA did not take this graph; use --device cpu")
        self._outputs = _outputs(self._session)
        self._bound = BoundRuns(self._session, "cuda") if self.device == "cuda" else None

    def __call__(self, windows: F32) -> tuple[F32, ...]:
        if self._bound:
            return self._bound(windows)
        return tuple(self._session.run(self._outputs, {INPUT: windows}))

    def check(self, window: int, sensors: int, views: int, watched: int, details: int = 0) -> None:
        """Refuse a graph that breaks the contract: compiled code trusts these shapes."""
        for batch in (1, 3):
            try:
                outputs = self(np.zeros((batch, window, sensors), np.float32))
            except Exception as error:
                raise _damaged(error) from None
            shapes: list[tuple[int, ...]] = [(batch, views, watched) for _ in OUTPUTS]
            if details:
                shapes.append((batch, details))
            if [o.shape for o in outputs] != shapes or any(o.dtype != np.float32 for o in outputs):
                raise _damaged("its outputs do not fit the manifest")
            if not all(np.isfinite(output).all() for output in outputs):
                raise _damaged("its outputs are not finite")


class BoundRuns:
    """Runs a session on buffers that stay on the device, at a few fixed batch sizes.

    A GPU plans its kernels and allocates anew for each shape that it has not seen, so a batch is
    padded to the next of `PADDED_SIZES`, and the padding's outputs are dropped.
    """

    def __init__(self, session: ort.InferenceSession, device: str) -> None:
        self._session = session
        self._device = device
        self._lock = threading.Lock()
        self._slots: dict[int, tuple[F32, ort.OrtValue, ort.IOBinding]] = {}

    def __call__(self, windows: F32) -> tuple[F32, ...]:
        starts = range(0, len(windows), PADDED_SIZES[-1])
        with self._lock:
            parts = [self._run(windows[start : start + PADDED_SIZES[-1]]) for start in starts]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _run(self, windows: F32) -> list[F32]:
        size = next(size for size in PADDED_SIZES if size >= len(windows))
        if size not in self._slots:
            self._slots[size] = self._bind(np.zeros((size, *windows.shape[1:]), np.float32))
        padded, on_device, binding = self._slots[size]
        padded[: len(windows)] = windows
        on_device.update_inplace(padded)
        self._session.run_with_iobinding(binding)
        return [output[: len(windows)].copy() for output in binding.copy_outputs_to_cpu()]

    def _bind(self, padded: F32) -> tuple[F32, ort.OrtValue, ort.IOBinding]:
        on_device = ort.OrtValue.ortvalue_from_shape_and_type(
            padded.shape, np.float32, self._device
        )
        binding = self._session.io_binding()
        binding.bind_ortvalue_input(INPUT, on_device)
        for name in _outputs(self._session):
            binding.bind_output(name, self._device)
        return padded, on_device, binding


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


def _outputs(session: ort.InferenceSession) -> list[str]:
    return OUTPUTS + [output.name for output in session.get_outputs() if output.name == DETAILS]


def _open(onnx: bytes, *, cuda: bool) -> ort.InferenceSession:
    options = ort.SessionOptions()
    options.log_severity_level = _FATAL_ONLY
    # The graphs are small. More threads would spin on cores that other workers can use.
    options.intra_op_num_threads = 1
    _share_one_arena()
    options.add_session_config_entry("session.use_env_allocators", "1")
    # TF32 keeps ten bits of each product, too few for scores to agree across devices.
    providers = [(_CUDA, {"use_tf32": 0}), _CPU] if cuda else [_CPU]
    return ort.InferenceSession(
        onnx,
        options,
        providers=providers,
        enable_fallback=False,
        disabled_optimizers=["ConstantFolding"],  # which would allocate outside the arena
    )


@functools.cache
def _share_one_arena() -> None:
    """All graphs work in one pool with a cap, so a hostile one fails and does not fill memory."""
    memory = ort.OrtMemoryInfo(
        "Cpu", ort.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, ort.OrtMemType.DEFAULT
    )
    ort.create_and_register_allocator(memory, ort.OrtArenaCfg({"max_mem": MOST_WORKING_BYTES}))


def _damaged(cause: object) -> BundleError:
    first_line = str(cause).partition("\n")[0][:200]
    return BundleError(
        f"the bundle's model.onnx is damaged or unsafe ({first_line}); copy or train it again"
    )
