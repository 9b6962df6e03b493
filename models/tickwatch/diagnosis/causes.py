"""Likely causes, from the Bayesian network (Looney, 2023, section 5.6.2).

A cause is a sensor whose level no longer follows from those of its parents, while the others' still
do. Five levels are coarse, so its blame is taken as its prior.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from tickwatch.arrays import F32
from tickwatch.bundle.structure import LEVELS, Structure, cases_of, levels_of
from tickwatch.diagnosis.findings import Cause

MOST_CAUSES = 5
EFFECTS = 3
"""The first suspects, upstream of which causes are looked for."""
FLOOR = 0.03
"""The prior of a sensor that has no blame."""
EFFECTIVE_TICKS = 2
"""An event's ticks are far from independent. Together they count as this many."""


def causes(
    structure: Structure, names: Sequence[str], rows: F32, blame: Mapping[int, float]
) -> list[Cause]:
    """`rows` are the event's first ticks, scaled. `blame` has the most suspect sensor first."""
    paths: dict[int, list[int]] = {}
    for effect in list(blame)[:EFFECTS]:
        paths = _paths_to(structure, effect) | paths
    levels = levels_of(rows, structure.cuts)
    usual = structure.tables[np.arange(len(names)), cases_of(levels, structure.parents), levels]
    # Were it the cause, any of its levels would be as likely as another.
    ratios = EFFECTIVE_TICKS * np.log(1 / len(LEVELS) / usual).mean(axis=0)
    odds = {n: (blame.get(n, 0) + FLOOR) * float(np.exp(ratios[n])) for n in paths}
    return [
        Cause(
            name=names[n],
            probability=round(odds[n] / sum(odds.values()), 3),
            level=LEVELS[int(np.median(levels[:, n]))],
            path=[names[step] for step in paths[n]],
        )
        for n in sorted(odds, key=lambda n: -odds[n])[:MOST_CAUSES]
    ]


def _paths_to(structure: Structure, effect: int) -> dict[int, list[int]]:
    """The shortest, from itself and from each sensor upstream of it."""
    paths = {effect: [effect]}
    waiting = [effect]
    for sensor in waiting:
        for parent in structure.parents[sensor].tolist():
            if parent >= 0 and parent not in paths:
                paths[parent] = [parent, *paths[sensor]]
                waiting.append(parent)
    return paths
