"""Matching what a sender calls its values to the sensors of a bundle."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Real

import numpy as np

from tickwatch.arrays import F64, I64, Flags
from tickwatch.bundle.manifest import Manifest
from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.tables import Table
from tickwatch.tables.words import MISSING, STATES

_PLAIN = frozenset({float, int, bool, type(None)})


class Columns:
    """Puts named values in the order of a bundle's sensors.

    A column that training dropped is taken and not used, so a sender may go on sending every
    column of its history.
    """

    def __init__(self, manifest: Manifest) -> None:
        self._names = tuple(manifest.names)
        self._places = {name: place for place, name in enumerate(self._names)}
        self._dropped = manifest.dropped
        self._states = manifest.states
        self._sentinels = manifest.sentinels
        self._matched = lru_cache(256)(self._match)  # a sender keeps to one order

    def takes(self, name: str, value: object) -> bool:
        return (
            name in self._dropped
            or name in self._states
            or (name in self._places and is_number(value))
        )

    def rows(
        self, names: Sequence[str], rows: Sequence[Sequence[object]]
    ) -> tuple[F64, Flags | None]:
        """The values [T, S] and, unless all the sensors are named, which of them are."""
        if tuple(names) == self._names:
            return _without(self._sentinels, numbers(names, rows, self._states)), None
        used, places = self._matched(tuple(names))
        if len(used) < len(names):
            names = [names[i] for i in used]
            rows = [[row[i] for i in used] for row in rows]
        values = np.full((len(rows), len(self._names)), np.nan)
        values[:, places] = _without(self._sentinels, numbers(names, rows, self._states))
        if len(used) == len(self._names):
            return values, None
        given = np.zeros(values.shape, np.bool_)
        given[:, places] = True
        return values, given

    def _match(self, names: tuple[str, ...]) -> tuple[list[int], I64]:
        """Which of these names are used, and where each of those goes."""
        for name in names:
            if name not in self._places and name not in self._dropped:
                hint = suggestion(str(name), self._names)
                raise InputError(f"the model has no sensor {quoted(name)}; {hint}")
        used = [index for index, name in enumerate(names) if name in self._places]
        return used, np.array([self._places[names[index]] for index in used], np.int64)


def numbers(
    names: Sequence[str], rows: Sequence[Sequence[object]], states: Mapping[str, Sequence[str]] = {}
) -> F64:
    # numpy would read the text "1.5" as a number, so look at the types first.
    if all(_PLAIN.issuperset(map(type, row)) for row in rows):
        try:
            return np.array(rows, np.float64).reshape(len(rows), len(names))
        except OverflowError:
            pass
    cells = (zip(names, row, strict=True) for row in rows)
    return np.array(
        [[_number(name, value, states.get(name, ())) for name, value in row] for row in cells]
    )


def is_number(value: object) -> bool:
    """Or a word for a state, or for a missing value."""
    if not isinstance(value, str):
        return True
    word = value.strip().lower()
    return word in STATES or word in MISSING


def _number(name: str, value: object, states: Sequence[str]) -> float:
    if isinstance(value, str):
        word = value.strip().lower()
        if states and word not in MISSING:
            return states.index(word) if word in states else len(states)
        if is_number(word):
            return STATES.get(word, math.nan)
    elif value is None or isinstance(value, Real | np.bool_):
        try:
            return math.nan if value is None else float(value)
        except OverflowError:
            return math.nan
    raise InputError(
        f"sensor {quoted(name)} has {quoted(value)}, which is not a number; "
        "send a number, or null if it is missing"
    )


def _without(sentinels: Sequence[float], values: F64) -> F64:
    return np.where(np.isin(values, sentinels), np.nan, values) if sentinels else values


def values_for(manifest: Manifest, table: Table) -> F64:
    """A table's values as a bundle takes them, [rows, S]."""
    table = table.named_as(manifest.columns).recoded(manifest.states)
    return _without(manifest.sentinels, table.select(manifest.names, manifest.dropped))


def reported(table: Table, names: Sequence[str]) -> Flags | None:
    """For a long table: which of these sensors reported in each row."""
    if table.given is None:
        return None
    as_numbers = {name: given.astype(np.float64) for name, given in table.given.items()}
    return replace(table, columns=as_numbers).select(names) > 0
