"""If-then rules that set an event apart, from boosted trees (Looney, 2023, section 5.6.1)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tickwatch.arrays import F32, F64, Flags
from tickwatch.bundle.manifest import Sensor
from tickwatch.diagnosis.findings import Change, Condition, Rule
from tickwatch.diagnosis.wording import MOST_DIGITS, Wording

TREES, DEPTH = 16, 3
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
    from sklearn.ensemble import GradientBoostingClassifier  # slow to import

    scaled, inside = (
        np.concatenate([event, normal]),
        np.arange(len(event) + len(normal)) < len(event),
    )
    boosted = GradientBoostingClassifier(
        n_estimators=TREES, max_depth=DEPTH, learning_rate=0.3, max_features=0.6, random_state=0
    ).fit(scaled, inside, np.where(inside, math.sqrt(len(normal) / len(event)), 1))
    values = scaled * np.array([s.scale for s in sensors]) + [s.centre for s in sensors]

    def merit(bounds: Bounds) -> float:
        met = _meeting(values, bounds)
        return float(2 * (met & inside).sum() / (met.sum() + len(event)))

    best: dict[frozenset[int], tuple[float, Bounds]] = {}
    for path in (path for [tree] in boosted.estimators_ for path in _paths(tree.tree_)):
        bounds = {side: _in_units(value, sensors[side[0]]) for side, value in path.items()}
        for side in sorted(bounds, reverse=True):
            rest = {other: value for other, value in bounds.items() if other != side}
            bounds = rest if rest and merit(rest) > merit(bounds) - TOLERANCE else bounds
        columns = frozenset(column for column, _ in bounds)
        if bounds and merit(bounds) > best.get(columns, (0, {}))[0]:
            best[columns] = merit(bounds), bounds

    found, kept = list[Rule](), list[Bounds]()
    for columns in sorted(best, key=lambda c: (TOLERANCE * len(c) - best[c][0], min(c))):
        met = _meeting(values, bounds := best[columns][1])
        precision, coverage = inside[met].mean(), met[inside].mean()
        is_new = not any(columns > {column for column, _ in other} for other in kept)
        if is_new and min(precision, 2 * coverage) >= WEAKEST and len(kept) < MOST_RULES:
            conditions = [
                Condition(sensor=sensors[c].name, above=a, value=v)
                for (c, a), v in sorted(bounds.items())
            ]
            text = " and ".join(
                f"{wording.label(c.sensor)} is {_side(c, wording)}" for c in conditions
            )
            found.append(
                Rule(
                    text=text,
                    conditions=conditions,
                    precision=round(precision, 3),
                    coverage=round(coverage, 3),
                )
            )
            kept.append(bounds)
    return found, _changes(np.median(values[inside], axis=0), kept, sensors, wording)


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
        yield from [bounds] * bool(tree.value[node].item() > 0)
        return
    for child, above in ((tree.children_left[node], False), (tree.children_right[node], True)):
        yield from _paths(
            tree, child, bounds | {(int(tree.feature[node]), above): tree.threshold[node]}
        )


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
