"""One tick against each reference of its stream, and what the references then learn from it."""

from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, Flags, Record
from tickwatch.detection import parameters, references, scores
from tickwatch.detection.actuators import Actuators
from tickwatch.detection.compiled import compiled, copy_rows
from tickwatch.detection.drift import blocks
from tickwatch.detection.references import REFERENCES, TRAINED
from tickwatch.detection.scores import Scoring, Scratch
from tickwatch.detection.state import Stream


class Model(NamedTuple):
    """What a bundle knows of normal running, beyond its graph."""

    scoring: Scoring
    actuators: Actuators
    window_length: int


class Tick(NamedTuple):
    """One row of `windows.Admitted`, with what the graph said of it."""

    time: int
    values: F64  # [S]
    scaled: F32  # [S]
    present: Flags  # [S]
    uncertainty: F32  # [S]
    first: bool
    jumps: int
    may_be_glitch: bool
    jump_lasted: bool
    expected: F32  # [V, M]
    deviation: F32  # [V, M]


class Workspace(NamedTuple):
    """What `weigh` finds for each reference, and working arrays as in `scores.Scratch`."""

    score: F64  # [REFERENCES]
    instant_score: F64  # [REFERENCES]: of this tick alone, with nothing remembered
    residuals: F32  # [REFERENCES, V, M]
    instant: F32  # [REFERENCES, V, M]
    evidence: F32  # [REFERENCES, M]
    best: F32  # [V, M]: the residuals from the references so far that fit best
    slack: F32
    taken: F32
    largest: F32

    @classmethod
    def of(cls, scoring: Scoring) -> Self:
        views, _, watched = scoring.limits.shape
        return cls(
            score=np.zeros(REFERENCES),
            instant_score=np.zeros(REFERENCES),
            residuals=np.zeros((REFERENCES, views, watched), np.float32),
            instant=np.zeros((REFERENCES, views, watched), np.float32),
            evidence=np.zeros((REFERENCES, watched), np.float32),
            best=np.zeros((views, watched), np.float32),
            slack=np.zeros((views, watched), np.float32),
            taken=np.zeros(watched, np.float32),
            largest=np.zeros(watched, np.float32),
        )


@compiled
def scratch_of(space: Workspace, reference: int) -> Scratch:
    return Scratch(
        slack=space.slack,
        residuals=space.residuals[reference],
        instant=space.instant[reference],
        evidence=space.evidence[reference],
        taken=space.taken,
        largest=space.largest,
    )


@compiled
def weigh(
    model: Model, stream: Stream, tick: Tick, space: Workspace, last: int, trusted: bool
) -> None:
    """Score the tick against each reference up to `last`, together with those before it.

    A reference without a standing anomaly is scored alone, to show whether that has ended.
    """
    scoring = model.scoring
    standing = stream.overview.standing
    scores.widen_limits(scoring, tick.uncertainty, space.slack)
    for reference in range(last + 1):
        memory = stream.memory[reference]
        scratch = scratch_of(space, reference)
        references.measure(memory, tick.deviation, scratch.residuals)
        if reference == TRAINED:
            recent = stream.memory[standing + 1]
            references.begin_choice(scoring, memory, recent, scratch.residuals, space.best)
        else:
            references.choose(scoring, memory, scratch.residuals, space.best)
            if reference > standing:
                copy_rows(space.best, scratch.residuals)

        settling = stream.alarms[max(reference - 1, standing)].settling > 0
        if reference == TRAINED and standing:  # a step says little of how a distance moves
            settling = True
        scores.weigh_evidence(
            scoring, memory, tick.present, scratch, settling=settling, trusted=trusted
        )
        pooled = scores.pool(scoring, scratch)
        space.score[reference] = scores.score(pooled, scoring.spans)
        space.instant_score[reference] = scores.instant_score(pooled, scoring.spans)


@compiled
def follow(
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
def add_to_block(model: Model, stream: Stream, tick: Tick, space: Workspace) -> None:
    """Record the tick for drift, and ask for a review if that completes a block worth one."""
    overview = stream.overview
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

    if block.ticks >= parameters.BLOCK_TICKS:
        has_drifted = block.score >= parameters.DRIFT_THRESHOLD_SHARE * overview.threshold
        may_have_begun = has_drifted or _has_learned_much(model.scoring, stream)
        overview.review = may_have_begun or overview.drifts > 0 or overview.standing > 0
        blocks.complete(stream.blocks, stream.means)


@compiled
def _has_learned_much(scoring: Scoring, stream: Stream) -> bool:
    """One sensor's drift may be plain, and yet be lost in the score among many sound ones."""
    trained = stream.memory[TRAINED]
    recent = stream.memory[stream.overview.standing + 1]
    for view in range(len(recent)):
        for sensor in range(recent.shape[2]):
            learned = recent[view, scores.BASELINE, sensor] - trained[view, scores.BASELINE, sensor]
            limit = parameters.PLAIN_LIMITS * scoring.limits[view, scores.SLOW_MEAN, sensor]
            if abs(learned) > limit and not scoring.lingers[view]:
                return True
    return False
