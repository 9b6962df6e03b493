"""Which columns of a table are sensors."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from tickwatch.bundle.manifest import LONGEST_NAME, MOST_SENSORS
from tickwatch.detection.windows import LARGEST_VALUE
from tickwatch.errors import InputError, listed, quoted
from tickwatch.tables import Table


class Selection(NamedTuple):
    names: list[str]
    """Of the sensors: those that can alarm, then the context."""
    context: set[str]
    dropped: dict[str, str]
    """The other columns, each with the reason."""


def select_columns(table: Table, ignore: Sequence[str], context: Sequence[str]) -> Selection:
    ignored = matching(table.names, ignore, "--ignore")
    as_context = matching(table.names, context, "--context")
    dropped = {}
    for name in dict.fromkeys([*table.names, *table.set_aside]):
        if why := _unusable(table, name, ignored):
            dropped[name] = why
    usable = [name for name in table.columns if name not in dropped]
    watched = [name for name in usable if name not in as_context]
    if not watched:
        reasons = "".join(f"; {quoted(name)}: {why}" for name, why in list(dropped.items())[:3])
        raise InputError(f"{table.source} has no column of numbers to watch{reasons}")

    names = watched + [name for name in usable if name in as_context]
    if len(names) > MOST_SENSORS:
        raise InputError(
            f"{table.source} has {len(names):,} sensors, and a model takes {MOST_SENSORS:,}; "
            "train one for each part of the plant, with --ignore"
        )
    longest = max(names, key=len)
    if len(longest) > LONGEST_NAME:
        raise InputError(
            f"the name {quoted(longest)} is over {LONGEST_NAME} characters; shorten it"
        )
    return Selection(names=names, context=as_context, dropped=dropped)


def matching(names: Sequence[str], patterns: Sequence[str], option: str) -> set[str]:
    matched: set[str] = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        found = {name for name in names if name == pattern or fnmatchcase(name, pattern)}
        if not found:
            raise InputError(
                f"{option} {quoted(pattern)} matches no column; there are {listed(names)}"
            )
        matched |= found
    return matched


def _unusable(table: Table, name: str, ignored: set[str]) -> str | None:
    if name in ignored:
        return "ignored on request"
    if name in table.set_aside:
        return table.set_aside[name]
    if text := table.text.get(name):
        if not text.throughout:
            raise InputError(text.complaint)
        return "text, not numbers"
    share = np.count_nonzero(np.abs(table.columns[name]) <= LARGEST_VALUE) / table.rows
    if share < 0.5:
        return f"missing in {1 - share:.0%} of rows" if share else "empty"
    return None
