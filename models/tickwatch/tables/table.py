"""A table of numbers with named columns and, perhaps, times."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from tickwatch.arrays import F64, I64, Flags
from tickwatch.errors import InputError, listed, quoted
from tickwatch.tables.words import STATES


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
    """For a column of words beyond `words.STATES`: the word, in lower case, of 0, 1 and so on."""
    sentinels: Sequence[float] = ()
    """The numbers that were read as missing."""
    given: Mapping[str, Flags] | None = None
    """Only for a long table, which has a row for each distinct time: where each sensor reported."""
    wording: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    """For a column of a few words: each row's word in lower case, or "" where it is missing."""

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
        text = dict(self.text)
        new_states = dict(self.states)
        trained = {column: states[sensor] for sensor, column in self._matches(states).items()}
        for name, words in self.wording.items():
            if name in trained:
                new_states[name] = trained[name]
                codes = {word: float(code) for code, word in enumerate(trained[name])}
                columns[name] = coded(words, codes, other=len(codes))
                text.pop(name, None)
                continue
            own = new_states.pop(name, None)  # this file's numbering means nothing to the bundle
            if not own:
                continue
            if STATES.keys() & own:
                columns[name] = coded(words, STATES, other=2)
            else:
                del columns[name]
                text[name] = Text(
                    f"{self.source}: column {quoted(name)} holds {listed(own)}, "
                    "and held numbers in the history",
                    throughout=True,
                )
        return replace(self, columns=columns, text=text, states=new_states)

    def select(self, names: Sequence[str], unused: Collection[str] = ()) -> F64:
        """These columns as [rows, names]. `unused` are others that it is no surprise to find."""
        own = self._matches(names)
        for name in own.values():
            if name in self.text:
                raise InputError(self.text[name].complaint)
        if absent := [name for name in names if name not in own]:
            unknown = self.unknown([*names, *unused])
            instead = f", and the model does not know its {listed(unknown)}" if unknown else ""
            raise InputError(
                f"{self.source} has no column for {listed(absent)}{instead}; "
                "name the columns as they were in the history"
            )
        return np.stack([self.columns[own[name]] for name in names], axis=1)

    def incomplete(self, names: Sequence[str]) -> list[str]:
        own = self._matches(names)
        return [name for name in names if not np.isfinite(self.columns[own[name]]).all()]

    def unknown(self, known: Collection[str]) -> list[str]:
        expected = {*self._matches(known).values(), *self.set_aside}
        return [name for name in self.names if name not in expected] if self.named else []

    def _matches(self, names: Collection[str]) -> dict[str, str]:
        """The column for each name that has one. Case and spaces may differ if only one fits."""
        here = set(self.names)
        found = {name: name for name in names if name in here}
        wanted = _by_spelling(set(names) - here)
        spare = _by_spelling(here.difference(names))
        for key, (name, *others) in wanted.items():
            if not others and len(spare.get(key, ())) == 1:
                found[name] = spare[key][0]
        return found


def coded(words: NDArray[np.object_], codes: Mapping[str, float], other: float) -> F64:
    known = {**codes, "": np.nan}
    return np.array([known.get(word, other) for word in words], np.float64)


def _by_spelling(names: Collection[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault("".join(normalize("NFKC", name).casefold().split()), []).append(name)
    return groups
