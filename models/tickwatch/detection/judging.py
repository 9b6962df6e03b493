"""After the graph: deviations become scores, alarms and changes to events."""

from typing import NamedTuple

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags, Record, Records
from tickwatch.detection import actuators, alarms, scores, suspects, thresholds
from tickwatch.detection.actuators import Actuators
from tickwatch.detection.clock import Status
from tickwatch.detection.compiled import compiled, entry_point
from tickwatch.detection.policy import is_running
from tickwatch.detection.scores import Scoring, Scratch
from tickwatch.detection.state import State
from tickwatch.detection.windows import Admitted, Ticks, copy_rows

UNCHANGED, OPENED, UPDATED, REFRESHED, CLOSED, STOPPED = range(6)
TOP = 3
SOONEST_UPDATE = 10
AFTERMATH = 24
"""An episode goes on for this many ticks after its event."""


class Results(NamedTuple):
    """One row for each tick."""

    times: I64
    status: I64
    score: F64  # NaN unless scored
    threshold: F64
    alarm: Flags
    held: I64  # an `alarms.Held`
    episode: I64  # the start of the event that the tick is in, or comes just after; or -1
    suspects: I64  # [T, TOP], -1 for none


class Changes(NamedTuple):
    kind: I64  # [T]
    snapshots: Records  # [T], filled in where there is a change
    tallies: F32  # [T, suspects.TALLIES, M], likewise


class Evidence(NamedTuple):
    values: F64  # [T, S]
    present: Flags  # [T, S]
    expected: F32  # [scored ticks, V, M]
    deviation: F32


def judge(
    state: State,
    scoring: Scoring,
    known: Actuators,
    policies: Records,
    ticks: Ticks,
    admitted: Admitted,
    outputs: tuple[F32, F32],
) -> tuple[Results, Changes]:
    count = len(ticks.times)
    results = Results(
        admitted.times,
        admitted.status,
        np.empty(count),
        np.empty(count),
        np.empty(count, np.bool_),
        np.zeros(count, np.int64),
        np.empty(count, np.int64),
        np.full((count, TOP), -1),
    )
    changes = Changes(
        np.zeros(count, np.int64),
        np.empty(count, suspects.SNAPSHOT),
        np.empty((count, *state.tallies.shape[1:]), np.float32),
    )
    evidence = Evidence(admitted.values, admitted.present, *outputs)
    scratch = Scratch.of(scoring)
    _judge(
        state, scoring, known, policies, ticks.bounds, admitted, evidence, scratch, results, changes
    )
    return results, changes


