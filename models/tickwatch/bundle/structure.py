"""How a plant's sensors hang together, as learned from its history."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from tickwatch.arrays import F32, I64

LEVELS = ("very low", "low", "normal", "high", "very high")
MOST_PARENTS = 3
NEIGHBOURS = 10


class Structure(NamedTuple):
    """Sensors are numbered as in the manifest, and -1 is none."""

    parts: I64  # [S]: its connected part of the correlation graph
    neighbours: I64  # [S, NEIGHBOURS]: the most correlated with it
    parents: I64  # [S, MOST_PARENTS]: in the Bayesian network
    cuts: F32  # [S, 4]: between its levels, scaled
    tables: F32  # [S, 5 ** MOST_PARENTS, 5]: its level's probability, given those of its parents

    @classmethod
    def of(cls, arrays: Mapping[str, F32]) -> Self:
        return cls(
            parts=arrays["structure/parts"].astype(np.int64),
            neighbours=arrays["structure/neighbours"].astype(np.int64),
            parents=arrays["structure/parents"].astype(np.int64),
            cuts=arrays["structure/cuts"],
            tables=arrays["structure/tables"],
        )

    @staticmethod
    def shapes(sensors: int) -> dict[str, tuple[int, ...]]:
        return {
            "structure/parts": (sensors,),
            "structure/neighbours": (sensors, NEIGHBOURS),
            "structure/parents": (sensors, MOST_PARENTS),
            "structure/cuts": (sensors, len(LEVELS) - 1),
            "structure/tables": (sensors, len(LEVELS) ** MOST_PARENTS, len(LEVELS)),
        }

    def arrays(self) -> dict[str, F32]:
        return {f"structure/{k}": np.asarray(v, np.float32) for k, v in self._asdict().items()}

    @property
    def edges(self) -> list[tuple[int, int]]:
        return [
            (parent, child)
            for child, parents in enumerate(self.parents.tolist())
            for parent in parents
            if parent >= 0
        ]


def levels_of(rows: F32, cuts: F32) -> I64:
    """[T, S]. A value on a cut goes to the side of normal, so a constant is normal."""
    steps_up = (rows[..., None] > cuts[:, 2:]).sum(axis=2)
    steps_down = (rows[..., None] < cuts[:, :2]).sum(axis=2)
    levels: I64 = LEVELS.index("normal") + steps_up - steps_down
    return levels


def cases_of(levels: I64, parents: I64) -> I64:
    """[T, S]: the row of each sensor's table that holds at each tick."""
    parent_levels = np.where(parents >= 0, levels[:, parents], 0)
    place_values = len(LEVELS) ** np.arange(MOST_PARENTS)  # the levels are the digits of the row
    cases: I64 = parent_levels @ place_values
    return cases
