"""One scored tick of one stream: its score, its suspects, and what it does to the alarms."""

import math

from tickwatch.arrays import Record
from tickwatch.detection import (
    actuators,
    alarms,
    announcing,
    learning,
    parameters,
    references,
    scores,
    suspects,
    thresholds,
    weighing,
)
from tickwatch.detection.actuators import Actuators
from tickwatch.detection.alarms import Held, Moment
from tickwatch.detection.announcing import News
from tickwatch.detection.compiled import compiled
from tickwatch.detection.policy import is_running
from tickwatch.detection.references import TRAINED
from tickwatch.detection.state import Stream
from tickwatch.detection.weighing import Model, Tick, Workspace, nearest_combination


@compiled
def assess(model: Model, stream: Stream, policy: Record, tick: Tick, space: Workspace) -> Held:
    """Leave the tick's score and threshold in the overview, and any news with its layer's alarm.

    Gives the reason, if any, for which a score over the threshold opened no event.
    """
    overview = stream.overview
    _follow_running_condition(model, overview, policy, tick)
    trusted = not tick.may_be_glitch and overview.stopped == 0

    # With the trained reference alone, no second anomaly is looked for under the first.
    top = overview.taken if policy.recent else max(overview.taken - 1, overview.standing)
    _prepare_memory(stream, tick, top + 1)
    weighing.weigh(model, stream, tick, space, _reference_of(policy, top), trusted=trusted)
    overview.threshold = thresholds.threshold(stream.lookback, policy)

    _count_gone(model, stream, tick)
    held = Held.NOTHING
    for layer in range(top, overview.standing - 1, -1):
        _set_threshold(stream, policy, layer)
        held = _assess_layer(model, stream, policy, tick, space, layer)
    overview.score = stream.alarms[overview.standing].score
    if overview.score > overview.threshold and not stream.alarms[overview.standing].over:
        held = Held.SETTLING

    if trusted:
        for layer in range(overview.standing):
            _watch_standing(model, stream, policy, tick, space, layer)
        learning.learn(model, stream, policy, tick, space)
    return held


@compiled
def _reference_of(policy: Record, layer: int) -> int:
    """The one that a layer is judged against."""
    return layer + 1 if policy.recent or layer > 0 else TRAINED


@compiled
def _follow_running_condition(model: Model, overview: Record, policy: Record, tick: Tick) -> None:
    """A machine counts as stopped until its last tick at rest has left the window."""
    was_running = overview.stopped < model.window_length
    if is_running(policy, tick.values, tick.present, if_unknown=was_running):
        overview.stopped = max(overview.stopped - 1, 0)
    else:
        overview.stopped = model.window_length


@compiled
def _prepare_memory(stream: Stream, tick: Tick, last: int) -> None:
    """Start afresh after a gap or a stop. Otherwise take in a tick that proved no glitch."""
    overview = stream.overview
    if overview.stopped > 0 or (tick.first and not overview.alarm):
        for reference in range(overview.standing + 1, last + 1):
            _forget_statistics(stream, reference)
            stream.alarms[reference - 1].progress = 0
            stream.alarms[reference - 1].intensity = 0
    elif tick.jump_lasted:
        for reference in range(last + 1):
            scores.catch_up(stream.memory[reference], tick.present)


@compiled
def _forget_statistics(stream: Stream, reference: int) -> None:
    """The trained reference has seen all that the recent one has, so it forgets with it."""
    scores.forget_statistics(stream.memory[reference])
    if reference <= stream.overview.standing + 1:
        scores.forget_statistics(stream.memory[TRAINED])


@compiled
def _count_gone(model: Model, stream: Stream, tick: Tick) -> None:
    """Count for how long each anomaly's step has been undone. A stray tick halves the count."""
    overview = stream.overview
    newest = stream.memory[overview.taken + 1]
    for layer in range(overview.taken):
        alarm = stream.alarms[layer]
        has_step = layer < max(overview.taken - 1, overview.standing) and not alarm.adopting
        is_undone = has_step and references.is_undone(
            model.scoring, newest, stream.steps[layer], tick.deviation, tick.present
        )
        alarm.gone = alarm.gone + 1 if is_undone else alarm.gone // 2


@compiled
def _is_gone(alarm: Record, policy: Record) -> bool:
    """For an anomaly whose score cannot say so, since a newer one keeps that up."""
    return bool(alarm.gone >= max(policy.off_delay + policy.merge, alarm.hold))


@compiled
def _set_threshold(stream: Stream, policy: Record, layer: int) -> None:
    """It is higher against a reference that is still learning, and out of reach at first."""
    overview = stream.overview
    alarm = stream.alarms[layer]
    alarm.threshold = overview.threshold
    if layer > overview.standing or (layer > 0 and stream.alarms[layer - 1].adopting):
        alarm.threshold *= parameters.NEW_FAULT_FACTOR
    if layer == 0 or alarms.is_taken(alarm):
        return
    if not references.is_mature(stream.references[layer + 1]):
        alarm.threshold = math.inf
    if alarm.waiting or learning.is_any_going(stream, policy):  # an anomaly's end is no new fault
        alarm.threshold = math.inf
        alarm.waiting = max(alarm.waiting - 1, 0)
        _forget_statistics(stream, layer + 1)
    else:
        alarm.waited = max(alarm.waited - 1, 0)


