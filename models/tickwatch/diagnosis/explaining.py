"""Putting an explanation together."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tickwatch.arrays import F32, F64, I64
from tickwatch.bundle import Bundle
from tickwatch.bundle.structure import Structure
from tickwatch.detection.clock import Status
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import Ticks, admit
from tickwatch.diagnosis import localisation
from tickwatch.diagnosis.causes import causes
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
LEAD, UNNOTICED = 48, 8
"""The ticks before an event that stand for normal, and the last of them, which may not."""
MOST_NORMAL = 1500
RULE_SENSORS = 8
COMPARED = 300
"""The earlier events among which to look for similar ones."""


def study(pipeline: Pipeline, event: Mapping[str, Any], times: I64, values: F64) -> dict[str, Any]:
    """The parts that need the ticks around an anomaly. They are the slow ones."""
    manifest, start = pipeline.manifest, int(times.searchsorted(parse_time(event["started_at"])))
    end = start + STUDIED
    if event["ended_at"]:  # less the ticks that it took to see that it was over
        closed = int(times.searchsorted(parse_time(event["ended_at"])))
        end = min(end, max(closed - manifest.alarms.off_delay, start + 1))
    ticks = slice(max(start - LEAD - manifest.window, 0), end)
    state = pipeline.layout.unpack([pipeline.start()])
    admitted = admit(state, pipeline.preparation, Ticks.of(times[ticks], values[ticks]), 0)
    inside = admitted.times[admitted.status == Status.SCORED] >= parse_time(event["started_at"])
    blame = {manifest.names.index(s["name"]): s["contribution"] for s in event["sensors"]}
    if not inside.any() or not blame:
        return {}

    windows, structure = admitted.windows[inside], Structure.of(pipeline.bundle.arrays)
    stored = pipeline.bundle.arrays["normal"].reshape(-1, len(manifest.sensors))
    calm = admitted.windows[~inside][:-UNNOTICED]
    normal = np.concatenate([stored[:: len(stored) // MOST_NORMAL + 1], calm[:, -1]])
    first = next(iter(blame))
    columns = list(dict.fromkeys([*list(blame)[:5], *structure.neighbours[first].tolist()]))
    columns = [column for column in columns if column >= 0][:RULE_SENSORS]
    sensors = [manifest.sensors[column] for column in columns]
    found, changes = rules(windows[:, -1, columns], normal[:, columns], sensors, Wording(manifest))
    alone = is_one_instrument(pipeline, windows[:ONSET_TICKS], first)
    return {
        "looks_like": "instrument" if alone else "process",
        "rules": found,
        "changes": changes,
        "causes": causes(structure, manifest.names, windows[:ONSET_TICKS, -1], blame),
    }


def explain(
    pipeline: Pipeline,
    event: Mapping[str, Any],
    tallies: F32 | None,
    studied: Mapping[str, Any],
    others: Iterable[Mapping[str, Any]] = (),
) -> Explanation:
    """`event` and `others` are as the API gives them, and `studied` is what `study` found."""
    manifest, structure = pipeline.manifest, Structure.of(pipeline.bundle.arrays)
    parts: dict[str, Any] = (
        {"looks_like": "instrument"} if event["kind"] in ("missing", "frozen") else {}
    )
    if event["kind"] == "anomaly":
        parts["graph"] = graph_of(pipeline.bundle)
    if tallies is not None:
        parts["rankings"] = localisation.rankings(manifest, structure, tallies)
        parts["groups"] = localisation.groups(manifest, structure, tallies)
    return Explanation(
        sentence=Wording(manifest).sentence(event, tallies),
        similar=similar(event, others),
        labels=manifest.plant.names,
        **parts,
        **studied,
    )


def graph_of(bundle: Bundle) -> Graph:
    names = bundle.manifest.names
    return Graph(
        sensors=names, edges=[(names[a], names[b]) for a, b in Structure.of(bundle.arrays).edges]
    )
