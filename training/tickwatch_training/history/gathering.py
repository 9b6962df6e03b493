"""From a long table, in which each sensor has its own times, to one row for each tick."""

import math
from dataclasses import replace

import numpy as np

from tickwatch.detection.parameters import HOLD_FACTOR, SHORTEST_HOLD_TICKS
from tickwatch.readings.alignment import Aligner, Rules
from tickwatch.tables import Table


def gathered(table: Table) -> Table:
    """Aligned as the detector would align it, on the interval of the sensors that report often."""
    if table.given is None or table.times is None:
        return table
    names = [name for name in table.columns if name not in table.set_aside]
    given = np.stack([table.given[name] for name in names], axis=1)
    steps = [np.diff(table.times[column]) for column in given.T]
    if given.all() or not any(map(len, steps)):
        return replace(table, given=None)

    usual = float(
        np.quantile([np.median(step) for step in steps if len(step)], 0.25, method="lower")
    )
    interval = _round_figure(usual)
    # A sensor with one value so far may simply never have changed.
    longest = [math.ceil(step.max() / interval) if len(step) else table.rows for step in steps]
    hold = [max(HOLD_FACTOR * ticks, SHORTEST_HOLD_TICKS) for ticks in longest]
    rules = Rules(interval=interval, grace=1, hold=hold, still=longest)
    aligner = Aligner(rules, pending=b"", last=None, arrival=0)
    aligner.take(table.times.tolist(), table.select(names), given)
    ticks = aligner.finish(flush=True)
    faulty = None
    if table.faulty is not None:
        nearest = np.searchsorted(ticks.times, table.times[table.faulty] - interval // 2)
        faulty = np.isin(np.arange(len(ticks.times)), nearest)
    return replace(
        table,
        rows=len(ticks.times),
        times=ticks.times,
        columns=dict(zip(names, ticks.values.T, strict=True)),
        given=None,
        wording={},
        faulty=faulty,
        notes=[
            *table.notes,
            f"{given.sum():,} values were gathered into {len(ticks.times):,} ticks",
        ],
    )


def _round_figure(micros: float) -> int:
    """Senders keep to round intervals, and jitter must not make the ticks creep."""
    units = (86_400e6, 3600e6, 60e6, 10e6, 1e6, 1e5, 1e4, 1e3, 1.0)
    near = (round(micros / unit) * unit for unit in units)
    return max(int(next(n for n in near if abs(n - micros) <= 0.04 * micros + 0.5)), 1)
