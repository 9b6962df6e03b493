"""What came of tuning or retraining, in words for the person who asked for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from tickwatch import Bundle

MOST_NAMED = 3
"""Losses that a reason spells out. It counts the rest."""


@dataclass(frozen=True)
class Outcome:
    state: Literal["promoted", "rejected", "done"]
    reason: str
    bundle: Bundle | None = None
    """The tuned bundle, if it is promoted."""
    losses: tuple[str, ...] = ()
    """What the rejected version would have cost, or an overridden one does: a phrase for each."""
    next_step: str | None = None
    """What a person can do if nothing was promoted."""
    overridable: bool = False
    """Whether `tune` with `override=True` would promote what was rejected."""


def summary(losses: Sequence[str]) -> str:
    named = "; ".join(losses[:MOST_NAMED])
    others = len(losses) - MOST_NAMED
    return f"{named}; and {others} more" if others > 0 else named
