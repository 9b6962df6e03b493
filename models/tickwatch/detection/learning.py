"""All that a stream learns by itself from a tick that has been assessed."""

import numpy as np

from tickwatch.arrays import Record
from tickwatch.detection import actuators, alarms, parameters, references, scores, thresholds
from tickwatch.detection.compiled import compiled
from tickwatch.detection.drift import blocks
from tickwatch.detection.references import TRAINED
from tickwatch.detection.state import Stream
from tickwatch.detection.weighing import Model, Tick, Workspace, nearest_combination


@compiled
def learn(model: Model, stream: Stream, policy: Record, tick: Tick, space: Workspace) -> None:
    """In an alarm, only the newest anomaly's own reference learns."""
    overview = stream.overview
    watching = stream.alarms[overview.taken]
    newest = overview.taken + 1
    if alarms.is_taken(watching) or watching.waiting or is_any_going(stream, policy):
        return
    if policy.recent or overview.taken:
        if not policy.recent:  # it may not have been weighed
            references.measure(stream.memory[newest], tick.deviation, space.residuals[newest])
        _follow(model, stream, policy, tick, space, newest)
        _learn_combination(model, stream.references[newest], policy, tick)

    alarm = stream.alarms[overview.standing]
    if alarms.is_taken(alarm):
        return
    thresholds.take_in(stream.lookback, policy, alarm.score)
    is_steady = _is_steady(stream)
    if policy.adaptive and not alarm.over:
        scores.adapt(model.scoring, stream.memory[overview.standing + 1])
        if is_steady:
            scores.adapt(model.scoring, stream.memory[TRAINED])
    _follow_standing(model, stream)
    if is_steady and (policy.recent or overview.drifts):
        _add_to_block(stream, tick, space)


@compiled
def is_any_going(stream: Stream, policy: Record) -> bool:
    """Whether an anomaly is about to close, and its step to be taken out of the references."""
    for layer in range(stream.overview.taken):
        if parameters.GOING_TICKS <= stream.alarms[layer].gone <= policy.off_delay + policy.merge:
            return True
    return False


@compiled
def _is_steady(stream: Stream) -> bool:
    """Whether no step of the trained reference is about to be made or undone."""
    for layer in range(stream.overview.standing):
        if stream.alarms[layer].adopting or stream.alarms[layer].progress > 0:
            return False
    return True


@compiled
def _follow(
    model: Model, stream: Stream, policy: Record, tick: Tick, space: Workspace, index: int
) -> None:
    """Let one reference learn from the tick."""
    scoring = model.scoring
    reference = stream.references[index]
    memory = stream.memory[index]
    pace = references.pace_of(reference, policy)
    errors = space.slack  # scoring has finished with it
    for view in range(len(errors)):
        for sensor in range(errors.shape[1]):
            errors[view, sensor] = tick.scaled[sensor] - tick.expected[view, sensor]
    references.follow_levels(scoring, memory, tick.deviation, errors, tick.present, pace)

    residuals = space.residuals[index]
    if not references.is_mature(reference):  # it has just moved too far for the old ones to count
        references.measure(memory, tick.deviation, residuals)
    references.follow_spread(scoring, memory, residuals, tick.present, pace)
    reference.age += 1


@compiled
def _learn_combination(model: Model, reference: Record, policy: Record, tick: Tick) -> None:
    """A young reference takes the actuators' states as part of its anomaly."""
    if references.is_mature(reference):
        return
    if nearest_combination(model, reference, policy, tick) != actuators.KNOWN:
        combination = actuators.fingerprint(model.actuators, tick.values, tick.present)
        references.learn_combination(reference, combination)


@compiled
def _follow_standing(model: Model, stream: Stream) -> None:
    for layer in range(stream.overview.standing - 1, -1, -1):
        if not stream.alarms[layer].adopting:
            without = stream.memory[layer + 1]
            with_it = stream.memory[layer + 2]
            references.keep_pace(model.scoring, without, with_it, stream.steps[layer])


@compiled
def _add_to_block(stream: Stream, tick: Tick, space: Workspace) -> None:
    """Record the tick, for drift."""
    block = stream.blocks[blocks.FILLING]
    means = stream.means[blocks.FILLING]
    weight = blocks.count_tick(block, tick.time, space.score[TRAINED])

    blocks.average(means[blocks.LEVEL], tick.scaled, tick.present, weight)
    values = space.taken
    for sensor in range(len(values)):
        values[sensor] = np.sqrt(tick.uncertainty[sensor])
    blocks.average(means[blocks.UNCERTAINTY], values, tick.present, weight)
    for sensor in range(len(values)):
        values[sensor] = np.sqrt(space.evidence[TRAINED, sensor])
    blocks.average(means[blocks.EVIDENCE], values, tick.present, weight)
    for view in range(len(tick.deviation)):
        baseline = stream.memory[TRAINED, view, scores.BASELINE]
        for sensor in range(len(values)):
            values[sensor] = tick.deviation[view, sensor] - baseline[sensor]
        blocks.average(means[blocks.DEVIATIONS + view], values, tick.present, weight)
