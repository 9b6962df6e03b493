"""Compiling the per-tick loops with numba."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from tickwatch.arrays import F32

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it can do without counting references to each array slice.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def compiled(function: Function) -> Function:
    """For functions that only compiled code calls. They are inlined, so a small one is free."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def entry_point(function: Function) -> Function:
    """For functions that Python calls. Their machine code is kept on disk between runs."""
    # numba checks its cache against the function's own file only, and would miss a change in
    # the functions that it calls. The cache file is named after the function.
    function.__qualname__ += f"_{_source_digest()}"
    jit = functools.partial(numba.njit, nogil=True, **_OPTIONS)
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # no folder for the cache can be written
        return cast(Function, jit()(function))


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


@compiled
def copy_rows(source: F32, target: F32) -> None:
    """Slice assignment would take numba seconds to compile."""
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
