"""After the graph: deviations become scores, alarms and changes to events."""

from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags, Record, Records
from tickwatch.detection import alarms, scores, suspects
from tickwatch.detection.clock import Status
from tickwatch.detection.compiled import compiled, entry_point
from tickwatch.detection.scores import Scoring
from tickwatch.detection.state import State
from tickwatch.detection.windows import LARGEST_VALUE, Admitted, Ticks

UNCHANGED, OPENED, UPDATED, REFRESHED, CLOSED = range(5)
TOP = 3
SOONEST_UPDATE = 10


class Results(NamedTuple):
    """One row for each tick."""

    times: I64
    status: I64
    score: F64  # NaN unless scored
    threshold: F64
    started_at: I64  # of the event that the tick is part of, or -1 with no alarm
    suspects: I64  # [T, TOP], -1 for none

    @property
    def alarm(self) -> Flags:
        return self.started_at >= 0


class Changes(NamedTuple):
    kind: I64  # [T]
    snapshots: Records  # [T], filled in where there is a change


def judge(
    state: State,
    scoring: Scoring,
    policies: Records,
    ticks: Ticks,
    admitted: Admitted,
    outputs: tuple[F32, F32],
) -> tuple[Results, Changes]:
    count = len(ticks.times)
    results = Results(
        admitted.times,
        admitted.status,
        np.full(count, np.nan),
        np.full(count, np.nan),
        np.empty(count, np.int64),
        np.full((count, TOP), -1),
    )
    changes = Changes(np.zeros(count, np.int64), np.empty(count, suspects.SNAPSHOT))
    present = np.abs(ticks.values) <= LARGEST_VALUE
    _judge(state, scoring, policies, ticks, present, admitted, *outputs, results, changes)
    return results, changes


@entry_point
def _judge(
    state: State,
    scoring: Scoring,
    policies: Records,
    ticks: Ticks,
    present: Flags,
    admitted: Admitted,
    expected: F32,
    deviation: F32,
    results: Results,
    changes: Changes,
) -> None:
    scratch, row = scores.scratch_for(scoring), 0
    for stream in range(len(state.clock)):
        alarm, policy = state.alarm[stream], policies[stream]
        memory, blame = state.memory[stream], state.blame[stream]
        last, scored = ticks.bounds[stream + 1] - 1, False
        for tick in range(ticks.bounds[stream], last + 1):
            change = UNCHANGED
            if admitted.status[tick] == Status.SCORED.value:
                if admitted.first[row]:
                    _clear(memory.ravel())
                    alarm.run = alarm.loudness = 0
                scores.widen(scoring, admitted.doubt[row], scratch)
                settling = alarm.settling > 0
                scores.weigh(scoring, memory, deviation[row], present[tick], settling, scratch)
                alarm.score, instant = scores.score(scoring, scratch)
                alarm.threshold = 1.0
                alarm.settling -= settling
                ended = alarms.has_ended(alarm, policy, instant)
                if ended:
                    _clear(memory.ravel())
                    alarm.settling = state.window.shape[1]
                if not alarm.on and alarm.run == 0:
                    _clear(blame.ravel())
                    alarm.age = alarm.peak = 0
                if alarm.on or alarm.score > alarm.threshold:
                    suspects.accuse(blame, scratch, ticks.values[tick], expected[row], alarm.age)
                    alarm.age += 1
                    alarm.peak = max(alarm.peak, alarm.score)
                change = _switch(alarm, policy, ended, admitted.times[tick])
                results.score[tick], results.threshold[tick] = alarm.score, alarm.threshold
                row, scored = row + 1, True
            results.started_at[tick] = alarm.started_at if alarm.on else -1
            if alarm.on:
                suspects.rank(blame, results.suspects[tick])
                if _is_news(alarm, change, results.suspects[tick, 0]):
                    change = change or UPDATED
                elif tick == last and scored:
                    change = REFRESHED
            if change != UNCHANGED:
                changes.kind[tick] = change
                suspects.snapshot(alarm, blame, changes.snapshots[tick])


@compiled
def _switch(alarm: Record, policy: Record, ended: bool, time: int) -> int:
    if alarm.on and (ended or alarms.closes(alarm, policy)):
        alarm.on = alarm.run = 0
        return CLOSED
    if ended:
        alarm.run = 0
    elif not alarm.on and alarms.opens(alarm, policy):
        alarm.on, alarm.run, alarm.started_at = 1, 0, time
        alarm.events += 1
        return OPENED
    return UNCHANGED


@compiled
def _is_news(alarm: Record, change: int, suspect: int) -> bool:
    """Subscribers hear of a higher severity at once, and of a new suspect ever more rarely."""
    severity = suspects.severity(alarm.peak)
    due = alarm.age >= max(2 * alarm.told_age, SOONEST_UPDATE)
    if (
        change == OPENED
        or severity > alarm.told_severity
        or (due and suspect != alarm.told_suspect)
    ):
        alarm.told_age, alarm.told_severity, alarm.told_suspect = alarm.age, severity, suspect
        return True
    return False


@compiled
def _clear(flat: F32 | F64) -> None:
    for index in range(len(flat)):
        flat[index] = 0
