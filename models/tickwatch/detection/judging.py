"""After the graph: each stream's ticks are assessed in turn, and become results and changes."""

from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags, Records
from tickwatch.detection import announcing, parameters, suspects
from tickwatch.detection.alarms import Held
from tickwatch.detection.announcing import REFRESHED, UNCHANGED, Changes
from tickwatch.detection.assessing import Model, Stream, Tick, assess
from tickwatch.detection.clock import Status
from tickwatch.detection.compiled import compiled, entry_point
from tickwatch.detection.scores import Scratch
from tickwatch.detection.state import State
from tickwatch.detection.windows import Admitted

NO_EPISODE = -1


class Evidence(NamedTuple):
    """Admitted ticks, with what the graph said of those that are scored."""

    bounds: I64  # [N + 1], as in `windows.Ticks`
    admitted: Admitted
    expected: F32  # [R, V, M]
    deviation: F32


class Results(NamedTuple):
    """One row for each tick."""

    times: I64
    status: I64
    score: F64  # NaN unless scored
    threshold: F64
    alarm: Flags
    held: I64  # an `alarms.Held`
    episode: I64  # the start of the event that the tick is in, or comes just after; or NO_EPISODE
    suspects: I64  # [T, suspects.TOP], with `suspects.NOBODY` for none

    @classmethod
    def blank(cls, admitted: Admitted) -> Self:
        count = len(admitted.times)
        return cls(
            times=admitted.times,
            status=admitted.status,
            score=np.empty(count),
            threshold=np.empty(count),
            alarm=np.empty(count, np.bool_),
            held=np.zeros(count, np.int64),
            episode=np.empty(count, np.int64),
            suspects=np.full((count, suspects.TOP), suspects.NOBODY),
        )


def judge(
    model: Model, state: State, policies: Records, evidence: Evidence
) -> tuple[Results, Changes]:
    results = Results.blank(evidence.admitted)
    changes = Changes.none(len(results.times), watched=state.tallies.shape[2])
    _judge(model, state, policies, evidence, Scratch.of(model.scoring), (results, changes))
    return results, changes


@entry_point
def _judge(
    model: Model,
    state: State,
    policies: Records,
    evidence: Evidence,
    scratch: Scratch,
    out: tuple[Results, Changes],
) -> None:
    results, changes = out
    row = 0  # `tick` counts all ticks, and `row` only those that are scored
    for index in range(len(state.clock)):
        stream = Stream(
            policy=policies[index],
            alarm=state.alarm[index],
            lookback=state.lookback[index],
            memory=state.memory[index],
            blame=state.blame[index],
            tallies=state.tallies[index],
        )
        alarm = stream.alarm
        first_row = row
        end = evidence.bounds[index + 1]
        for tick in range(evidence.bounds[index], end):
            was_on = alarm.on
            if results.status[tick] == Status.SCORED.value:
                held = assess(model, stream, _tick(evidence, tick, row), scratch)
                _write_score(results, tick, alarm.score, alarm.threshold, held.value)
                row += 1
            else:
                _write_score(results, tick, np.nan, np.nan, Held.NOTHING.value)

            if alarm.on and not was_on:
                alarm.started_at = results.times[tick]
            _write_alarm(results, tick, stream)

            first_suspect = results.suspects[tick, 0]
            change = announcing.change_of(alarm, stream.policy, first_suspect, was_on=was_on)
            scored_any = row > first_row
            is_last = tick == end - 1
            if change == UNCHANGED and alarm.on and is_last and scored_any:
                change = REFRESHED  # no news, but the stored event must be up to date
            if change != UNCHANGED:
                announcing.record(changes, tick, change, alarm, stream.blame, stream.tallies)


@compiled
def _tick(evidence: Evidence, tick: int, row: int) -> Tick:
    admitted = evidence.admitted
    return Tick(
        values=admitted.values[tick],
        present=admitted.present[tick],
        uncertainty=admitted.uncertainty[row],
        first=admitted.first[row],
        jumps=admitted.jumps[row],
        may_be_glitch=admitted.may_be_glitch[row],
        jump_lasted=admitted.jump_lasted[row],
        expected=evidence.expected[row],
        deviation=evidence.deviation[row],
    )


@compiled
def _write_score(results: Results, tick: int, score: float, threshold: float, held: int) -> None:
    results.score[tick] = score
    results.threshold[tick] = threshold
    results.held[tick] = held


@compiled
def _write_alarm(results: Results, tick: int, stream: Stream) -> None:
    alarm = stream.alarm
    results.alarm[tick] = alarm.on
    in_episode = alarm.events > 0 and (alarm.on or alarm.since < parameters.AFTERMATH_TICKS)
    results.episode[tick] = alarm.started_at if in_episode else NO_EPISODE
    if alarm.on:
        suspects.rank(stream.blame, results.suspects[tick])
