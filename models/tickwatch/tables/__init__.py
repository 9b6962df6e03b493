"""Files, frames and arrays, all read into one kind of table."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from tickwatch.errors import InputError
from tickwatch.tables.files import read_files
from tickwatch.tables.frames import from_array, from_frame, from_pandas
from tickwatch.tables.table import Table

__all__ = ["Table", "TableLike", "as_table"]

TableLike: TypeAlias = Any
"""A polars or pandas frame, a numpy array, a path, or a list of paths."""


def as_table(source: TableLike) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        return read_files([source])
    if isinstance(source, pl.DataFrame):
        return from_frame(source, "the table")
    if isinstance(source, np.ndarray):
        return from_array(source, "the array")
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return from_pandas(source)
    paths = source if isinstance(source, Sequence) else []
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return read_files(paths)
    raise InputError(
        f"cannot read a {type(source).__name__}; give a frame, a numpy array, or one or more paths"
    )
