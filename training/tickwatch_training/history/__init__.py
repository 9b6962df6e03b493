"""From a table to scaled history: which columns are sensors, and which rows can be learned from."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags
from tickwatch.bundle.manifest import LARGEST_WINDOW, LONGEST_NAME, MOST_SENSORS, Sensor
from tickwatch.detection.parameters import GAP_INTERVALS
from tickwatch.detection.windows import FARTHEST, LARGEST_VALUE
from tickwatch.errors import InputError, listed, quoted
from tickwatch.settings.conditions import condition_on
from tickwatch.tables import Table
from tickwatch.times import END_OF_TIME, SECOND, parse_time
from tickwatch_training.history.sensors import describe, rate_of, wander_of

FEWEST_WINDOWS = 100
BLOCKS, HOLD_OUT_EVERY = 12, 3


@dataclass(frozen=True)
class History:
    source: str
    sensors: list[Sensor]
    dropped: dict[str, str]
    notes: list[str]
    interval: int
    times: I64  # [T]
    breaks: Flags  # [T]: a gap, or rows that were left out, come before this one
    columns: list[F64]  # S of [T], in the user's units
    scaled: F32  # [T, S], with the last value held where one is missing
    present: Flags  # [T, S]
    wander: F64  # [S]: how far each level may yet move with nothing wrong, in scaled units

    @property
    def watched(self) -> int:
        return sum(not sensor.context for sensor in self.sensors)

    @property
    def names(self) -> list[str]:
        return [sensor.name for sensor in self.sensors]

    def unbroken(self) -> I64:
        """For each row, the length of the unbroken run that it ends."""
        rows = np.arange(len(self.times))
        lengths: I64 = rows + 1 - np.maximum.accumulate(rows * self.breaks)
        return lengths

    def ends(self, window: int) -> I64:
        """The rows that end an unbroken window, and that have enough sensors."""
        if window * len(self.sensors) > LARGEST_WINDOW:
            raise InputError(
                f"a window of {window} ticks is too long for so many sensors; shorten it"
            )
        enough = 2 * self.present[:, : self.watched].sum(axis=1) >= self.watched
        ends = np.flatnonzero(enough & (self.unbroken() >= window))
        if len(ends) < FEWEST_WINDOWS:
            raise _too_little(self.source, len(self.times), FEWEST_WINDOWS + window - 1)
        return ends

    def split(self, window: int) -> tuple[I64, list[I64]]:
        """The ends to train on, and blocks of those held out. The blocks are spread over the
        history, so that they see each way of running, and are the same for any usual window."""
        ends, shortest = self.ends(window), History.ends(self, 1)
        firsts = [block[0] for block in np.array_split(shortest, BLOCKS)]
        numbers = np.searchsorted(firsts, ends, "right")
        if np.count_nonzero(np.unique(numbers) % HOLD_OUT_EVERY == 0) < 3:  # the window is long
            numbers = np.arange(len(ends)) * BLOCKS // len(ends) + 1
        held = [ends[numbers == n] for n in range(HOLD_OUT_EVERY, BLOCKS + 1, HOLD_OUT_EVERY)]
        return ends[numbers % HOLD_OUT_EVERY > 0], [block for block in held if len(block)]

    def windows(self, ends: I64, window: int) -> F32:
        return self.scaled.take(np.add.outer(ends, np.arange(1 - window, 1)), axis=0)

    def values(self, rows: slice) -> F64:
        return np.stack([column[rows] for column in self.columns], axis=1)


def prepare(
    table: Table,
    ignore: Sequence[str],
    context: Sequence[str],
    running: str | None,
    exclude: Sequence[str] = (),
) -> History:
    if table.rows < 2:
        raise _too_little(table.source, table.rows, FEWEST_WINDOWS)
    ignored = matching(table.names, ignore, "--ignore")
    as_context = matching(table.names, context, "--context")
    dropped = {
        name: why
        for name in dict.fromkeys([*table.names, *table.set_aside])
        if (why := _unusable(table, name, ignored))
    }
    names = sorted(
        (name for name in table.columns if name not in dropped), key=as_context.__contains__
    )
    if all(name in as_context for name in names):
        reasons = "".join(f"; {quoted(name)}: {why}" for name, why in list(dropped.items())[:3])
        raise InputError(f"{table.source} has no column of numbers to watch{reasons}")

    if len(names) > MOST_SENSORS:
        raise InputError(
            f"{table.source} has {len(names):,} sensors, and a model takes {MOST_SENSORS:,}; "
            "train one for each part of the plant, with --ignore"
        )
    if len(longest := max(names, key=len)) > LONGEST_NAME:
        raise InputError(
            f"the name {quoted(longest)} is over {LONGEST_NAME} characters; shorten it"
        )

    times, rows, notes = _in_order(table)
    interval = max(round(float(np.median(np.diff(times)))), 1)
    breaks = np.diff(times, prepend=times[0]) > GAP_INTERVALS * interval
    columns = [table.columns[name][rows] for name in names]
    rates = [rate_of(column, times, interval) for column in columns]
    learned = [c if rate is None else rate for c, rate in zip(columns, rates, strict=True)]
    if totalisers := [name for name, rate in zip(names, rates, strict=True) if rate is not None]:
        notes.append(f"what only rises is learned by its rate: {listed(totalisers)}")

    left_out = {
        "in which the machine was off": ~_running(running, names, learned),
        "that are labelled as faults": np.zeros(len(times), np.bool_)
        if table.faulty is None
        else table.faulty[rows],
        "in the periods to exclude": _within(exclude, times, dated=table.times is not None),
    }
    if not (kept := ~np.logical_or.reduce(list(left_out.values()))).all():
        told = [
            f"{np.count_nonzero(out):,} rows {why} were left out"
            for why, out in left_out.items()
            if out.any()
        ]
        if np.count_nonzero(kept) < FEWEST_WINDOWS:
            raise _too_little(
                f"{table.source}, once {' and '.join(told)},",
                int(kept.sum()),
                FEWEST_WINDOWS,
            )
        notes += told
        breaks[1:] |= ~kept[:-1]
        times, breaks, columns = times[kept], breaks[kept], [column[kept] for column in columns]
        learned = [
            c if rate is None else rate[kept] for c, rate in zip(columns, rates, strict=True)
        ]

    scaled = np.empty((len(times), len(names)), np.float32)
    present = np.empty(scaled.shape, np.bool_)
    sensors, wander = [], np.zeros(len(names))
    for index, (name, column) in enumerate(zip(names, learned, strict=True)):
        here = present[:, index] = np.abs(column) <= LARGEST_VALUE
        about = {
            "rate": name in totalisers,
            "states": list(table.states.get(name, ())),
            "unit": table.units.get(name, ""),
        }
        sensor = describe(name, column, name in as_context).model_copy(update=about)
        held = column[np.maximum.accumulate(np.where(here, np.arange(len(here)), here.argmax()))]
        scaled[:, index] = np.clip((held - sensor.centre) / sensor.scale, -FARTHEST, FARTHEST)
        wander[index] = 0 if sensor.context else wander_of(held - sensor.centre)
        sensors.append(sensor)
    if missing := present.size - np.count_nonzero(present) - len(totalisers):
        notes.append(f"{missing:,} missing values were filled with the value before")
    return History(
        table.source,
        sensors,
        dropped,
        notes,
        interval,
        times,
        breaks,
        columns,
        scaled,
        present,
        wander,
    )


def _too_little(source: str, rows: int, needed: int) -> InputError:
    why = ", but gaps and missing values break them up" if rows >= needed else ""
    return InputError(
        f"too little history: {source} has {rows} rows{why}; "
        f"give at least {needed} unbroken rows of normal running"
    )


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


def _in_order(table: Table) -> tuple[I64, I64 | slice, list[str]]:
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


def _running(condition: str | None, names: list[str], columns: list[F64]) -> Flags:
    running = np.ones(len(columns[0]), np.bool_)
    for sensor, low, high, outside in condition_on(condition, names):
        column = columns[names.index(sensor)]
        running &= (((low <= column) & (column <= high)) != outside) & ~np.isnan(column)
    return running


def _within(periods: Sequence[str], times: I64, dated: bool) -> Flags:
    within = np.zeros(len(times), np.bool_)
    for period in [periods] if isinstance(periods, str) else periods:
        start, dots, end = (part.strip() for part in period.partition(".."))
        if not dots or not dated:
            raise InputError(
                f"cannot exclude {quoted(period)}; that needs a time column, and a period like "
                "2026-01-05T08:00..2026-01-06T12:00"
            )
        inside = (times >= (parse_time(start) if start else 0)) & (
            times < (parse_time(end) if end else END_OF_TIME)
        )
        if not inside.any():
            raise InputError(
                f"no row lies in {quoted(period)}; "
                "a time with no offset is in UTC, and the end is not included"
            )
        within |= inside
    return within
