"""Joining tables, and putting their rows in order."""

from dataclasses import replace

import numpy as np

from tickwatch.arrays import I64
from tickwatch.errors import InputError, listed, quoted
from tickwatch.tables.numbers import from_wording
from tickwatch.tables.table import Table, Text


def in_order(table: Table) -> Table:
    """Sorted by time, without the rows that repeat another exactly."""
    times = table.times
    if times is None or (np.diff(times) > 0).all():
        return table
    if table.given is not None:
        return _merged(table, times)
    order, notes = np.argsort(times, kind="stable"), list(table.notes)
    if (np.diff(times) < 0).any():
        notes.append("the rows were put in order of time")
    shared = np.diff(times[order]) == 0
    suspects = order[np.append(shared, False) | np.append(False, shared)]
    if len(suspects):
        cells = [column[suspects] for column in table.columns.values()]
        bits = [np.where(np.isnan(cell), np.nan, cell).view(np.int64) for cell in cells]
        firsts = np.unique(np.stack([times[suspects], *bits], 1), axis=0, return_index=True)[1]
        if len(repeats := np.delete(suspects, firsts)):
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


def joined(tables: list[Table]) -> Table:
    first = tables[0]
    for table in tables[1:]:
        both = f"{first.source} and {table.source}"
        if (table.given is None) != (first.given is None):
            raise InputError(f"only one of {both} is a long table; give files of one form")
        if first.given is None and (differing := set(table.names) ^ set(first.names)):
            raise InputError(
                f"{both} differ in {listed(sorted(differing))}; give files with the same columns"
            )
        if (table.times is None) != (first.times is None):
            raise InputError(f"only one of {both} has a time column")
    units: dict[str, str] = {}
    for table in tables:
        for name, unit in table.units.items():
            if units.setdefault(name, unit) != unit:
                raise InputError(
                    f"{table.source} has {quoted(name)} in {quoted(unit)}, and another file in "
                    f"{quoted(units[name])}; export them in one unit"
                )

    names = list(dict.fromkeys(name for table in tables for name in table.names))
    columns, text, states, wording = {}, {}, {}, {}
    for name in names:
        whys = [table.text[name] for table in tables if name in table.text]
        parts = [table.columns.get(name, np.full(table.rows, np.nan)) for table in tables]
        worded = [name in table.wording for table in tables]
        numbered = [np.isfinite(p).any() for p, has in zip(parts, worded, strict=True) if not has]
        mixed = f"{quoted(name)} holds words in only some of the files; export them alike"
        values = min(whys, key=lambda why: why.throughout) if whys else np.concatenate(parts)
        if any(numbered) and (whys or any(name in table.states for table in tables)):
            values = Text(values.complaint if isinstance(values, Text) else mixed, False)
        elif (
            any(worded)
            and not any(numbered)
            and all(name in t.wording for t in tables if name in t.text)
        ):
            # Each file numbered only the words that it had.
            words = [t.wording.get(name, np.full(t.rows, "", object)) for t in tables]
            wording[name] = np.concatenate(words)
            read = from_wording(wording[name], f"{quoted(name)} holds words, not numbers")
            values = read.values
            states[name] = list(read.states)
        if isinstance(values, Text):
            text[name] = values
        else:
            columns[name] = values

    times = [table.times for table in tables if table.times is not None]
    faulty = [np.zeros(t.rows, np.bool_) if t.faulty is None else t.faulty for t in tables]
    given = {
        name: np.concatenate(
            [(t.given or {}).get(name, np.zeros(t.rows, np.bool_)) for t in tables]
        )
        for name in (names if first.given is not None else [])
    }
    return replace(
        first,
        source=f"{first.source} (with {len(tables) - 1} more)",
        rows=sum(table.rows for table in tables),
        times=np.concatenate(times) if times else None,
        columns=columns,
        text=text,
        notes=list(dict.fromkeys(note for table in tables for note in table.notes)),
        set_aside={name: why for table in tables for name, why in table.set_aside.items()},
        faulty=np.concatenate(faulty) if any(t.faulty is not None for t in tables) else None,
        units=units,
        states={name: words for name, words in states.items() if words},
        given=given or None,
        wording=wording,
    )


def _merged(table: Table, times: I64) -> Table:
    """Long tables that were joined, with one row for each distinct time again."""
    distinct, firsts, at = np.unique(times, return_index=True, return_inverse=True)
    given, rows = table.given or {}, {}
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
