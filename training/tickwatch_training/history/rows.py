"""Which rows of a table can be learned from."""

from collections.abc import Mapping, Sequence

import numpy as np

from tickwatch.arrays import F64, I64, Flags
from tickwatch.errors import InputError, quoted
from tickwatch.settings.conditions import condition_on
from tickwatch.tables import Table
from tickwatch.times import END_OF_TIME, SECOND, parse_time
from tickwatch_training.history import FEWEST_WINDOWS, too_little


def in_order(table: Table) -> tuple[I64, I64 | slice, list[str]]:
    """The distinct times, the table's row for each, and the table's notes with any new ones."""
    notes = list(table.notes)
    if table.times is None:
        notes.append("there is no time column, so the rows are taken to be 1 s apart")
        return SECOND * np.arange(table.rows), slice(None), notes
    if (np.diff(table.times) > 0).all():
        return table.times, slice(None), notes
    times, rows = np.unique(table.times, return_index=True)
    if 2 * len(times) <= table.rows:
        raise InputError(
            f"{table.source} has only {len(times):,} different times in {table.rows:,} rows; "
            "give one row for each time, with the date and the time in one column"
        )
    if repeated := table.rows - len(times):
        notes.append(f"{repeated:,} rows that repeat a time were left out")
    return times, rows, notes


def kept_rows(source: str, left_out: Mapping[str, Flags]) -> tuple[Flags, list[str]]:
    """The rows that remain, and a note for each reason that leaves some out."""
    kept = ~np.logical_or.reduce(list(left_out.values()))
    notes = [
        f"{np.count_nonzero(rows):,} rows {why} were left out"
        for why, rows in left_out.items()
        if rows.any()
    ]
    if notes and kept.sum() < FEWEST_WINDOWS:
        raise too_little(f"{source}, once {' and '.join(notes)},", int(kept.sum()), FEWEST_WINDOWS)
    return kept, notes


def while_running(condition: str | None, names: list[str], columns: list[F64]) -> Flags:
    running = np.ones(len(columns[0]), np.bool_)
    for sensor, low, high, outside in condition_on(condition, names):
        column = columns[names.index(sensor)]
        between = (low <= column) & (column <= high)
        running &= ~between if outside else between
        running &= ~np.isnan(column)
    return running


def in_periods(periods: Sequence[str], times: I64, *, dated: bool) -> Flags:
    within = np.zeros(len(times), np.bool_)
    for period in [periods] if isinstance(periods, str) else periods:
        start, dots, end = (part.strip() for part in period.partition(".."))
        if not dots or not dated:
            raise InputError(
                f"cannot exclude {quoted(period)}; that needs a time column, and a period like "
                "2026-01-05T08:00..2026-01-06T12:00"
            )
        since = parse_time(start) if start else 0
        until = parse_time(end) if end else END_OF_TIME
        inside = (times >= since) & (times < until)
        if not inside.any():
            raise InputError(
                f"no row lies in {quoted(period)}; "
                "a time with no offset is in UTC, and the end is not included"
            )
        within |= inside
    return within
