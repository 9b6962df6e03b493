"""Each method's ranking of sensors and groups, from what an event has tallied."""

import numpy as np

from tickwatch.arrays import F32, F64
from tickwatch.bundle.manifest import Manifest
from tickwatch.bundle.structure import Structure
from tickwatch.detection.suspects import COMPONENT, EARLY_SHARE, MAXIMUM, MOST, ONSET, VIOLATIONS
from tickwatch.diagnosis.findings import Group, Ranked
from tickwatch.diagnosis.wording import Wording

MOST_GROUPS = 5


def rankings(manifest: Manifest, structure: Structure, tallies: F32) -> dict[str, list[Ranked]]:
    """Ticks over the limit; loadings; shares of the ticks; and ticks after the first to deviate."""
    shares = tallies[MAXIMUM] / max(tallies[MAXIMUM].sum(), 1)
    around = np.pad(shares, (0, len(manifest.sensors) + 1 - len(shares)))[structure.neighbours]
    loadings = np.abs(tallies[COMPONENT], dtype=np.float64)
    loadings /= max(np.linalg.norm(loadings), 1e-30)
    onsets = np.where(tallies[ONSET] > 0, tallies[ONSET], np.inf)

    def ranked(values: F32 | F64, order: F32 | F64) -> list[Ranked]:
        first = np.lexsort((-tallies[EARLY_SHARE], -order))[:MOST]
        return [
            Ranked(name=manifest.names[n], value=round(float(values[n]), 4))
            for n in first
            if order[n] > 0
        ]

    found = {
        "violations": ranked(tallies[VIOLATIONS], tallies[VIOLATIONS]),
        "component": ranked(loadings, loadings),
        "maximum": ranked(shares, shares),
        "onset": ranked(tallies[ONSET] - onsets.min(), 1 / onsets),
    }
    for each in found["maximum"]:
        each.neighbours = round(float(around[manifest.names.index(each.name)].sum()), 4)
    return found


def groups(manifest: Manifest, structure: Structure, tallies: F32) -> list[Group]:
    """CADLAE weighs a group by its mean violations times its size, which is their sum. An event
    in which no sensor passed its own limit is weighed by its blame."""
    weights = tallies[VIOLATIONS if tallies[VIOLATIONS].any() else EARLY_SHARE]
    shares = weights / max(weights.sum(), 1e-12)
    group_of = {name: group for group, names in manifest.plant.groups.items() for name in names}
    members: dict[str | int, list[int]] = {}
    for n in np.argsort(-tallies[EARLY_SHARE], kind="stable").tolist():
        # The user's group by its name, or else the learned part by its number.
        key = group_of.get(manifest.names[n], int(structure.parts[n]))
        members.setdefault(key, []).append(n)
    found = []
    for key, sensors in members.items():
        names = [manifest.names[n] for n in sensors]
        title = key if isinstance(key, str) else f"around {Wording(manifest).label(names[0])}"
        found.append(Group(name=title, sensors=names, share=round(float(shares[sensors].sum()), 4)))
    return sorted((group for group in found if group.share), key=lambda g: -g.share)[:MOST_GROUPS]
