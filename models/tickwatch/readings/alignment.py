"""Gathering readings that have only some of the sensors into ticks on the model's interval.

Like the detector it is a pure step: `(pending, readings, time of arrival) -> (pending, ticks)`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import orjson

from tickwatch.arrays import F64, I64, Flags
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection import parameters
from tickwatch.detection.clock import Status
from tickwatch.settings import AlarmSettings
from tickwatch.times import SECOND, UNSTAMPED

MOST_OPEN = 256
"""Ticks that may wait at once. Beyond that the oldest closes."""


class Rules(NamedTuple):
    interval: int
    grace: int
    hold: list[int]
    """For each sensor, the ticks for which its last value stands in."""
    still: list[int]
    """And the ticks for which that is as good as a new one."""

    @classmethod
    def of(cls, manifest: Manifest, alarms: AlarmSettings) -> Self:
        still = [sensor.still for sensor in manifest.sensors]
        if alarms.grace is None:
            grace = (
                parameters.GRACE_INTERVALS * manifest.interval + parameters.GRACE_SECONDS * SECOND
            )
        else:
            grace = alarms.grace * SECOND
        if alarms.hold is None:
            shortest = parameters.SHORTEST_HOLD_TICKS
            hold = [max(parameters.HOLD_FACTOR * ticks, shortest) for ticks in still]
        else:
            hold = [alarms.hold] * len(still)
        return cls(manifest.interval, int(grace), hold, still)

    @property
    def early(self) -> int:
        """How long before its time a tick begins to take readings."""
        return int(parameters.EARLY_READING_INTERVALS * self.interval)

    def slot(self, time: int) -> int:
        return (time + self.early) // self.interval


@dataclass
class Pending:
    """Each list has an entry for each sensor. A slot is a tick's time in intervals."""

    value: list[float | None]
    slot: list[int]
    """Of the last value that a closed tick has taken."""
    period: list[int]
    newest: list[int]
    """The time of the newest reading."""
    open: dict[int, tuple[int, dict[int, float | None]]] = field(default_factory=dict)
    """For each slot: when its first reading arrived, and its values by sensor."""

    @classmethod
    def load(cls, stored: bytes) -> Self:
        value, slot, period, newest, slots = orjson.loads(stored)
        return cls(value, slot, period, newest, {n: (at, dict(values)) for n, at, values in slots})

    def moved(self, old: Manifest, new: Manifest) -> "Pending":
        """For a bundle with the same sensors, perhaps in another order or at another interval."""
        order = [old.names.index(name) for name in new.names]

        def slot(number: int) -> int:
            return -(-number * old.interval // new.interval)  # rounded up

        slots: dict[int, tuple[int, dict[int, float | None]]] = {}
        for number, (at, values) in sorted(self.open.items()):
            placed = {order.index(sensor): value for sensor, value in values.items()}
            slots.setdefault(slot(number), (at, {}))[1].update(placed)
        return Pending(
            value=[self.value[sensor] for sensor in order],
            slot=[slot(self.slot[sensor]) for sensor in order],
            period=[1] * len(order),
            newest=[self.newest[sensor] for sensor in order],
            open=slots,
        )

    def dump(self) -> bytes:
        slots = [(slot, at, list(values.items())) for slot, (at, values) in self.open.items()]
        return orjson.dumps([self.value, self.slot, self.period, self.newest, slots])


class Aligned(NamedTuple):
    pending: bytes
    times: I64  # [T]
    values: F64  # [T, S]
    held: Flags  # [T, S]: a value that stands in for longer than its sensor is ever still
    outcomes: list[tuple[int, int | Status]]
    """For each reading: its time, and the index of its tick, or else why it has none yet."""
    due: int | None
    """When the oldest open tick must close."""


class Aligner:
    """One step for one stream. `last` is the time and values of its last tick, if any."""

    def __init__(
        self, rules: Rules, pending: bytes, last: tuple[int, F64] | None, arrival: int
    ) -> None:
        self._rules = rules
        self._arrival = arrival
        self._last = last
        self._state = Pending.load(pending) if pending else None
        self._last_time = last[0] if last else -1
        self._ticks: list[tuple[int, list[float | None], list[bool]]] = []
        self._outcomes: list[tuple[int, int | Status]] = []
        self._waiting: dict[int, list[int]] = {}

    def take(self, times: list[int], values: F64, given: Flags | None) -> None:
        for index, (time, row) in enumerate(zip(times, values, strict=True)):
            sensors = range(len(row)) if given is None else given[index].nonzero()[0].tolist()
            if len(sensors) == len(row):
                self._take_whole(time, row)
            else:
                self._take_part(time, {sensor: _plain(row[sensor]) for sensor in sensors})

    def finish(self, *, flush: bool = False) -> Aligned:
        """Close what has waited out its grace period or, to `flush`, all that is open."""
        state = self._state
        grace = self._rules.grace
        slots = state.open if state else {}
        ripe = [slot for slot, (at, _) in slots.items() if flush or at + grace <= self._arrival]
        self._close_ready(through=max(ripe, default=-1))
        shape = (len(self._ticks), len(self._rules.hold))
        return Aligned(
            state.dump() if state else b"",
            np.array([tick[0] for tick in self._ticks], np.int64),
            np.array([tick[1] for tick in self._ticks], np.float64).reshape(shape),
            np.array([tick[2] for tick in self._ticks], np.bool_).reshape(shape),
            self._outcomes,
            min((at + grace for at, _ in slots.values()), default=None),
        )

    def _take_whole(self, time: int, row: F64) -> None:
        """It is a tick by itself. The detector will say if it is a duplicate or late."""
        time = max(self._arrival, self._last_time + 1) if time == UNSTAMPED else time
        if time > self._last_time:
            slot = self._rules.slot(time)
            self._close_ready(through=slot - 1)
            if self._state:
                self._state.open.pop(slot, None)  # it has a newer word on each of those sensors
            if self._state and self._state.open:
                for sensor, value in enumerate(row):
                    self._keep(self._state, sensor, slot, _plain(value))
            else:
                self._state = None
            self._answer(slot)
            self._last_time = time
            self._last = (time, row)
        self._outcomes.append((time, len(self._ticks)))
        self._ticks.append((time, row.tolist(), [False] * len(row)))

    def _take_part(self, time: int, values: dict[int, float | None]) -> None:
        rules = self._rules
        if time == UNSTAMPED:
            newest = [self._state.newest[sensor] for sensor in values] if self._state else []
            time = max(self._arrival - 1, self._last_time, *newest) + 1
        slot = rules.slot(time)
        if self._state is None:
            self._state = self._begin(slot)
        state = self._state
        fresh = {sensor: value for sensor, value in values.items() if time > state.newest[sensor]}
        repeated = all(time == state.newest[sensor] for sensor in values)
        for sensor in fresh:
            state.newest[sensor] = time

        status = Status.DUPLICATE if repeated else Status.LATE
        if slot * rules.interval <= self._last_time:
            # Its tick has closed. It is still the sensor's latest word, so the next tick takes it.
            for sensor, value in fresh.items():
                self._keep(state, sensor, slot, value)
            just_closed = fresh and slot >= rules.slot(self._last_time)
            self._outcomes.append((time, Status.PENDING if just_closed else status))
            return
        known = state.open[slot][1] if slot in state.open else {}
        new = {sensor: value for sensor, value in values.items() if sensor not in known} | fresh
        if not new:
            self._outcomes.append((time, status))
            return
        state.open.setdefault(slot, (self._arrival, known))[1].update(new)
        self._waiting.setdefault(slot, []).append(len(self._outcomes))
        self._outcomes.append((time, Status.PENDING))
        # When a sender of nearly all the sensors moves on, the few others are not waited for.
        moved_on = len(values) >= parameters.NEARLY_ALL_SHARE * len(state.value)
        self._close_ready(through=slot - 1 if moved_on else -1)

    def _begin(self, slot: int) -> Pending:
        count = len(self._rules.hold)
        if self._last is None:
            return Pending([None] * count, [slot - 1] * count, [1] * count, [-1] * count)
        time, row = self._last
        return Pending(
            list(map(_plain, row)), [self._rules.slot(time)] * count, [1] * count, [time] * count
        )

    def _close_ready(self, through: int) -> None:
        state = self._state
        while state and state.open:
            slot = min(state.open)
            if slot > through and len(state.open) <= MOST_OPEN and self._awaits(state, slot):
                return
            for sensor, value in state.open.pop(slot)[1].items():
                self._keep(state, sensor, slot, value)
            ages = [slot - last for last in state.slot]
            rows = zip(state.value, ages, self._rules.hold, strict=True)
            row = [value if age <= hold else None for value, age, hold in rows]
            held = [age > still for age, still in zip(ages, self._rules.still, strict=True)]
            self._answer(slot)
            self._last_time = slot * self._rules.interval
            self._ticks.append((self._last_time, row, held))

    def _awaits(self, state: Pending, slot: int) -> bool:
        """Whether a sensor whose turn it is has yet to report for this tick or a later one."""
        begins = slot * self._rules.interval - self._rules.early
        # After a pause of the whole stream, it is everyone's turn.
        paused = slot - self._rules.slot(self._last_time) > 1 + parameters.OVERDUE_TICKS
        return any(
            newest < begins and (paused or 0 <= slot - last - period <= parameters.OVERDUE_TICKS)
            for newest, last, period in zip(state.newest, state.slot, state.period, strict=True)
        )

    def _answer(self, slot: int) -> None:
        for index in self._waiting.pop(slot, ()):
            self._outcomes[index] = self._outcomes[index][0], len(self._ticks)

    @staticmethod
    def _keep(state: Pending, sensor: int, slot: int, value: float | None) -> None:
        if slot > state.slot[sensor]:
            # A period grows by doubling, so that a lost reading does not make a sensor slow.
            step = slot - state.slot[sensor]
            state.period[sensor] = min(step, state.period[sensor] * 2 if step > 2 else 1)
            state.slot[sensor] = slot
        state.value[sensor] = value


def _plain(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
