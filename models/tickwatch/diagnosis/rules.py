"""If-then rules that set an event apart, from boosted trees (Looney, 2023, section 5.6.1)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tickwatch.arrays import F32, F64, Flags
from tickwatch.bundle.manifest import Sensor
from tickwatch.diagnosis.findings import Change, Condition, Rule
from tickwatch.diagnosis.wording import MOST_DIGITS, Wording

TREES = 16
DEPTH = 3
MOST_RULES = 3
WEAKEST = 0.5
"""The least precision, and half as much coverage, that is worth showing."""
TOLERANCE = 0.02
"""A condition that adds less than this to a rule's F1 is left out."""

Bounds = dict[tuple[int, bool], float]
"""For a column, and for whether it is to be above: the value."""


def rules(
    event: F32, normal: F32, sensors: Sequence[Sensor], wording: Wording
) -> tuple[list[Rule], list[Change]]:
    """From scaled ticks [T, sensors], with the most suspect sensor first."""
    scaled = np.concatenate([event, normal])
    inside = np.arange(len(scaled)) < len(event)
    values = scaled * np.array([s.scale for s in sensors]) + [s.centre for s in sensors]
    candidates = [
        {side: _in_units(value, sensors[side[0]]) for side, value in path.items()}
        for path in _boosted_paths(scaled, inside)
    ]

    found: list[Rule] = []
    kept: list[Bounds] = []
    for bounds in _ranked(candidates, values, inside):
        met = _meeting(values, bounds)
        precision = inside[met].mean()
        coverage = met[inside].mean()
        is_new = not any(_columns(bounds) > _columns(other) for other in kept)
        if is_new and min(precision, 2 * coverage) >= WEAKEST and len(kept) < MOST_RULES:
            conditions = [
                Condition(sensor=sensors[column].name, above=above, value=value)
                for (column, above), value in sorted(bounds.items())
            ]
            clauses = [f"{wording.label(c.sensor)} is {_side(c, wording)}" for c in conditions]
            found.append(
                Rule(
                    text=" and ".join(clauses),
                    conditions=conditions,
                    precision=round(precision, 3),
                    coverage=round(coverage, 3),
                )
            )
            kept.append(bounds)
    return found, _changes(np.median(values[inside], axis=0), kept, sensors, wording)


def _boosted_paths(scaled: F32, inside: Flags) -> Iterator[Bounds]:
    """Fits trees that tell the ticks inside the event from the others. The bounds are scaled."""
    from sklearn.ensemble import GradientBoostingClassifier  # slow to import

    event_weight = math.sqrt(np.count_nonzero(~inside) / np.count_nonzero(inside))
    boosted = GradientBoostingClassifier(
        n_estimators=TREES, max_depth=DEPTH, learning_rate=0.3, max_features=0.6, random_state=0
    )
    boosted.fit(scaled, inside, sample_weight=np.where(inside, event_weight, 1))
    for [tree] in boosted.estimators_:
        yield from _paths(tree.tree_)


def _ranked(candidates: list[Bounds], values: F64, inside: Flags) -> list[Bounds]:
    """The best candidate for each set of sensors, without idle conditions, best first."""
    best: dict[frozenset[int], Bounds] = {}
    best_f1: dict[frozenset[int], float] = {}
    for candidate in candidates:
        bounds = _pruned(candidate, values, inside)
        columns = _columns(bounds)
        f1 = _f1(bounds, values, inside)
        if bounds and f1 > best_f1.get(columns, 0):
            best[columns] = bounds
            best_f1[columns] = f1

    def rank(columns: frozenset[int]) -> tuple[float, int]:
        return TOLERANCE * len(columns) - best_f1[columns], min(columns)

    return [best[columns] for columns in sorted(best, key=rank)]


def _pruned(bounds: Bounds, values: F64, inside: Flags) -> Bounds:
    """Without the conditions that add little, tried from the least suspect sensor on."""
    for side in sorted(bounds, reverse=True):
        rest = {other: value for other, value in bounds.items() if other != side}
        if rest and _f1(rest, values, inside) > _f1(bounds, values, inside) - TOLERANCE:
            bounds = rest
    return bounds


def _f1(bounds: Bounds, values: F64, inside: Flags) -> float:
    met = _meeting(values, bounds)
    return float(2 * (met & inside).sum() / (met.sum() + inside.sum()))


def _columns(bounds: Bounds) -> frozenset[int]:
    return frozenset(column for column, _ in bounds)


def _changes(
    typical: F64, kept: list[Bounds], sensors: Sequence[Sensor], wording: Wording
) -> list[Change]:
    """What takes the event's typical tick out of every rule, by each rule's most suspect sensor."""
    moves: Bounds = {}
    for bounds in kept:
        if _meeting(typical[None], bounds)[0] and not moves.keys() & bounds.keys():
            moves[min(bounds)] = bounds[min(bounds)]
    changes = []
    for (column, above), value in moves.items():
        sensor = sensors[column]
        wanted = Condition(sensor=sensor.name, above=not above, value=value)
        now = round(float(typical[column]), _decimals(sensor))
        amount = wording.amount(sensor.name, now, MOST_DIGITS)
        text = f"{wording.label(sensor.name)} from {amount} to {_side(wanted, wording)}"
        changes.append(Change(**wanted.model_dump(), now=now, text=text))
    return changes


def _paths(tree: Any, node: int = 0, bounds: Bounds | None = None) -> Iterator[Bounds]:
    """To each leaf that speaks for the event. A later split on a side is the tighter one."""
    bounds = bounds or {}
    if tree.children_left[node] < 0:
        if tree.value[node].item() > 0:
            yield bounds
        return
    for child, above in ((tree.children_left[node], False), (tree.children_right[node], True)):
        side = (int(tree.feature[node]), above)
        yield from _paths(tree, child, bounds | {side: tree.threshold[node]})


def _meeting(values: F64, bounds: Bounds) -> Flags:
    met = np.ones(len(values), np.bool_)
    for (column, above), value in bounds.items():
        met &= values[:, column] > value if above else values[:, column] < value
    return met


def _side(condition: Condition, wording: Wording) -> str:
    side = "above" if condition.above else "below"
    return f"{side} {wording.amount(condition.sensor, condition.value, MOST_DIGITS)}"


def _in_units(scaled: float, sensor: Sensor) -> float:
    return round(float(scaled * sensor.scale + sensor.centre), _decimals(sensor))


def _decimals(sensor: Sensor) -> int:
    return 1 - math.floor(math.log10(sensor.scale))
