"""One tick against each reference of its stream."""

from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, F64, Flags, Record
from tickwatch.detection import actuators, references, scores
from tickwatch.detection.actuators import Actuators
from tickwatch.detection.compiled import compiled, copy_rows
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
def nearest_combination(model: Model, reference: Record, policy: Record, tick: Tick) -> int:
    """As in `actuators`. One that the reference has learned is known too."""
    if not policy.actuators:
        return actuators.KNOWN
    nearest = actuators.nearest_if_unknown(model.actuators, tick.values, tick.present)
    if nearest == actuators.KNOWN:
        return nearest
    combination = actuators.fingerprint(model.actuators, tick.values, tick.present)
    return actuators.KNOWN if references.knows(reference, combination) else nearest
