"""Putting an explanation together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tickwatch.arrays import F32, F64, I64
from tickwatch.bundle import Bundle
from tickwatch.bundle.structure import Structure
from tickwatch.detection.clock import Status
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import Ticks, admit
from tickwatch.diagnosis import circumstances, localisation
from tickwatch.diagnosis.causes import causes
from tickwatch.diagnosis.departure import LEAD, UNNOTICED, departed
from tickwatch.diagnosis.drifts import drift_sentence
from tickwatch.diagnosis.findings import Explanation, Graph
from tickwatch.diagnosis.instrument import is_one_instrument
from tickwatch.diagnosis.rules import rules
from tickwatch.diagnosis.similar import similar
from tickwatch.diagnosis.wording import Wording
from tickwatch.times import parse_time

STUDIED = 128
"""The ticks from an event's start on which its rules rest."""
ONSET_TICKS = 12
"""And those for its cause, before the fault has spread."""
MOST_NORMAL = 1500
RULE_SUSPECTS = 5
RULE_SENSORS = 8
COMPARED = 300
"""The earlier events among which to look for similar ones."""


def study(pipeline: Pipeline, event: Mapping[str, Any], times: I64, values: F64) -> dict[str, Any]:
    """The parts that need the ticks around an anomaly. They are the slow ones."""
    manifest = pipeline.manifest
    before, during = _windows_around(pipeline, event, times, values)
    blame = {manifest.names.index(s["name"]): s["contribution"] for s in event["sensors"]}
    if not len(during) or not blame:
        return {}

    structure = Structure.of(pipeline.bundle.arrays)
    stored = pipeline.bundle.arrays["normal"].reshape(-1, len(manifest.sensors))
    history = stored[:: len(stored) // MOST_NORMAL + 1]
    before = before[:-UNNOTICED]
    normal = np.concatenate([history, before[:, -1]])
    onset = during[:ONSET_TICKS, -1]
    had_departed = len(before) > 0 and departed(pipeline, pipeline.graph(before)[1]).any()
    if had_departed:
        moved, step = _moved_to(before[:, -1], history, manifest.actuators)
        normal = np.concatenate([normal, moved])
        onset = onset - step

    suspects = list(blame)
    columns = _rule_columns(suspects, structure)
    sensors = [manifest.sensors[column] for column in columns]
    found, changes = rules(during[:, -1, columns], normal[:, columns], sensors, Wording(manifest))
    alone = is_one_instrument(
        pipeline, during[:ONSET_TICKS], suspects[0], before if had_departed else None
    )
    return {
        "looks_like": "instrument" if alone else "process",
        "rules": found,
        "changes": changes,
        "causes": causes(structure, manifest.names, onset, blame),
    }


def _moved_to(before: F32, history: F32, actuators: list[int]) -> tuple[F32, F32]:
    """The history at the levels of the ticks before an event, and each sensor's step to there."""
    step = before.mean(axis=0) - history.mean(axis=0)
    step[actuators] = 0  # there is nothing between their states
    moved = history + step
    moved[:, actuators] = before[-1, actuators]
    return moved, step


def _windows_around(
    pipeline: Pipeline, event: Mapping[str, Any], times: I64, values: F64
) -> tuple[F32, F32]:
    """The scaled windows of the ticks before an event, and those of its first ticks."""
    manifest = pipeline.manifest
    started_at = parse_time(event["started_at"])
    start = int(times.searchsorted(started_at))
    end = start + STUDIED
    if event["ended_at"]:  # less the ticks that it took to see that it was over
        closed = int(times.searchsorted(parse_time(event["ended_at"])))
        end = min(end, max(closed - manifest.alarms.off_delay, start + 1))
    ticks = slice(max(start - LEAD - manifest.window, 0), end)
    state = pipeline.layout.unpack([pipeline.start()])
    admitted = admit(state, pipeline.preparation, Ticks.of(times[ticks], values[ticks]), 0)
    inside = admitted.times[admitted.status == Status.SCORED] >= started_at
    return admitted.windows[~inside], admitted.windows[inside]


def _rule_columns(suspects: list[int], structure: Structure) -> list[int]:
    """The sensors that a rule may name: the first suspects, then the neighbours of the first."""
    neighbours = [sensor for sensor in structure.neighbours[suspects[0]].tolist() if sensor >= 0]
    return list(dict.fromkeys(suspects[:RULE_SUSPECTS] + neighbours))[:RULE_SENSORS]


def explain(
    pipeline: Pipeline,
    event: Mapping[str, Any],
    tallies: F32 | None,
    studied: Mapping[str, Any],
    others: Sequence[Mapping[str, Any]] = (),
) -> Explanation:
    """`event` and `others` are as the API gives them, and `studied` is what `study` found."""
    manifest = pipeline.manifest
    structure = Structure.of(pipeline.bundle.arrays)
    parts: dict[str, Any] = {}
    if event["kind"] in ("missing", "frozen"):
        parts["looks_like"] = "instrument"
    if event["kind"] == "anomaly":
        parts["graph"] = graph_of(pipeline.bundle)
    if tallies is not None:
        parts["rankings"] = localisation.rankings(manifest, structure, tallies)
        parts["groups"] = localisation.groups(manifest, structure, tallies)
    earlier = circumstances.already_open(event, others)
    return Explanation(
        sentence=_sentence(event, Wording(manifest), tallies, earlier),
        already_open=[other["id"] for other in earlier],
        similar=similar(event, others),
        labels=manifest.plant.names,
        **parts,
        **studied,
    )


def _sentence(
    event: Mapping[str, Any],
    wording: Wording,
    tallies: F32 | None,
    earlier: Sequence[Mapping[str, Any]],
) -> str:
    if event["kind"] == "drift":
        return drift_sentence(event, wording)
    parts = [wording.sentence(event, tallies)]
    if event["kind"] == "anomaly":
        parts += [circumstances.opened_during(earlier, wording), circumstances.standing(event)]
    return " ".join(part for part in parts if part)


def graph_of(bundle: Bundle) -> Graph:
    names = bundle.manifest.names
    return Graph(
        sensors=names, edges=[(names[a], names[b]) for a, b in Structure.of(bundle.arrays).edges]
    )
