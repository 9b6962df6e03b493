"""Before the graph: admit ticks in order of time, scale them, and slide each stream's window."""

from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags, Record
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import glitches
from tickwatch.detection import uncertainty as doubt
from tickwatch.detection.clock import GAP, PAUSE, Status, advance, was_seen
from tickwatch.detection.compiled import compiled, entry_point
from tickwatch.detection.state import State
from tickwatch.times import UNSTAMPED

LARGEST_VALUE = 1e30
"""Anything larger is an instrument's code for "no value", and counts as missing."""
FARTHEST = 1e3
"""Scaled values are clipped to this, so that the graph's float32 cannot overflow."""


class Preparation(NamedTuple):
    centre: F64  # [S]
    scale: F64
    resolution: F64
    change: F64
    leap: F64
    rate: Flags
    watched: int
    interval: int

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        rows = [(s.centre, s.scale, s.resolution, s.change, s.leap) for s in manifest.sensors]
        centre, scale, resolution, change, leap = np.array(rows).T.copy()
        rate = np.array([sensor.rate for sensor in manifest.sensors])
        return cls(
            centre,
            scale,
            resolution,
            change,
            leap,
            rate,
            manifest.watched,
            manifest.interval,
        )


class Ticks(NamedTuple):
    """Ticks of N streams, end to end. Those of stream n are `bounds[n]` to `bounds[n + 1]`."""

    bounds: I64  # [N + 1]
    times: I64  # [T], or UNSTAMPED
    values: F64  # [T, S], NaN where missing
    held: Flags  # [T, S]: as in `alignment.Aligned`

    @classmethod
    def of(cls, times: I64, values: F64, held: Flags | None = None) -> Self:
        """Of one stream."""
        held = np.zeros(values.shape, np.bool_) if held is None else held
        return cls(np.array([0, len(times)]), times, values, held)


class Admitted(NamedTuple):
    """What the graph and scoring need. The last five have a row for each scored tick only."""

    times: I64  # [T]
    status: I64  # [T]
    values: F64  # [T, S], with totalisers as rates
    present: Flags  # [T, S]
    hidden: Flags  # [T, S]: the value is rounded so coarsely that its changes may not show
    windows: F32  # [T, W, S]
    doubt: F32  # [T, S]
    first: Flags  # [T]: the first scored tick since a warm-up
    leaps: I64  # [T]: how many sensors leapt, or -1 for one that may be a glitch
    stood: Flags  # [T]: such a leap at the tick before was no glitch


def admit(state: State, preparation: Preparation, ticks: Ticks, arrival: int) -> Admitted:
    count, sensors = ticks.values.shape
    out = Admitted(
        ticks.times.copy(),
        np.empty(count, np.int64),
        np.empty((count, sensors)),
        np.empty((count, sensors), np.bool_),
        np.zeros((count, sensors), np.bool_),
        np.empty((count, state.window.shape[1], sensors), np.float32),
        np.empty((count, sensors), np.float32),
        np.empty(count, np.bool_),
        np.empty(count, np.int64),
        np.empty(count, np.bool_),
    )
    scored = _admit(state, preparation, ticks, arrival, out)
    return out._replace(windows=out.windows[:scored])


@entry_point
def _admit(
    state: State, preparation: Preparation, ticks: Ticks, arrival: int, out: Admitted
) -> int:
    scored, length = 0, state.window.shape[1]
    for stream in range(len(state.clock)):
        clock, runs = state.clock[stream], state.runs[stream]
        window, inputs = state.window[stream], state.inputs[stream]
        for tick in range(ticks.bounds[stream], ticks.bounds[stream + 1]):
            if out.times[tick] == UNSTAMPED:
                out.times[tick] = max(arrival, clock.last_time + 1)
            time = out.times[tick]
            if clock.ticks and time <= clock.last_time:
                seen = was_seen(runs, time)
                out.status[tick] = Status.DUPLICATE.value if seen else Status.LATE.value
                continue
            silence = advance(clock, runs, time, preparation.interval)
            _prepare(state.totals[stream], clock, preparation, ticks.values[tick], out, tick)
            present = _slide(window, inputs, clock, preparation, ticks.held[tick], out, tick)
            stood = glitches.mend(window, clock, preparation.leap)
            leaps = glitches.count_leaps(window, clock, preparation.leap, preparation.watched)
            if silence > (PAUSE if leaps else GAP):
                clock.warm = clock.glitch = 0
            if 2 * present < preparation.watched:
                clock.status = Status.INSUFFICIENT_DATA.value
            else:
                clock.warm += 1
                clock.status = (
                    Status.SCORED.value if clock.warm >= length else Status.WARMING_UP.value
                )
            out.status[tick] = clock.status
            if clock.status == Status.SCORED.value:
                copy_rows(window, out.windows[scored])
                doubt.measure(inputs, preparation.resolution, preparation.scale, out.doubt[scored])
                out.first[scored] = clock.warm == length
                out.leaps[scored], out.stood[scored] = leaps, stood
                scored += 1
    return scored


@compiled
def _prepare(
    totals: F64, clock: Record, preparation: Preparation, values: F64, out: Admitted, tick: int
) -> None:
    for sensor in range(len(values)):
        value = values[sensor]
        if preparation.rate[sensor]:
            before, totals[sensor] = totals[sensor], value
            known = clock.last_step > 0 and abs(before) <= LARGEST_VALUE and value >= before
            value = (value - before) * preparation.interval / clock.last_step if known else np.nan
        out.values[tick, sensor], out.present[tick, sensor] = value, abs(value) <= LARGEST_VALUE


@compiled
def _slide(
    window: F32,
    inputs: F32,
    clock: Record,
    preparation: Preparation,
    held: Flags,
    out: Admitted,
    tick: int,
) -> int:
    """Add a tick to the window, and count the sensors in it that can alarm."""
    newest, present = window[-1], 0
    copy_rows(window[1:], window)  # leaves the last row, so a missing value is held
    for sensor in range(len(held)):
        value, here = out.values[tick, sensor], out.present[tick, sensor]
        # A sensor that was never seen has no last value to trust.
        change = preparation.change[sensor] if clock.warm else doubt.MOST_STALE
        doubt.follow_staleness(inputs, sensor, here and not held[sensor], change)
        if here:
            # In float64: a totaliser at 1e9 has no resolution left in float32.
            scaled = (value - preparation.centre[sensor]) / preparation.scale[sensor]
            clipped = np.float32(min(max(scaled, -FARTHEST), FARTHEST))
            doubt.follow_rounding(inputs, sensor, value, clipped != newest[sensor])
            step = doubt.step_of(inputs, sensor)
            coarse = step > max(
                1.5 * preparation.resolution[sensor], change * preparation.scale[sensor]
            )
            newest[sensor], out.hidden[tick, sensor] = clipped, coarse
            present += sensor < preparation.watched
    return present


@compiled
def copy_rows(source: F32, target: F32) -> None:
    """Slice assignment would take numba seconds to compile."""
    for row in range(len(source)):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]