@entry_point
def _judge(
    state: State,
    scoring: Scoring,
    known: Actuators,
    policies: Records,
    bounds: I64,
    admitted: Admitted,
    evidence: Evidence,
    scratch: Scratch,
    results: Results,
    changes: Changes,
) -> None:
    row, length = 0, state.window.shape[1]
    for stream in range(len(state.clock)):
        alarm, trail, policy = state.alarm[stream], state.trail[stream], policies[stream]
        memory, blame = state.memory[stream], state.blame[stream]
        tallies = state.tallies[stream]
        last, first_row = bounds[stream + 1] - 1, row
        for tick in range(bounds[stream], last + 1):
            was_on = alarm.on
            results.score[tick] = results.threshold[tick] = np.nan
            if admitted.status[tick] == Status.SCORED.value:
                values, present = evidence.values[tick], evidence.present[tick]
                leaps = admitted.leaps[row]
                running = is_running(policy, values, present, alarm.stopped < length)
                alarm.stopped = max(alarm.stopped - 1, 0) if running else length
                if (admitted.first[row] and not alarm.on) or alarm.stopped:
                    scores.forget(memory, scores.BASELINE)
                    alarm.run = alarm.loudness = 0
                elif admitted.stood[row]:
                    scores.catch_up(memory, present)

                scores.widen(scoring, admitted.doubt[row], scratch)
                settling, trusted = alarm.settling > 0, leaps >= 0 and not alarm.stopped
                scores.weigh(
                    scoring, memory, evidence.deviation[row], present, settling, trusted, scratch
                )
                alarm.score, instant = scores.score(scores.pool(scoring, scratch), scoring.spans)
                alarm.threshold = thresholds.threshold(trail, policy)
                nearest = (
                    actuators.nearest_if_unknown(known, values, present) if policy.actuators else -1
                )
                if nearest >= 0:
                    alarm.score = max(alarm.score, actuators.EXCESS * alarm.threshold)
                    instant = max(instant, 1.0)

                alarm.settling -= settling
                ended = trusted and alarms.has_ended(alarm, policy, instant)
                if ended:
                    scores.forget(memory, scores.BASELINE)
                    alarm.settling = length
                if alarm.on or alarm.score > alarm.threshold:
                    if not alarm.on and alarm.run == 0:  # blame starts before the event opens
                        suspects.acquit(blame, tallies)
                        alarm.age = alarm.peak = 0
                    suspects.note_worst(blame, scratch, values, evidence.expected[row])
                    deviation, age = evidence.deviation[row], alarm.age
                    suspects.accuse(tallies, scoring, memory, deviation, scratch, age)
                    _blame_actuators(blame, tallies, known, nearest, values, present, age)
                    suspects.weigh(blame, tallies, policy.ranking)
                    alarm.age, alarm.peak = age + 1, max(alarm.peak, alarm.score)
                results.held[tick] = alarms.decide(alarm, policy, trail, ended, leaps).value
                if alarm.on and not was_on and leaps > 1:  # so that a short upset is seen to end
                    alarm.loudness = max(alarm.loudness, min(instant, alarms.LOUDEST))
                if trusted:
                    _learn(alarm, policy, trail, scoring, memory)
                results.score[tick], results.threshold[tick] = alarm.score, alarm.threshold
                row += 1

            change = UNCHANGED
            if alarm.on and not was_on:
                change, alarm.started_at = OPENED, admitted.times[tick]
                thresholds.forget_run_up(trail, policy)
            elif was_on and not alarm.on:
                change = STOPPED if alarm.stopped else CLOSED
            recent = alarm.events and (alarm.on or alarm.since < AFTERMATH)
            results.alarm[tick], results.episode[tick] = (
                alarm.on,
                alarm.started_at if recent else -1,
            )
            if alarm.on:
                suspects.rank(blame, results.suspects[tick])
                if _is_news(alarm, policy, change == OPENED, results.suspects[tick, 0]):
                    change = change or UPDATED
                elif tick == last and row > first_row:
                    change = REFRESHED
            if change != UNCHANGED:
                changes.kind[tick] = change
                suspects.snapshot(alarm, blame, changes.snapshots[tick])
                copy_rows(tallies, changes.tallies[tick])


@compiled
def _blame_actuators(
    blame: F64, tallies: F32, known: Actuators, nearest: int, values: F64, present: Flags, age: int
) -> None:
    for index in range(len(known.sensors) if nearest >= 0 else 0):
        if actuators.differs(known, nearest, index, values, present):
            sensor, usual = known.sensors[index], known.scaled[nearest, index]
            suspects.accuse_actuator(blame, tallies, sensor, values[sensor], usual, age)


@compiled
def _learn(alarm: Record, policy: Record, trail: Record, scoring: Scoring, memory: F32) -> None:
    """All that a stream learns by itself. It learns nothing in an alarm."""
    if alarm.on or alarm.dismissed:
        return
    thresholds.take_in(trail, policy, alarm.score)
    if policy.adaptive and not alarm.over:
        scores.follow_drift(scoring, memory)


@compiled
def _is_news(alarm: Record, policy: Record, opened: bool, suspect: int) -> bool:
    """Subscribers hear of a higher severity at once, and of a new suspect ever more rarely."""
    severity = max(suspects.severity(alarm, policy), 0 if opened else alarm.told_severity)
    due = alarm.age >= max(2 * alarm.told_age, SOONEST_UPDATE)
    if opened or severity > alarm.told_severity or (due and suspect != alarm.told_suspect):
        alarm.told_age, alarm.told_severity, alarm.told_suspect = alarm.age, severity, suspect
        return True
    return False
