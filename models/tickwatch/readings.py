"""Matching what a sender calls its values to the sensors of a bundle."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from numbers import Real

import numpy as np

from tickwatch.arrays import F64, I64
from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.manifest import Manifest

_PLAIN = frozenset({float, int, bool, type(None)})


class Columns:
    """Puts named values in the order of a bundle's sensors.

    A sensor that is left out is missing. One that training dropped is taken and not used, so a
    sender may go on sending every column of its history.
    """

    def __init__(self, manifest: Manifest) -> None:
        self._names = tuple(manifest.names)
        self._places = {name: place for place, name in enumerate(self._names)}
        self._dropped = manifest.dropped
        self._matched = lru_cache(64)(self._match)  # a sender keeps to one order

    def row(self, values: Mapping[str, object]) -> F64:
        return self.rows(tuple(values), [list(values.values())])

    def rows(self, names: Sequence[str], rows: Sequence[Sequence[object]]) -> F64:
        """[T, S], with NaN for what is missing. Each row has a value for each name."""
        if tuple(names) == self._names:
            return _numbers(names, rows)
        used, places = self._matched(tuple(names))
        if len(used) < len(names):
            names, rows = [names[i] for i in used], [[row[i] for i in used] for row in rows]
        out = np.full((len(rows), len(self._names)), np.nan)
        out[:, places] = _numbers(names, rows)
        return out

    def _match(self, names: tuple[str, ...]) -> tuple[list[int], I64]:
        """Which of these names are used, and where each of those goes."""
        for name in names:
            if name not in self._places and name not in self._dropped:
                hint = suggestion(str(name), self._names)
                raise InputError(f"the model has no sensor {quoted(name)}; {hint}")
        used = [index for index, name in enumerate(names) if name in self._places]
        return used, np.array([self._places[names[index]] for index in used], np.int64)


def _numbers(names: Sequence[str], rows: Sequence[Sequence[object]]) -> F64:
    # numpy would read the text "1.5" as a number, so look at the types first.
    if all(_PLAIN.issuperset(map(type, row)) for row in rows):
        try:
            return np.array(rows, np.float64).reshape(len(rows), len(names))
        except OverflowError:
            pass
    return np.array([[_number(*cell) for cell in zip(names, row, strict=True)] for row in rows])


def _number(name: str, value: object) -> float:
    if value is None or (isinstance(value, str) and value.lower() == "nan"):
        return math.nan
    if isinstance(value, Real | np.bool_):
        try:
            return float(value)
        except OverflowError:
            return math.nan
    raise InputError(
        f"sensor {quoted(name)} has {quoted(value)}, which is not a number; "
        "send a number, or null if it is missing"
    )
