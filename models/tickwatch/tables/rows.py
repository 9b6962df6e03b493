"""Joining tables, and putting their rows in order."""

from dataclasses import replace

import numpy as np

from tickwatch.arrays import I64, Flags
from tickwatch.errors import InputError, listed, quoted
from tickwatch.tables.numbers import Column, from_wording
from tickwatch.tables.table import Table, Text


def in_order(table: Table) -> Table:
    """Sorted by time, without the rows that repeat another exactly."""
    times = table.times
    if times is None or (np.diff(times) > 0).all():
        return table
    if table.given is not None:
        return _merged(table, times)
    order = np.argsort(times, kind="stable")
    notes = list(table.notes)
    if (np.diff(times) < 0).any():
        notes.append("the rows were put in order of time")
    repeats = _exact_repeats(table, times, order)
    if len(repeats):
        notes.append(f"{len(repeats):,} rows that repeat another exactly were left out")
        order = order[~np.isin(order, repeats)]
    return replace(
        table,
        rows=len(order),
        times=times[order],
        columns={name: column[order] for name, column in table.columns.items()},
        wording={name: words[order] for name, words in table.wording.items()},
        faulty=None if table.faulty is None else table.faulty[order],
        notes=notes,
    )


def _exact_repeats(table: Table, times: I64, order: I64) -> I64:
    """The rows with the time and all the values of an earlier one."""
    same_time = np.diff(times[order]) == 0
    rows: I64 = order[np.pad(same_time, (0, 1)) | np.pad(same_time, (1, 0))]
    if not len(rows):
        return rows
    cells = [column[rows] for column in table.columns.values()]
    # They are compared by their bits, so that one missing value equals another.
    bits = [np.where(np.isnan(cell), np.nan, cell).view(np.int64) for cell in cells]
    _, firsts = np.unique(np.stack([times[rows], *bits], axis=1), axis=0, return_index=True)
    return np.delete(rows, firsts)


def joined(tables: list[Table]) -> Table:
    first = tables[0]
    for table in tables[1:]:
        _refuse_other_form(first, table)
    units = _joined_units(tables)

    names = list(dict.fromkeys(name for table in tables for name in table.names))
    read = {name: _joined_column(tables, name) for name in names}
    given = {}
    if first.given is not None:
        given = {name: np.concatenate([_given(table, name) for table in tables]) for name in names}
    times = [table.times for table in tables if table.times is not None]
    faulty = [np.zeros(t.rows, np.bool_) if t.faulty is None else t.faulty for t in tables]
    return replace(
        first,
        source=f"{first.source} (with {len(tables) - 1} more)",
        rows=sum(table.rows for table in tables),
        times=np.concatenate(times) if times else None,
        columns={name: c.values for name, c in read.items() if not isinstance(c.values, Text)},
        text={name: c.values for name, c in read.items() if isinstance(c.values, Text)},
        notes=list(dict.fromkeys(note for table in tables for note in table.notes)),
        set_aside={name: why for table in tables for name, why in table.set_aside.items()},
        faulty=np.concatenate(faulty) if any(t.faulty is not None for t in tables) else None,
        units=units,
        states={name: list(c.states) for name, c in read.items() if c.states},
        given=given or None,
        wording={name: c.wording for name, c in read.items() if c.wording is not None},
    )


def _refuse_other_form(first: Table, table: Table) -> None:
    both = f"{first.source} and {table.source}"
    if (table.given is None) != (first.given is None):
        raise InputError(f"only one of {both} is a long table; give files of one form")
    differing = set(table.names) ^ set(first.names)
    if first.given is None and differing:
        raise InputError(
            f"{both} differ in {listed(sorted(differing))}; give files with the same columns"
        )
    if (table.times is None) != (first.times is None):
        raise InputError(f"only one of {both} has a time column")


def _joined_units(tables: list[Table]) -> dict[str, str]:
    units: dict[str, str] = {}
    for table in tables:
        for name, unit in table.units.items():
            if units.setdefault(name, unit) != unit:
                raise InputError(
                    f"{table.source} has {quoted(name)} in {quoted(unit)}, and another file in "
                    f"{quoted(units[name])}; export them in one unit"
                )
    return units


def _joined_column(tables: list[Table], name: str) -> Column:
    parts = [table.columns.get(name, np.full(table.rows, np.nan)) for table in tables]
    texts = [table.text[name] for table in tables if name in table.text]
    # The complaint about a bad cell says more than that about a column of words.
    text = min(texts, key=lambda each: each.throughout, default=None)
    has_numbers = any(
        np.isfinite(part).any()
        for part, table in zip(parts, tables, strict=True)
        if name not in table.wording
    )
    if has_numbers and text:
        return Column(Text(text.complaint, throughout=False))
    if has_numbers and any(name in table.states for table in tables):
        complaint = f"{quoted(name)} holds words in only some of the files; export them alike"
        return Column(Text(complaint, throughout=False))

    has_words = any(name in table.wording for table in tables)
    has_free_text = any(name in table.text and name not in table.wording for table in tables)
    if has_words and not has_numbers and not has_free_text:
        # Each file numbered only the words that it had.
        words = [table.wording.get(name, np.full(table.rows, "", object)) for table in tables]
        return from_wording(np.concatenate(words), f"{quoted(name)} holds words, not numbers")
    return Column(text or np.concatenate(parts))


def _given(table: Table, name: str) -> Flags:
    return (table.given or {}).get(name, np.zeros(table.rows, np.bool_))


def _merged(table: Table, times: I64) -> Table:
    """Long tables that were joined, with one row for each distinct time again."""
    distinct, firsts, at = np.unique(times, return_index=True, return_inverse=True)
    given = table.given or {}
    rows = {}
    for name, reported in given.items():
        rows[name] = firsts.copy()
        np.maximum.at(rows[name], at[reported], np.flatnonzero(reported))
    return replace(
        table,
        rows=len(distinct),
        times=distinct,
        columns={name: column[rows[name]] for name, column in table.columns.items()},
        wording={name: words[rows[name]] for name, words in table.wording.items()},
        given={name: reported[rows[name]] for name, reported in given.items()},
        faulty=None if table.faulty is None else np.bincount(at, table.faulty) > 0,
    )
