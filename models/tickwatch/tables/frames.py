"""Finding the times and the numbers in a frame."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tickwatch.arrays import F64
from tickwatch.errors import InputError, listed
from tickwatch.tables.clocks import find_clock, is_time_name, read_times
from tickwatch.tables.long import as_long, widen
from tickwatch.tables.numbers import Column, read_column, style_of
from tickwatch.tables.options import ReadOptions
from tickwatch.tables.places import Place, refuse_repeated_names
from tickwatch.tables.roles import COUNTER, LABEL, as_label, is_counter, marks_faults
from tickwatch.tables.sheets import Sheet
from tickwatch.tables.table import Table, Text

_USUAL_SENTINELS = (-200, -999, -9999, -99999, -32768)


def from_frame(frame: pl.DataFrame, source: str, options: ReadOptions) -> Table:
    return from_sheet(Sheet(frame), source, options, [])


def from_sheet(sheet: Sheet, source: str, options: ReadOptions, notes: list[str]) -> Table:
    frame = sheet.frame
    place = Place(source)
    clock = find_clock(frame, source, options.time_column)
    dates = clock if len(clock) == 2 else []  # 10.03.2004 and 18.00 say nothing of decimals
    style = style_of(frame.drop(dates), options, sheet.separator)
    unit = sheet.units.get(clock[0]) if clock else None
    times = None
    given = None
    if long := as_long(frame, clock, source):
        series = long.tags.rank("dense").cast(pl.Int64).to_numpy()
        times = read_times([long.frame[name] for name in clock], place, style, unit, notes, series)
        times, columns, given = widen(long, times, source, style, notes)
    else:
        if clock:
            times = read_times([frame[name] for name in clock], place, style, unit, notes)
        columns = {c.name: read_column(c, place, style) for c in frame if c.name not in clock}
    if not options.decimal and any(column.decimal_comma for column in columns.values()):
        notes.append("a comma in a number was read as its decimal mark")
    if suffixed := [name for name, column in columns.items() if column.unit and not long]:
        notes.append(f"the units after the numbers in {listed(suffixed)} were taken off")
    rows = frame.height if times is None else len(times)
    table = Table(source, rows, times, columns={}, notes=notes, units=sheet.units, given=given)
    return _filled(table, columns, options)


def from_array(array: np.ndarray[Any, Any], source: str, options: ReadOptions) -> Table:
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise InputError(f"{source} must hold numbers, with a row for each tick")
    values = np.asarray(array[:, None] if array.ndim == 1 else array, np.float64)
    columns = {f"sensor{index + 1}": Column(column) for index, column in enumerate(values.T)}
    table = Table(source, rows=len(values), times=None, columns={}, named=False)
    return _filled(table, columns, options)


def from_pandas(frame: Any, options: ReadOptions) -> Table:
    """By way of numpy, since polars' own conversion needs pyarrow."""
    if frame.index.dtype.kind == "M" or is_time_name(str(frame.index.name)):
        frame = frame.reset_index()
    refuse_repeated_names([str(name) for name in frame.columns], "the table")
    columns = []
    for name, column in frame.items():
        if column.dtype.kind == "M":
            values = column.to_numpy(dtype="datetime64[us]")
        elif column.dtype.kind in "biuf":
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = column.astype("string").to_numpy(dtype=object, na_value="").tolist()
        series = pl.Series(str(name), values)
        zoned = getattr(column.dtype, "tz", None) is not None
        columns.append(series.dt.replace_time_zone("UTC") if zoned else series)
    return from_frame(pl.DataFrame(columns), "the table", options)


def _filled(table: Table, read: Mapping[str, Column], options: ReadOptions) -> Table:
    """Give each column its part: sensor, state, label, counter or text."""
    columns: dict[str, F64] = {}
    text: dict[str, Text] = {}
    set_aside = {}
    faulty = None
    sentinels = options.sentinels
    blanked = 0
    likely_sentinels = set()
    for name, column in read.items():
        values = column.values
        label = as_label(name, column)
        if label is not None:
            set_aside[name] = LABEL
            values = label
            if not isinstance(label, Text) and marks_faults(name):
                faulty = (label > 0) if faulty is None else faulty | (label > 0)
        elif isinstance(values, Text) or column.wording is not None:
            pass  # words, which are neither counters nor sentinels
        elif is_counter(name, values):
            set_aside[name] = COUNTER
        else:
            values, count = _without_sentinels(values, sentinels)
            blanked += count
            if likely := _likely_sentinel(values):
                likely_sentinels.add(likely)
        if isinstance(values, Text):
            text[name] = values
        else:
            columns[name] = values

    notes = list(table.notes)
    if blanked:
        notes.append(f"{blanked:,} values given to --missing were read as missing")
    for number in sorted(likely_sentinels):
        notes.append(f"if {number:g} stands for no value, give --missing={number:g}")
    sensors = {name: column for name, column in read.items() if name not in set_aside}
    units = {name: column.unit or table.units.get(name) for name, column in sensors.items()}
    return replace(
        table,
        columns=columns,
        text=text,
        notes=notes,
        set_aside=set_aside,
        faulty=faulty,
        units={name: unit for name, unit in units.items() if unit},
        states={name: list(column.states) for name, column in sensors.items() if column.states},
        wording={name: c.wording for name, c in sensors.items() if c.wording is not None},
        sentinels=sentinels,
    )


def _without_sentinels(values: F64, sentinels: tuple[float, ...]) -> tuple[F64, int]:
    """With NaN in their place, and how many there were."""
    if not sentinels:
        return values, 0
    hits = np.isin(values, sentinels)
    if not hits.any():
        return values, 0
    return np.where(hits, np.nan, values), int(hits.sum())


def _likely_sentinel(values: F64) -> float | None:
    """The lowest value, if it is a usual sentinel and lies far below all the others."""
    lowest = float(np.fmin.reduce(values, initial=0))
    if lowest in _USUAL_SENTINELS and not ((values > lowest) & (values < lowest / 2)).any():
        return lowest
    return None
