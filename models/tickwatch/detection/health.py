"""Faults of the data: a sensor that is missing, or frozen for far longer than it ever was."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tickwatch.arrays import F64, I64, Flags, Records
from tickwatch.bundle.manifest import Manifest, Sensor
from tickwatch.detection import parameters
from tickwatch.detection.clock import Status
from tickwatch.detection.compiled import compiled, entry_point
from tickwatch.detection.policy import is_running
from tickwatch.detection.state import ABSENT, STILL, TROUBLE, State
from tickwatch.detection.windows import LARGEST_VALUE, Admitted, Ticks
from tickwatch.events import Change, Event, Kind, Suspect
from tickwatch.times import to_datetime

KINDS: tuple[Kind, Kind] = ("missing", "frozen")
SOUND, MISSING, FROZEN = range(3)
"""A sensor's trouble. Less 1, it is an index into `KINDS`."""


class Timeouts(NamedTuple):
    """For each sensor [S], the ticks after which it is in trouble."""

    missing: F64
    frozen: F64

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        rows = manifest.provenance.rows
        return cls(
            missing=np.array([_missing_after(sensor) for sensor in manifest.sensors], np.float64),
            frozen=np.array(
                [_frozen_after(sensor, rows) for sensor in manifest.sensors], np.float64
            ),
        )


def _missing_after(sensor: Sensor) -> float:
    return max(parameters.MISSING_FACTOR * sensor.absence, parameters.SOONEST_MISSING_TICKS)


def _frozen_after(sensor: Sensor, rows: int) -> float:
    # States, commands and what stood still for much of the history may do so for ever.
    rests = sensor.still > parameters.RESTING_SHARE * rows
    if sensor.actuator or sensor.context or sensor.states or rests:
        return math.inf
    return max(parameters.FROZEN_FACTOR * sensor.still, parameters.SOONEST_FROZEN_TICKS)


class Findings(NamedTuple):
    changed: Flags  # [T]: whether some sensor's trouble changed; only then is the rest filled in
    before: NDArray[np.uint8]  # [T, S]: each sensor's trouble before the tick
    after: NDArray[np.uint8]
    since: I64  # [T, KINDS]
    last: F64  # [T, S]


def watch(
    state: State, timeouts: Timeouts, policies: Records, ticks: Ticks, admitted: Admitted
) -> Findings:
    count, sensors = ticks.values.shape
    found = Findings(
        changed=np.zeros(count, np.bool_),
        before=np.empty((count, sensors), np.uint8),
        after=np.empty((count, sensors), np.uint8),
        since=np.empty((count, len(KINDS)), np.int64),
        last=np.empty((count, sensors)),
    )
    _watch(state, timeouts, policies, ticks, admitted, found)
    return found


@entry_point
def _watch(
    state: State,
    timeouts: Timeouts,
    policies: Records,
    ticks: Ticks,
    admitted: Admitted,
    found: Findings,
) -> None:
    for stream in range(len(state.clock)):
        policy = policies[stream]
        health = state.health[stream]
        last = state.last[stream]
        for tick in range(ticks.bounds[stream], ticks.bounds[stream + 1]):
            if admitted.status[tick] >= Status.DUPLICATE.value:
                continue
            running = is_running(
                policy, admitted.values[tick], admitted.present[tick], if_unknown=False
            )
            _count_ticks(health, last, ticks.values[tick], admitted.coarse[tick], running=running)
            if _update_trouble(health, timeouts, found.before[tick], found.after[tick]):
                _record(found, tick, admitted.times[tick], state.since[stream], last)


@compiled
def _count_ticks(
    health: NDArray[np.int32], last: F64, values: F64, coarse: Flags, running: bool
) -> None:
    """For how long each sensor has been absent, and for how long unchanged."""
    for sensor in range(len(last)):
        value = values[sensor]
        if not abs(value) <= LARGEST_VALUE:  # or NaN
            health[ABSENT, sensor] += 1
            continue
        # Rounding can hide every change, and a machine that is off has none.
        still = value == last[sensor] and running and not coarse[sensor]
        health[STILL, sensor] = health[STILL, sensor] + 1 if still else 0
        health[ABSENT, sensor] = 0
        last[sensor] = value


@compiled
def _update_trouble(
    health: NDArray[np.int32],
    timeouts: Timeouts,
    before: NDArray[np.uint8],
    after: NDArray[np.uint8],
) -> bool:
    """Say whether any sensor's has changed."""
    changed = False
    for sensor in range(len(before)):
        trouble = SOUND
        if health[ABSENT, sensor] >= timeouts.missing[sensor]:
            trouble = MISSING
        elif health[STILL, sensor] >= timeouts.frozen[sensor]:
            trouble = FROZEN
        if trouble != health[TROUBLE, sensor]:
            changed = True
        before[sensor] = health[TROUBLE, sensor]
        after[sensor] = trouble
        health[TROUBLE, sensor] = trouble
    return changed


@compiled
def _record(found: Findings, tick: int, time: int, since: I64, last: F64) -> None:
    found.changed[tick] = True
    for sensor in range(len(last)):
        found.last[tick, sensor] = last[sensor]
    for trouble in (MISSING, FROZEN):
        if _any_has(found.after[tick], trouble) and not _any_has(found.before[tick], trouble):
            since[trouble - 1] = time
        found.since[tick, trouble - 1] = since[trouble - 1]


@compiled
def _any_has(troubles: NDArray[np.uint8], trouble: int) -> bool:
    for each in troubles:  # noqa: SIM110 - numba compiles no generator
        if each == trouble:
            return True
    return False


def changes(found: Findings, tick: int, time: int, names: list[str]) -> Iterator[Change]:
    """One event for each kind of trouble lists all the sensors that have it."""
    for trouble, kind in enumerate(KINDS, MISSING):
        before = np.flatnonzero(found.before[tick] == trouble).tolist()
        after = np.flatnonzero(found.after[tick] == trouble).tolist()
        if before == after:
            continue
        listed = after or before
        last = found.last[tick].tolist()
        sensors = tuple(
            Suspect(
                name=names[sensor],
                contribution=round(1 / len(listed), 4),
                observed=last[sensor] if trouble == FROZEN else None,
                expected=None,
            )
            for sensor in listed
        )
        event = Event(
            number=0,
            started_at=to_datetime(int(found.since[tick, trouble - 1])),
            ended_at=None if after else to_datetime(time),
            severity="low",
            peak_score=None,
            sensors=sensors,
            close_reason=None if after else "recovered",
            kind=kind,
        )
        yield Change(_what_happened(before, after), event, time)


def _what_happened(before: list[int], after: list[int]) -> Literal["opened", "updated", "closed"]:
    if not after:
        return "closed"
    return "updated" if before else "opened"
