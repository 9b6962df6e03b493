"""Files, frames and arrays, all read into one kind of table."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from tickwatch.errors import InputError
from tickwatch.tables.files import read_bytes, read_files
from tickwatch.tables.frames import from_array, from_frame, from_pandas
from tickwatch.tables.options import ReadOptions
from tickwatch.tables.table import Table

__all__ = ["ReadOptions", "Table", "TableLike", "as_table", "read_bytes"]

TableLike: TypeAlias = Any
"""A polars or pandas frame, a numpy array, a path, or a list of paths."""


def as_table(source: TableLike, options: ReadOptions | None = None) -> Table:
    """Files are put in order of time. A frame keeps its order, as live readings would."""
    options = options or ReadOptions()
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        return read_files([source], options)
    if isinstance(source, pl.DataFrame):
        return from_frame(source, "the table", options)
    if isinstance(source, np.ndarray):
        return from_array(source, "the array", options)
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return from_pandas(source, options)
    paths = source if isinstance(source, Sequence) else []
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return read_files(paths, options)
    raise InputError(
        f"cannot read a {type(source).__name__}; give a frame, a numpy array, or one or more paths"
    )
