"""A table of numbers with named columns and, perhaps, times."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tickwatch.arrays import F64, I64, Flags
from tickwatch.errors import InputError, listed


@dataclass(frozen=True)
class Text:
    """Why a column cannot be read as numbers. It is an error only if the column is needed."""

    complaint: str
    throughout: bool
    """A column of words, as opposed to a sensor with some bad cells."""


@dataclass(frozen=True)
class Table:
    source: str
    """What to call the table in a message."""
    rows: int
    times: I64 | None
    columns: Mapping[str, F64]
    text: Mapping[str, Text] = field(default_factory=dict)
    named: bool = True
    """The columns of an array have no names of their own, and are matched by position."""
    files: Sequence[str] = ()
    notes: Sequence[str] = ()
    set_aside: Mapping[str, str] = field(default_factory=dict)
    """Columns that are no sensors, such as labels and record counters, each with the reason."""
    faulty: Flags | None = None
    """The rows that a label column marks as a fault."""
    units: Mapping[str, str] = field(default_factory=dict)
    states: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a column of words beyond `words.STATES`: the word, in lower case, of each number from 0."""
    sentinels: Sequence[float] = ()
    """The numbers that were read as missing."""
    given: Mapping[str, Flags] | None = None
    """Only for a long table, which has a row for each distinct time: where each sensor reported."""

    @property
    def names(self) -> list[str]:
        return [*self.columns, *self.text]

    def named_as(self, names: Sequence[str]) -> Self:
        """If the columns have no names of their own, give them these."""
        if self.named:
            return self
        if len(names) != len(self.columns):
            raise InputError(
                f"{self.source} has {len(self.columns)} columns, and the model has {len(names)}: "
                f"{listed(names)}"
            )
        return replace(
            self, columns=dict(zip(names, self.columns.values(), strict=True)), named=True
        )

    def recoded(self, states: Mapping[str, Sequence[str]]) -> Self:
        """With a bundle's numbers for its words. A word that it lacks gets the next number."""
        columns = dict(self.columns)
        for name in self.states.keys() & states.keys():
            known = list(states[name])
            codes = [
                known.index(word) if word in known else len(known) for word in self.states[name]
            ]
            columns[name] = np.array([*codes, np.nan])[
                np.nan_to_num(columns[name], nan=-1).astype(int)
            ]
        return replace(self, columns=columns)

    def select(self, names: Sequence[str], unused: Collection[str] = ()) -> F64:
        """These columns as [rows, names]. `unused` are others that it is no surprise to find."""
        for name in names:
            if name in self.text:
                raise InputError(self.text[name].complaint)
        if absent := [name for name in names if name not in self.columns]:
            unknown = self.unknown([*names, *unused])
            instead = f", and the model does not know its {listed(unknown)}" if unknown else ""
            raise InputError(
                f"{self.source} has no column for {listed(absent)}{instead}; "
                "name the columns as they were in the history"
            )
        return np.stack([self.columns[name] for name in names], axis=1)

    def incomplete(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if not np.isfinite(self.columns[name]).all()]

    def unknown(self, known: Collection[str]) -> list[str]:
        return [name for name in self.names if name not in known] if self.named else []
