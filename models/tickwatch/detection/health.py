"""Faults of the data: a sensor that is missing, or frozen for far longer than it ever was."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tickwatch.arrays import F64, I64, Flags, Records
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection.clock import Status
from tickwatch.detection.compiled import entry_point
from tickwatch.detection.policy import is_running
from tickwatch.detection.state import ABSENT, STILL, TROUBLE, State
from tickwatch.detection.windows import LARGEST_VALUE, Admitted, Ticks
from tickwatch.events import Change, Event, Kind, Suspect
from tickwatch.times import to_datetime

KINDS: tuple[Kind, Kind] = ("missing", "frozen")
MISSING, FROZEN = 1, 2
SOONEST_MISSING, SOONEST_FROZEN = 30, 60


class Patience(NamedTuple):
    missing: F64  # [S], in ticks
    frozen: F64

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        sensors, rows = manifest.sensors, manifest.provenance.rows
        # States, commands and what stood still for much of the history may do so for ever.
        may_rest = [
            s.actuator or s.context or bool(s.states) or 10 * s.still > rows for s in sensors
        ]
        return cls(
            np.maximum([3.0 * s.absence for s in sensors], SOONEST_MISSING),
            np.where(
                may_rest, np.inf, np.maximum([10.0 * s.still for s in sensors], SOONEST_FROZEN)
            ),
        )


class Findings(NamedTuple):
    """Filled in only for ticks at which some sensor's trouble changed."""

    changed: Flags  # [T]
    trouble: NDArray[np.uint8]  # [T, 2, S]: before and after
    since: I64  # [T, KINDS]
    last: F64  # [T, S]


def watch(
    state: State, patience: Patience, policies: Records, ticks: Ticks, admitted: Admitted
) -> Findings:
    count, sensors = ticks.values.shape
    found = Findings(
        np.zeros(count, np.bool_),
        np.empty((count, 2, sensors), np.uint8),
        np.empty((count, len(KINDS)), np.int64),
        np.empty((count, sensors)),
    )
    _watch(state, patience, policies, ticks, admitted, found)
    return found


@entry_point
def _watch(
    state: State,
    patience: Patience,
    policies: Records,
    ticks: Ticks,
    admitted: Admitted,
    found: Findings,
) -> None:
    for stream in range(len(state.clock)):
        last, health, since = state.last[stream], state.health[stream], state.since[stream]
        for tick in range(ticks.bounds[stream], ticks.bounds[stream + 1]):
            if admitted.status[tick] >= Status.DUPLICATE.value:
                continue
            running = is_running(
                policies[stream], admitted.values[tick], admitted.present[tick], False
            )
            now = before = 0  # bit sets of the kinds of trouble
            for sensor in range(len(last)):
                value = ticks.values[tick, sensor]
                if not abs(value) <= LARGEST_VALUE:
                    health[ABSENT, sensor] += 1
                else:
                    # Rounding can hide every change, and a machine that is off has none.
                    still = value == last[sensor] and running and not admitted.hidden[tick, sensor]
                    health[STILL, sensor] = health[STILL, sensor] + 1 if still else 0
                    health[ABSENT, sensor], last[sensor] = 0, value
                trouble = FROZEN if health[STILL, sensor] >= patience.frozen[sensor] else 0
                if health[ABSENT, sensor] >= patience.missing[sensor]:
                    trouble = MISSING
                was = health[TROUBLE, sensor]
                found.trouble[tick, 0, sensor], found.trouble[tick, 1, sensor] = was, trouble
                found.last[tick, sensor], health[TROUBLE, sensor] = last[sensor], trouble
                found.changed[tick] |= was != trouble
                now, before = now | trouble, before | was
            for kind in (MISSING, FROZEN):
                if now & kind and not before & kind:
                    since[kind - 1] = admitted.times[tick]
                found.since[tick, kind - 1] = since[kind - 1]


def changes(found: Findings, tick: int, time: int, names: list[str]) -> Iterator[Change]:
    """One event for each kind of trouble lists all the sensors that have it."""
    for code, kind in enumerate(KINDS, 1):
        before, after = (np.flatnonzero(row == code).tolist() for row in found.trouble[tick])
        if before == after:
            continue
        listed, last = after or before, found.last[tick].tolist()
        sensors = tuple(
            Suspect(
                names[n], round(1 / len(listed), 4), last[n] if kind == "frozen" else None, None
            )
            for n in listed
        )
        period = to_datetime(int(found.since[tick, code - 1])), None if after else to_datetime(time)
        event = Event(0, *period, "low", None, sensors, None if after else "recovered", kind)
        yield Change("closed" if not after else "updated" if before else "opened", event, time)
