"""Before the graph: admit ticks in order of time, scale them, and slide each stream's window."""

import math
from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags, Record
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import glitches, parameters, uncertainty
from tickwatch.detection.clock import Status, advance, was_seen
from tickwatch.detection.compiled import compiled, copy_rows, entry_point
from tickwatch.detection.state import State
from tickwatch.times import UNSTAMPED

LARGEST_VALUE = 1e30
"""Anything larger is an instrument's code for "no value", and counts as missing."""
FARTHEST = 1e3
"""Scaled values are clipped to this, so that the graph's float32 cannot overflow."""


class Preparation(NamedTuple):
    """The manifest's sensors, as compiled code reads them."""

    centre: F64  # [S]
    scale: F64
    resolution: F64
    change: F64
    jump: F64
    rate: Flags
    watched: int
    interval: int

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        sensors = manifest.sensors
        return cls(
            centre=np.array([sensor.centre for sensor in sensors], np.float64),
            scale=np.array([sensor.scale for sensor in sensors], np.float64),
            resolution=np.array([sensor.resolution for sensor in sensors], np.float64),
            change=np.array([sensor.change for sensor in sensors], np.float64),
            jump=np.array([sensor.leap for sensor in sensors], np.float64),
            rate=np.array([sensor.rate for sensor in sensors]),
            watched=manifest.watched,
            interval=manifest.interval,
        )

    def unscaled(self, sensor: int, value: float) -> float:
        return self.rounded(sensor, value * self.scale[sensor] + self.centre[sensor])

    def rounded(self, sensor: int, value: float) -> float:
        """In the sensor's units, without the digits that float32 made up."""
        return round(float(value), 4 - math.floor(math.log10(self.scale[sensor])))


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
    """What the graph and scoring need."""

    # A row for each tick:
    times: I64  # [T]
    status: I64  # [T]
    values: F64  # [T, S], with totalisers as rates
    present: Flags  # [T, S]
    coarse: Flags  # [T, S]: the value is rounded so coarsely that its changes may not show
    # A row for each scored tick only:
    windows: F32  # [R, W, S]
    uncertainty: F32  # [R, S], as variances
    first: Flags  # [R]: the first scored tick since a warm-up
    jumps: I64  # [R]: how many sensors jumped
    may_be_glitch: Flags  # [R]: one jumped alone
    jump_lasted: Flags  # [R]: such a jump at the tick before was no glitch


def admit(state: State, preparation: Preparation, ticks: Ticks, arrival: int) -> Admitted:
    count, sensors = ticks.values.shape
    out = Admitted(
        times=ticks.times.copy(),
        status=np.empty(count, np.int64),
        values=np.empty((count, sensors)),
        present=np.empty((count, sensors), np.bool_),
        coarse=np.zeros((count, sensors), np.bool_),
        windows=np.empty((count, state.window.shape[1], sensors), np.float32),
        uncertainty=np.empty((count, sensors), np.float32),
        first=np.empty(count, np.bool_),
        jumps=np.empty(count, np.int64),
        may_be_glitch=np.empty(count, np.bool_),
        jump_lasted=np.empty(count, np.bool_),
    )
    scored = _admit(state, preparation, ticks, arrival, out)
    return out._replace(windows=out.windows[:scored])


@entry_point
def _admit(
    state: State, preparation: Preparation, ticks: Ticks, arrival: int, out: Admitted
) -> int:
    """Fill in `out`, and say how many ticks are to be scored."""
    row = 0
    for stream in range(len(state.clock)):
        clock = state.clock[stream]
        past_times = state.runs[stream]
        window = state.window[stream]
        tracked = state.uncertainty[stream]  # each sensor's rounding and staleness
        for tick in range(ticks.bounds[stream], ticks.bounds[stream + 1]):
            if out.times[tick] == UNSTAMPED:
                out.times[tick] = max(arrival, clock.last_time + 1)
            time = out.times[tick]
            if clock.ticks and time <= clock.last_time:
                seen = was_seen(past_times, time)
                out.status[tick] = Status.DUPLICATE.value if seen else Status.LATE.value
                continue

            values = out.values[tick]
            present = out.present[tick]
            intervals = advance(clock, past_times, time, preparation.interval)
            _totals_to_rates(preparation, clock, state.totals[stream], ticks.values[tick], values)
            _mark_present(values, present)
            _slide(window, preparation, values, present)
            _follow_staleness(tracked, preparation, clock, present, ticks.held[tick])
            _follow_rounding(tracked, window, values, present)
            _mark_coarse(tracked, preparation, clock, present, out.coarse[tick])
            jump_lasted = glitches.resolve_last_jump(window, clock, preparation.jump)
            jumps = glitches.count_jumps(window, clock, preparation.jump, preparation.watched)
            _restart_after_gap(clock, intervals, jumps)
            _set_status(clock, present[: preparation.watched], len(window))

            out.status[tick] = clock.status
            if clock.status == Status.SCORED.value:
                copy_rows(window, out.windows[row])
                uncertainty.measure(
                    tracked, preparation.resolution, preparation.scale, out.uncertainty[row]
                )
                out.first[row] = clock.warm == len(window)
                out.jumps[row] = jumps
                out.may_be_glitch[row] = clock.glitch != glitches.NO_GLITCH
                out.jump_lasted[row] = jump_lasted
                row += 1
    return row


