"""From a table to scaled history."""

from collections.abc import Sequence

import numpy as np

from tickwatch.arrays import F32, F64, Flags
from tickwatch.bundle.manifest import Sensor
from tickwatch.detection.parameters import GAP_INTERVALS
from tickwatch.detection.windows import FARTHEST, LARGEST_VALUE
from tickwatch.errors import listed
from tickwatch.tables import Table
from tickwatch_training.history import FEWEST_WINDOWS, History, too_little
from tickwatch_training.history.columns import select_columns
from tickwatch_training.history.rows import in_order, in_periods, kept_rows, while_running
from tickwatch_training.history.sensors import describe, rate_of, wander_of


def history_of(
    table: Table,
    *,
    ignore: Sequence[str],
    context: Sequence[str],
    running: str | None,
    exclude: Sequence[str],
) -> History:
    if table.rows < 2:
        raise too_little(table.source, table.rows, FEWEST_WINDOWS)
    names, as_context, dropped = select_columns(table, ignore, context)
    times, rows, notes = in_order(table)
    interval = max(round(float(np.median(np.diff(times)))), 1)
    breaks = np.diff(times, prepend=times[0]) > GAP_INTERVALS * interval

    columns = [table.columns[name][rows] for name in names]
    rates = [rate_of(column, times, interval) for column in columns]
    totalisers = [name for name, rate in zip(names, rates, strict=True) if rate is not None]
    if totalisers:
        notes.append(f"what only rises is learned by its rate: {listed(totalisers)}")
    learned = _as_learned(columns, rates)

    faulty = np.zeros(len(times), np.bool_) if table.faulty is None else table.faulty[rows]
    left_out = {
        "in which the machine was off": ~while_running(running, names, learned),
        "that are labelled as faults": faulty,
        "in the periods to exclude": in_periods(exclude, times, dated=table.times is not None),
    }
    kept, left_out_notes = kept_rows(table.source, left_out)
    notes += left_out_notes
    if not kept.all():
        breaks[1:] |= ~kept[:-1]
        breaks = breaks[kept]
        times = times[kept]
        columns = [column[kept] for column in columns]
        learned = _as_learned(columns, [None if rate is None else rate[kept] for rate in rates])

    sensors = [
        _sensor(table, name, column, context=name in as_context, rate=name in totalisers)
        for name, column in zip(names, learned, strict=True)
    ]
    scaled, present, wander = _scaled(sensors, learned)
    # A totaliser has no rate at its first row.
    if missing := present.size - np.count_nonzero(present) - len(totalisers):
        notes.append(f"{missing:,} missing values were filled with the value before")
    return History(
        source=table.source,
        sensors=sensors,
        dropped=dropped,
        notes=notes,
        interval=interval,
        times=times,
        breaks=breaks,
        columns=columns,
        scaled=scaled,
        present=present,
        wander=wander,
    )


def _as_learned(columns: list[F64], rates: list[F64 | None]) -> list[F64]:
    return [column if rate is None else rate for column, rate in zip(columns, rates, strict=True)]


def _sensor(table: Table, name: str, column: F64, *, context: bool, rate: bool) -> Sensor:
    about = {
        "rate": rate,
        "states": list(table.states.get(name, ())),
        "unit": table.units.get(name, ""),
    }
    return describe(name, column, context=context).model_copy(update=about)


def _scaled(sensors: list[Sensor], columns: list[F64]) -> tuple[F32, Flags, F64]:
    """The fields `scaled`, `present` and `wander` of a history."""
    scaled = np.empty((len(columns[0]), len(sensors)), np.float32)
    present = np.empty(scaled.shape, np.bool_)
    wander = np.zeros(len(sensors))
    for index, (sensor, column) in enumerate(zip(sensors, columns, strict=True)):
        here = np.abs(column) <= LARGEST_VALUE
        centred = _filled(column, here) - sensor.centre
        scaled[:, index] = np.clip(centred / sensor.scale, -FARTHEST, FARTHEST)
        present[:, index] = here
        if not sensor.context:
            wander[index] = wander_of(centred)
    return scaled, present, wander


def _filled(column: F64, present: Flags) -> F64:
    """A missing value takes the last one before it, or at the start the first one there is."""
    rows = np.where(present, np.arange(len(column)), present.argmax())
    filled: F64 = column[np.maximum.accumulate(rows)]
    return filled
