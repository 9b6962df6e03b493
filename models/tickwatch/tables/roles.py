"""Columns that are no sensors: labels and record counters."""

import re

import numpy as np

from tickwatch.arrays import F64
from tickwatch.tables.numbers import Column
from tickwatch.tables.places import plain
from tickwatch.tables.table import Text, coded
from tickwatch.tables.words import FAULTY, NORMAL

LABEL = "a label, not a sensor"
COUNTER = "a record counter"
_LABELS = re.compile(
    r"(is)?(anomaly|anomalous|attack|outlier)(label|flag)?|labels?|attflag|normalattack"
    r"|faultlabel|faultnumber|isfault|groundtruth|changepoint"
)
_COUNTERS = re.compile(
    r"(rec|record|row|sample|scan|seq|sequence)(no|nr|num|number|id)?|index|idx|id|no|nr|"
    r"|unnamed\d+|column\d+"
)


def as_label(name: str, column: Column) -> F64 | Text | None:
    """What a label column holds, or None if this is not one."""
    if not _LABELS.fullmatch(plain(name)):
        return None
    if column.wording is None:
        values = column.values
        if isinstance(values, Text):
            return values
        return None if (values[np.isfinite(values)] % 1).any() else values
    words = {word: word.replace(" ", "") for word in set(column.wording) - {""}}
    # Beside a word for normal, any other word names a fault.
    if NORMAL.intersection(words.values()) or FAULTY.issuperset(words.values()):
        normal = {word: 0.0 for word, bare in words.items() if bare in NORMAL}
        return coded(column.wording, normal, other=1)
    if column.states:
        return Text(f"{name!r} names no faults", throughout=True)
    return column.values


def marks_faults(name: str) -> bool:
    return plain(name) != "changepoint"


def is_counter(name: str, values: F64) -> bool:
    """It takes the name as well as the steps, since a totaliser may also rise by one."""
    if not _COUNTERS.fullmatch(plain(name)) or not np.isfinite(values).all() or (values % 1).any():
        return False
    if len(values) == 1:
        return plain(name) in ("record", "index")
    steps = np.diff(np.unique(values))
    mostly_distinct = len(values) > 1 and len(steps) >= len(values) // 2
    return mostly_distinct and bool((steps == 1).mean() > 0.5)
