"""Compiling the per-tick loops with numba."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """For functions that only compiled code calls."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


def entry_point(function: Function) -> Function:
    """For functions that Python calls. Their machine code is kept on disk between runs."""
    # numba checks its cache against the function's own file only, and would miss a change in
    # the functions that it calls. The cache file is named after the function.
    function.__qualname__ += f"_{_source_digest()}"
    jit = functools.partial(numba.njit, error_model="numpy", nogil=True)
    try:
        return cast(Function, jit(cache=True)(function))
    except RuntimeError:  # no folder for the cache can be written
        return cast(Function, jit()(function))


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