@compiled
def _totals_to_rates(
    preparation: Preparation, clock: Record, totals: F64, sent: F64, values: F64
) -> None:
    """As they were sent, but for a totaliser, which becomes its rise in an interval."""
    for sensor in range(len(sent)):
        value = sent[sensor]
        if preparation.rate[sensor]:
            before = totals[sensor]
            totals[sensor] = value
            known = clock.last_step > 0 and abs(before) <= LARGEST_VALUE and value >= before
            value = (value - before) * preparation.interval / clock.last_step if known else np.nan
        values[sensor] = value


@compiled
def _mark_present(values: F64, present: Flags) -> None:
    for sensor in range(len(values)):
        present[sensor] = abs(values[sensor]) <= LARGEST_VALUE  # which NaN is not


@compiled
def _slide(window: F32, preparation: Preparation, values: F64, present: Flags) -> None:
    """Add a tick to the window, scaled. A missing value is held from the tick before."""
    copy_rows(window[1:], window)  # leaves the last row as it was
    newest = window[-1]
    for sensor in range(len(values)):
        if present[sensor]:
            # In float64: a totaliser at 1e9 has no resolution left in float32.
            scaled = (values[sensor] - preparation.centre[sensor]) / preparation.scale[sensor]
            newest[sensor] = min(max(scaled, -FARTHEST), FARTHEST)


@compiled
def _follow_staleness(
    tracked: F32, preparation: Preparation, clock: Record, present: Flags, held: Flags
) -> None:
    for sensor in range(len(present)):
        change = _usual_change(preparation, clock, sensor)
        fresh = present[sensor] and not held[sensor]
        uncertainty.follow_staleness(tracked, sensor, change, fresh=fresh)


@compiled
def _follow_rounding(tracked: F32, window: F32, values: F64, present: Flags) -> None:
    newest = window[-1]
    before = window[-2]
    for sensor in range(len(values)):
        if present[sensor]:
            changed = newest[sensor] != before[sensor]
            uncertainty.follow_rounding(tracked, sensor, values[sensor], changed=changed)


@compiled
def _mark_coarse(
    tracked: F32, preparation: Preparation, clock: Record, present: Flags, coarse: Flags
) -> None:
    for sensor in range(len(present)):
        if present[sensor]:
            history_step = parameters.COARSE_ROUNDING_FACTOR * preparation.resolution[sensor]
            change = _usual_change(preparation, clock, sensor) * preparation.scale[sensor]
            coarse[sensor] = uncertainty.rounding_step(tracked, sensor) > max(history_step, change)


@compiled
def _usual_change(preparation: Preparation, clock: Record, sensor: int) -> float:
    """In scaled units. Before the first tick there is no last value to trust."""
    return float(preparation.change[sensor]) if clock.warm else parameters.MOST_STALENESS


@compiled
def _restart_after_gap(clock: Record, intervals: float, jumps: int) -> None:
    """`intervals` have passed since the last tick."""
    longest = parameters.PAUSE_INTERVALS if jumps else parameters.GAP_INTERVALS
    if intervals > longest:
        clock.warm = 0
        clock.glitch = glitches.NO_GLITCH


@compiled
def _set_status(clock: Record, present: Flags, window_length: int) -> None:
    """A tick counts if it has at least half of the sensors that can alarm."""
    count = 0
    for sensor in range(len(present)):
        if present[sensor]:
            count += 1
    if 2 * count < len(present):
        clock.status = Status.INSUFFICIENT_DATA.value
        return
    clock.warm += 1
    clock.status = Status.SCORED.value if clock.warm >= window_length else Status.WARMING_UP.value
