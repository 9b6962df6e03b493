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
        parts, neighbours, parents, cuts, tables = (arrays[f"structure/{f}"] for f in cls._fields)
        return cls(
            parts.astype(np.int64),
            neighbours.astype(np.int64),
            parents.astype(np.int64),
            cuts,
            tables,
        )

    @staticmethod
    def shapes(sensors: int) -> dict[str, tuple[int, ...]]:
        rest = (
            (),
            (NEIGHBOURS,),
            (MOST_PARENTS,),
            (len(LEVELS) - 1,),
            (len(LEVELS) ** MOST_PARENTS, len(LEVELS)),
        )
        return {
            f"structure/{f}": (sensors, *r) for f, r in zip(Structure._fields, rest, strict=True)
        }

    def arrays(self) -> dict[str, F32]:
        return {f"structure/{k}": np.asarray(v, np.float32) for k, v in self._asdict().items()}

    @property
    def edges(self) -> list[tuple[int, int]]:
        return [
            (p, child) for child, own in enumerate(self.parents.tolist()) for p in own if p >= 0
        ]


def levels_of(rows: F32, cuts: F32) -> I64:
    """[T, S]. A value on a cut goes to the side of normal, so a constant is normal."""
    levels: I64 = (
        2
        + (rows[..., None] > cuts[:, 2:]).sum(axis=2)
        - (rows[..., None] < cuts[:, :2]).sum(axis=2)
    )
    return levels


def cases_of(levels: I64, parents: I64) -> I64:
    """[T, S]: the row of each sensor's table that holds at each tick."""
    cases: I64 = (levels[:, parents] * (parents >= 0)) @ len(LEVELS) ** np.arange(MOST_PARENTS)
    return cases