@compiled
def _assess_layer(
    model: Model, stream: Stream, policy: Record, tick: Tick, space: Workspace, layer: int
) -> Held:
    overview = stream.overview
    alarm = stream.alarms[layer]
    reference = _reference_of(policy, layer)
    was_on = alarm.on
    was_taken = alarms.is_taken(alarm)

    alarm.score = space.score[reference]
    instant = space.instant_score[reference]
    nearest = nearest_combination(model, stream.references[reference], policy, tick)
    if nearest != actuators.KNOWN:
        alarm.score = max(alarm.score, parameters.UNKNOWN_COMBINATION_FACTOR * overview.threshold)
        instant = max(instant, 1.0)  # so that this tick is not taken for the end of the fault

    alarm.settling = max(alarm.settling - 1, 0)
    trusted = not tick.may_be_glitch and overview.stopped == 0
    fault_ended = trusted and alarms.fault_has_ended(alarm, policy, instant)
    if fault_ended:  # forget it, and wait for it to leave the window
        _forget_statistics(stream, layer + 1)
        alarm.settling = model.window_length

    overshadowed = was_taken and _is_overshadowed(stream.alarms[layer + 1])
    if overshadowed:
        alarm.age += 1
    elif alarm.on or alarm.score > alarm.threshold:
        _blame(model, stream, policy, tick, space, layer, nearest)

    has_ended = fault_ended and not alarm.hold  # an intermittent fault may come back
    moment = Moment(
        stopped=overview.stopped > 0,
        excursion_ended=has_ended or _is_gone(alarm, policy),
        overshadowed=overshadowed,
        jumps=tick.jumps,
        may_be_glitch=tick.may_be_glitch,
    )
    held = alarms.decide(alarm, policy, stream.lookback, moment)
    if alarm.on and not was_on:
        thresholds.forget_run_up(stream.lookback, policy)
        if tick.jumps > 1:  # a large fault from its start, so that a short upset is seen to end
            alarm.intensity = max(alarm.intensity, min(instant, parameters.HIGHEST_INTENSITY))

    suspect = suspects.first(stream.blame[layer]) if alarm.on else suspects.NOBODY
    news = announcing.news_of(alarm, policy, suspect, was_on=was_on, was_taken=was_taken)
    if news == News.NONE and layer == overview.standing and _is_stale(stream, policy, tick.time):
        news = News.STANDS
    alarm.news = news.value
    return held


@compiled
def _is_overshadowed(newer: Record) -> bool:
    """Whether a newer fault is in the score, or still in its averages."""
    has_just_closed = newer.number > 0 and newer.since < parameters.SHADOW_TICKS
    return bool(newer.over or alarms.is_taken(newer) or has_just_closed)


@compiled
def _is_stale(stream: Stream, policy: Record, time: int) -> bool:
    """Whether the oldest anomaly that is not standing should be."""
    layer = stream.overview.standing
    alarm = stream.alarms[layer]
    if not policy.recent or not alarms.is_taken(alarm):
        return False
    is_learned = references.is_mature(stream.references[layer + 2])
    is_old = alarm.age >= policy.standing_ticks and time - alarm.started_at >= policy.standing_time
    return bool(is_learned and is_old and alarm.progress == 0)


@compiled
def _watch_standing(
    model: Model, stream: Stream, policy: Record, tick: Tick, space: Workspace, layer: int
) -> None:
    """It has ended once the plant fits the reference without it."""
    alarm = stream.alarms[layer]
    if alarm.adopting:
        if alarm.adopting > 1:
            alarm.adopting -= 1
        else:
            alarm.news = News.ADOPTED.value
        return
    alarm.score = space.score[layer + 1]
    alarm.threshold = stream.overview.threshold
    if nearest_combination(model, stream.references[layer + 1], policy, tick) != actuators.KNOWN:
        alarm.score = max(alarm.score, parameters.UNKNOWN_COMBINATION_FACTOR * alarm.threshold)
    if alarms.is_back(alarm, policy) or _is_gone(alarm, policy):
        alarm.news = News.CLOSED.value if alarm.on else News.RELEASED.value
        alarms.end(alarm)


@compiled
def _blame(
    model: Model,
    stream: Stream,
    policy: Record,
    tick: Tick,
    space: Workspace,
    layer: int,
    nearest: int,
) -> None:
    """Blame starts with the first tick over the threshold, before the event opens."""
    alarm = stream.alarms[layer]
    blame = stream.blame[layer]
    tallies = stream.tallies[layer]
    reference = _reference_of(policy, layer)
    scratch = weighing.scratch_of(space, reference)
    if not alarm.on and alarm.progress == 0:
        suspects.clear(blame, tallies)
        alarm.age = 0
        alarm.peak = 0
    suspects.note_worst(blame, scratch, tick.values, tick.expected, stream.memory[reference])
    suspects.tally(tallies, model.scoring, scratch, alarm.age)
    if nearest != actuators.KNOWN:
        _blame_actuators(model.actuators, stream, tick, layer, nearest)
    suspects.update_blame(blame, tallies, policy.ranking)
    alarm.age += 1
    alarm.peak = max(alarm.peak, alarm.score)


@compiled
def _blame_actuators(
    known: Actuators, stream: Stream, tick: Tick, layer: int, nearest: int
) -> None:
    for index in range(len(known.sensors)):
        if actuators.differs(known, nearest, index, tick.values, tick.present):
            sensor = known.sensors[index]
            suspects.tally_actuator(
                stream.blame[layer],
                stream.tallies[layer],
                sensor,
                observed=tick.values[sensor],
                expected=known.scaled[nearest, index],
                age=stream.alarms[layer].age,
            )
