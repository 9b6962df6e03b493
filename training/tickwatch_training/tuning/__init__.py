"""Learning from a false alarm: update the model, recalibrate, export, and pass the gate."""

from collections.abc import Iterator, Mapping, Sequence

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
from tickwatch_training.tuning import boxes, modes
from tickwatch_training.tuning.episodes import Episode, Lesson, lesson_of
from tickwatch_training.tuning.gate import Gate
from tickwatch_training.tuning.outcomes import Outcome, summary

__all__ = ["Episode", "Outcome", "tune"]

MOST_CONFIRMED = 32
"""How many of a stream's confirmed events the service protects."""
MOST_WIDENING = 2.0
"""The largest factor by which one verdict widens a limit."""

IF_IT_LASTS = "if the plant will stay like this, call it the new normal"
IF_IT_RETURNS = "if it comes and goes, train again on history that includes it"
IF_WORTH_IT = "if it comes and goes and you can bear these losses, override the check"


def tune(
    bundle: Bundle,
    dismissed: Episode,
    confirmed: Sequence[Episode] = (),
    alarms: AlarmSettings | None = None,
    *,
    override: bool = False,
) -> Outcome:
    """Teach a bundle that an episode was normal, if that costs none of what the gate protects.

    With `override` it is taught whatever that costs, and the bundle's notes record the losses.
    """
    current = Pipeline(bundle)
    gate = Gate(current, dismissed, confirmed, alarms or bundle.manifest.alarms)
    lesson = lesson_of(dismissed, current, has_background=gate.has_background)
    if not len(lesson.windows):
        return _unlearnable("too few of the event's readings were kept to learn from")
    if gate.is_quiet(current):
        return Outcome(
            "done",
            "the current version does not alarm on this episode from a fresh start",
            next_step=IF_IT_LASTS,
        )

    tightest = None
    losses: tuple[str, ...] = ()
    for candidate in _quiet_candidates(current, lesson, gate):
        tightest = candidate.bundle
        losses = gate.losses(candidate)
        if not losses:
            reason = f"the episode is now quiet; {gate.approval(candidate)}"
            return Outcome("promoted", reason, tightest)
    if tightest is None:
        return _unlearnable("the model cannot learn this behaviour, so it would still alarm")
    if override:
        return _overridden(tightest, dismissed, losses)
    return Outcome(
        "rejected",
        f"if this were learned as harmless, {summary(losses)}",
        losses=losses,
        next_step=f"{IF_IT_LASTS}; {IF_WORTH_IT}",
        overridable=True,
    )


def _unlearnable(reason: str) -> Outcome:
    return Outcome("rejected", reason, next_step=f"{IF_IT_LASTS}; {IF_IT_RETURNS}")


def _overridden(tuned: Bundle, dismissed: Episode, losses: tuple[str, ...]) -> Outcome:
    provenance = tuned.manifest.provenance
    note = f"{dismissed.name} was learned as harmless by override, though {'; '.join(losses)}"
    noted = provenance.model_copy(update={"notes": [*provenance.notes, note]})
    reason = f"the episode is now quiet by override, though {summary(losses)}"
    return Outcome("promoted", reason, tuned.changed(provenance=noted), losses)


def _quiet_candidates(current: Pipeline, lesson: Lesson, gate: Gate) -> Iterator[Pipeline]:
    """Versions in which the episode is quiet, from the most generous to the tightest.

    Their modes cover all deviations only if no narrow ones will do.
    """
    bundle = current.bundle
    graph, weights = _mended(bundle, lesson.windows, gate.sources)
    earlier = modes.Modes.of(bundle)
    states = lesson.values[:, bundle.manifest.actuators]
    arrays = dict(bundle.arrays) | {f"weights/{name}": array for name, array in weights.items()}
    arrays["combinations"] = combinations.extend(arrays["combinations"], states)
    arrays["limits"] = _recalibrated(bundle, current.graph, Graph(earlier.attached(graph)))
    provenance = bundle.manifest.provenance
    provenance = provenance.model_copy(update={"verdicts": provenance.verdicts + 1})
    manifest = bundle.manifest.model_copy(update={"provenance": provenance})

    departures = boxes.Departures.of(lesson, Graph(graph), arrays["limits"], manifest)

    for narrow in (True, False):
        any_quiet = False
        for fit in boxes.FITS:
            learned = earlier.extended(boxes.enclose(departures, fit, narrow=narrow))
            candidate = Pipeline(
                Bundle(manifest, learned.attached(graph), arrays | learned.arrays(), bundle.decoder)
            )
            if gate.is_quiet(candidate):
                any_quiet = True
                yield candidate
        if any_quiet:
            return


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
