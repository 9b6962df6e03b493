"""One scored tick of one stream: its score, its suspects, and what it does to the alarm."""

from typing import NamedTuple

from tickwatch.arrays import F32, F64, Flags, Record
from tickwatch.detection import actuators, alarms, parameters, scores, suspects, thresholds
from tickwatch.detection.actuators import Actuators
from tickwatch.detection.compiled import compiled
from tickwatch.detection.policy import is_running
from tickwatch.detection.scores import Scoring, Scratch


class Model(NamedTuple):
    """What a bundle knows of normal running, beyond its graph."""

    scoring: Scoring
    actuators: Actuators
    window_length: int


class Stream(NamedTuple):
    """One stream's policy, and its part of `state.State`. Writing here changes that state."""

    policy: Record  # its fields are those of `policy.POLICY`
    alarm: Record  # of `alarms.ALARM`
    lookback: Record  # of `thresholds.LOOKBACK`
    memory: F32  # [V, scores.MEMORIES, M]
    blame: F64  # [suspects.ROWS, M]
    tallies: F32  # [suspects.TALLIES, M]


class Tick(NamedTuple):
    """One row of `windows.Admitted`, with what the graph said of it."""

    values: F64  # [S]
    present: Flags  # [S]
    uncertainty: F32  # [S]
    first: bool
    jumps: int
    may_be_glitch: bool
    jump_lasted: bool
    expected: F32  # [V, M]
    deviation: F32  # [V, M]


@compiled
def assess(model: Model, stream: Stream, tick: Tick, scratch: Scratch) -> alarms.Held:
    """Leave the tick's score and threshold in `stream.alarm`, and switch that on or off.

    Gives the reason, if any, for which a score over the threshold opened no event.
    """
    alarm = stream.alarm
    _follow_running_condition(model, stream, tick)
    _prepare_memory(stream, tick)
    trusted = not tick.may_be_glitch and alarm.stopped == 0

    # The instant score is that of this tick alone, with nothing remembered of earlier ones.
    alarm.score, instant = _scores(model, stream, tick, scratch, trusted=trusted)
    alarm.threshold = thresholds.threshold(stream.lookback, stream.policy)

    nearest = _nearest_combination(model, stream, tick)
    combination_is_unknown = nearest != actuators.KNOWN
    if combination_is_unknown:
        alarm.score = max(alarm.score, parameters.UNKNOWN_COMBINATION_FACTOR * alarm.threshold)
        instant = max(instant, 1.0)  # so that this tick is not taken for the end of the fault

    fault_ended = _notice_end_of_fault(model, stream, instant, trusted=trusted)
    if alarm.on or alarm.score > alarm.threshold:
        _blame(model, stream, tick, scratch, nearest)
    held = _switch_alarm(stream, tick, instant, fault_ended=fault_ended)
    if trusted:
        _learn(model, stream)
    return held


@compiled
def _follow_running_condition(model: Model, stream: Stream, tick: Tick) -> None:
    """A machine counts as stopped until its last tick at rest has left the window."""
    alarm = stream.alarm
    was_running = alarm.stopped < model.window_length
    if is_running(stream.policy, tick.values, tick.present, if_unknown=was_running):
        alarm.stopped = max(alarm.stopped - 1, 0)
    else:
        alarm.stopped = model.window_length


@compiled
def _prepare_memory(stream: Stream, tick: Tick) -> None:
    """Start afresh after a gap or a stop. Otherwise take in a tick that proved no glitch."""
    alarm = stream.alarm
    if alarm.stopped > 0 or (tick.first and not alarm.on):
        scores.forget_statistics(stream.memory)
        alarm.progress = 0
        alarm.intensity = 0
    elif tick.jump_lasted:
        scores.catch_up(stream.memory, tick.present)


@compiled
def _scores(
    model: Model, stream: Stream, tick: Tick, scratch: Scratch, trusted: bool
) -> tuple[float, float]:
    """The score and the instant score. Each sensor's evidence is left in `scratch`."""
    scores.widen_limits(model.scoring, tick.uncertainty, scratch)
    scores.weigh_evidence(
        model.scoring,
        stream.memory,
        tick.deviation,
        tick.present,
        scratch,
        settling=stream.alarm.settling > 0,
        trusted=trusted,
    )
    pooled = scores.pool(model.scoring, scratch)
    spans = model.scoring.spans
    return scores.score(pooled, spans), scores.instant_score(pooled, spans)


@compiled
def _nearest_combination(model: Model, stream: Stream, tick: Tick) -> int:
    if not stream.policy.actuators:
        return actuators.KNOWN
    return actuators.nearest_if_unknown(model.actuators, tick.values, tick.present)


@compiled
def _notice_end_of_fault(model: Model, stream: Stream, instant: float, trusted: bool) -> bool:
    """If it has ended, forget it, and wait for it to leave the window."""
    alarm = stream.alarm
    alarm.settling = max(alarm.settling - 1, 0)
    if not trusted or not alarms.fault_has_ended(alarm, stream.policy, instant):
        return False
    scores.forget_statistics(stream.memory)
    alarm.settling = model.window_length
    return True


@compiled
def _blame(model: Model, stream: Stream, tick: Tick, scratch: Scratch, nearest: int) -> None:
    """Blame starts with the first tick over the threshold, before the event opens."""
    alarm = stream.alarm
    if not alarm.on and alarm.progress == 0:
        suspects.clear(stream.blame, stream.tallies)
        alarm.age = 0
        alarm.peak = 0
    suspects.note_worst(stream.blame, scratch, tick.values, tick.expected)
    suspects.tally(stream.tallies, model.scoring, stream.memory, tick.deviation, scratch, alarm.age)
    if nearest != actuators.KNOWN:
        _blame_actuators(model.actuators, stream, tick, nearest)
    suspects.update_blame(stream.blame, stream.tallies, stream.policy.ranking)
    alarm.age += 1
    alarm.peak = max(alarm.peak, alarm.score)


@compiled
def _blame_actuators(known: Actuators, stream: Stream, tick: Tick, nearest: int) -> None:
    for index in range(len(known.sensors)):
        if actuators.differs(known, nearest, index, tick.values, tick.present):
            sensor = known.sensors[index]
            suspects.tally_actuator(
                stream.blame,
                stream.tallies,
                sensor,
                observed=tick.values[sensor],
                expected=known.scaled[nearest, index],
                age=stream.alarm.age,
            )


@compiled
def _switch_alarm(stream: Stream, tick: Tick, instant: float, fault_ended: bool) -> alarms.Held:
    alarm = stream.alarm
    was_on = alarm.on
    held = alarms.decide(
        alarm,
        stream.policy,
        stream.lookback,
        tick.jumps,
        may_be_glitch=tick.may_be_glitch,
        fault_ended=fault_ended,
    )
    if alarm.on and not was_on:
        thresholds.forget_run_up(stream.lookback, stream.policy)
        if tick.jumps > 1:  # a large fault from its start, so that a short upset is seen to end
            alarm.intensity = max(alarm.intensity, min(instant, parameters.HIGHEST_INTENSITY))
    return held


@compiled
def _learn(model: Model, stream: Stream) -> None:
    """All that a stream learns by itself. It learns nothing in an alarm."""
    alarm = stream.alarm
    if alarm.on or alarm.dismissed_peak > 0:
        return
    thresholds.take_in(stream.lookback, stream.policy, alarm.score)
    if stream.policy.adaptive and not alarm.over:
        scores.move_baseline(model.scoring, stream.memory)
