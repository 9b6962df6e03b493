"""After the graph: each stream's ticks are assessed in turn, and become results."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, I64, Flags, Record, Records
from tickwatch.detection import parameters, suspects
from tickwatch.detection.assessing import assess
from tickwatch.detection.clock import Status
from tickwatch.detection.compiled import compiled, entry_point
from tickwatch.detection.drift.blocks import FILLING
from tickwatch.detection.state import State, Stream
from tickwatch.detection.weighing import Model, Tick, Workspace
from tickwatch.detection.windows import Admitted

NO_EPISODE = -1

_CURSOR = np.dtype(
    [
        ("stream", "<i8"),
        ("tick", "<i8"),  # counts all ticks
        ("row", "<i8"),  # and this only those that are scored
        ("assessed", "<i8"),  # whether this tick has been, and only its result is still to write
    ]
)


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
    episode: I64  # the start of the anomaly that the tick is in, or comes just after; or NO_EPISODE
    suspects: I64  # [T, suspects.TOP], with `suspects.NOBODY` for none
    event: I64  # the number of the newest open anomaly or drift, or 0
    event_started_at: I64
    event_is_drift: Flags

    @classmethod
    def blank(cls, admitted: Admitted) -> Self:
        count = len(admitted.times)
        return cls(
            times=admitted.times,
            status=admitted.status,
            score=np.full(count, np.nan),
            threshold=np.full(count, np.nan),
            alarm=np.empty(count, np.bool_),
            held=np.zeros(count, np.int64),
            episode=np.empty(count, np.int64),
            suspects=np.full((count, suspects.TOP), suspects.NOBODY),
            event=np.empty(count, np.int64),
            event_started_at=np.empty(count, np.int64),
            event_is_drift=np.empty(count, np.bool_),
        )


def judge(
    model: Model, state: State, policies: Records, evidence: Evidence, results: Results
) -> Iterator[tuple[int, int, int]]:
    """Fill in the results. At each tick with news, pause and give its stream, tick and row.

    The caller must act on the news before going on. News is rare, so that can be plain Python.
    """
    cursors = np.zeros(1, _CURSOR)
    space = Workspace.of(model.scoring)
    while _judge(model, state, policies, evidence, space, results, cursors):
        stream, tick, next_row, _ = cursors[0].item()
        yield stream, tick, next_row - 1


@entry_point
def _judge(
    model: Model,
    state: State,
    policies: Records,
    evidence: Evidence,
    space: Workspace,
    results: Results,
    cursors: Records,
) -> bool:
    """Go on from the cursor, and say whether it stopped for news."""
    at = cursors[0]
    while at.stream < len(policies):
        index = at.stream
        stream = Stream(  # numba cannot compile a function that returns this
            overview=state.overview[index],
            alarms=state.alarms[index],
            references=state.references[index],
            memory=state.memory[index],
            lookback=state.lookback[index],
            blocks=state.blocks[index],
            means=state.means[index],
            past=state.past[index],
            drifting=state.drifting[index],
            steps=state.steps[index],
            blame=state.blame[index],
            tallies=state.tallies[index],
        )
        while at.tick < evidence.bounds[index + 1]:
            if results.status[at.tick] == Status.SCORED.value and not at.assessed:
                stream.overview.aftermath = max(stream.overview.aftermath - 1, 0)
                tick = _tick(evidence, at.tick, at.row)
                held = assess(model, stream, policies[index], tick, space)
                _write_score(results, at.tick, stream.overview, held.value)
                at.row += 1
                at.assessed = True
                if _has_news(stream):
                    return True
            _write_events(results, at.tick, stream)
            at.assessed = False
            at.tick += 1
        at.stream += 1
    return False


@compiled
def _tick(evidence: Evidence, tick: int, row: int) -> Tick:
    admitted = evidence.admitted
    return Tick(
        time=admitted.times[tick],
        values=admitted.values[tick],
        scaled=admitted.windows[row, -1],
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
def _has_news(stream: Stream) -> bool:
    for layer in range(stream.overview.taken + 1):
        if stream.alarms[layer].news:
            return True
    return bool(stream.blocks[FILLING].ticks >= parameters.BLOCK_TICKS)


@compiled
def _write_score(results: Results, tick: int, overview: Record, held: int) -> None:
    results.score[tick] = overview.score
    results.threshold[tick] = overview.threshold
    results.held[tick] = held


@compiled
def _write_events(results: Results, tick: int, stream: Stream) -> None:
    overview = stream.overview
    results.alarm[tick] = overview.alarm
    results.event[tick] = overview.newest
    results.event_started_at[tick] = overview.newest_started_at
    results.event_is_drift[tick] = overview.newest_is_drift
    if overview.alarm:
        suspects.rank(stream.blame[overview.alarming_layer], results.suspects[tick])
        if not overview.aftermath:
            overview.episode = stream.alarms[overview.alarming_layer].started_at
    in_episode = overview.alarm or overview.aftermath
    results.episode[tick] = overview.episode if in_episode else NO_EPISODE
