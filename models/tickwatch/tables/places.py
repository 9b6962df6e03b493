"""Naming a cell in a message, and comparing the names of columns."""

import re
from dataclasses import dataclass

import polars as pl

from tickwatch.arrays import I64
from tickwatch.errors import InputError, quoted


@dataclass(frozen=True)
class Place:
    source: str
    rows: I64 | None = None
    """The file's row for each cell, where a column is only some of them."""

    def of(self, column: pl.Series, row: int) -> str:
        number = (row if self.rows is None else int(self.rows[row])) + 1
        value = column[int(row)]
        shown = quoted("" if value is None else value)
        return f"{self.source}, data row {number}, column {quoted(column.name)}: {shown}"


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())


def refuse_repeated_names(names: list[str], source: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(f"{source} has two columns named {quoted(name)}; rename one")
        seen.add(name)
