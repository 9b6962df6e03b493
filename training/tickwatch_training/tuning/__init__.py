"""Learning from a false alarm: update the model, recalibrate, export, and pass the gate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tickwatch import AlarmSettings, Bundle
from tickwatch.arrays import F32
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.scores import INSTANT
from tickwatch.runtime import Graph
from tickwatch_training import kinds
from tickwatch_training.assembly import combinations
from tickwatch_training.assembly.calibration import limits_of
from tickwatch_training.fitting import Mistake
from tickwatch_training.tuning import modes
from tickwatch_training.tuning.episodes import Episode, lesson_of
from tickwatch_training.tuning.gate import Gate

__all__ = ["Episode", "Outcome", "tune"]

MOST_CONFIRMED = 32
"""How many of a stream's confirmed events the service protects."""
MOST_WIDENING = 2.0


@dataclass(frozen=True)
class Outcome:
    state: Literal["promoted", "rejected", "done"]
    reason: str
    bundle: Bundle | None = None
    """The tuned bundle, if it is promoted."""


def tune(
    bundle: Bundle,
    dismissed: Episode,
    confirmed: Sequence[Episode] = (),
    alarms: AlarmSettings | None = None,
) -> Outcome:
    """Teach a bundle that an episode was normal, if that costs none of what the gate protects."""
    current = Pipeline(bundle)
    lesson = lesson_of(dismissed, current)
    if not len(lesson.windows):
        return Outcome("rejected", "too few of the event's readings were kept to learn from")
    gate = Gate(current, dismissed, confirmed, alarms or bundle.manifest.alarms)
    if gate.is_quiet(current):
        return Outcome(
            "done", "the current version does not alarm on this episode from a fresh start"
        )

    graph, weights = _mended(bundle, lesson.windows, gate.sources)
    updated = Graph(graph)
    earlier = modes.Modes.of(bundle)
    states = lesson.values[:, bundle.manifest.actuators]
    arrays = dict(bundle.arrays) | {f"weights/{name}": array for name, array in weights.items()}
    arrays["combinations"] = combinations.extend(arrays["combinations"], states)
    arrays["limits"] = _recalibrated(bundle, current.graph, Graph(earlier.attached(graph)))
    provenance = bundle.manifest.provenance
    provenance = provenance.model_copy(update={"verdicts": provenance.verdicts + 1})
    manifest = bundle.manifest.model_copy(update={"provenance": provenance})

    objections = []
    for fit in modes.FITS:
        learned = earlier.extended(modes.learn(lesson, updated, arrays["limits"], manifest, fit))
        candidate = Bundle(
            manifest, learned.attached(graph), arrays | learned.arrays(), bundle.decoder
        )
        objection = gate.objection(Pipeline(candidate))
        if not objection:
            return Outcome("promoted", f"the episode is now quiet, and {gate.approval}", candidate)
        objections.append(objection)
    return Outcome("rejected", objections[0])


def _mended(bundle: Bundle, episode: F32, sources: list[int]) -> tuple[bytes, Mapping[str, F32]]:
    from tickwatch_training.preparation.graph import Preprocessor  # onnx is slow to import

    manifest = bundle.manifest
    preprocessor = Preprocessor.of(bundle)
    normal = np.concatenate(kinds.normal_windows(bundle))
    limits = bundle.arrays["limits"][:, INSTANT]
    if preprocessor:
        episode = preprocessor(episode)
        normal = preprocessor(normal)
        limits = limits / preprocessor.arrays["units"][: manifest.watched]
    names = manifest.names + [""] * (episode.shape[2] - len(manifest.names))  # for the indicators
    mistake = Mistake(
        weights=kinds.weights_of(bundle),
        settings=manifest.network,
        names=names,
        plant=manifest.plant,
        limits=limits,
        episode=episode,
        normal=normal,
        blamed=sources,
    )
    mended = kinds.mend(manifest.kind, mistake)
    if preprocessor:
        return preprocessor.around(mended.graph, mended.window), mended.weights
    return mended.graph, mended.weights


def _recalibrated(bundle: Bundle, before: Graph, after: Graph) -> F32:
    """The stored windows were trained on, so they cannot set a limit; but they show how far the
    update has moved it. No limit is narrowed."""
    batches = kinds.normal_windows(bundle)
    present = np.ones(batches[0][:, -1].shape, np.bool_)
    old = limits_of([(before(batch)[1], present) for batch in batches])
    new = limits_of([(after(batch)[1], present) for batch in batches])
    return np.asarray(bundle.arrays["limits"] * np.clip(new / old, 1, MOST_WIDENING), np.float32)
