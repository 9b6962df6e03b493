"""The combinations of actuator states that normal running has."""

import numpy as np

from tickwatch.arrays import F32, F64
from tickwatch_training.history import History

ROWS_A_SURPRISE = 1000
MOST = 4096


def learn(history: History) -> tuple[F32, list[str]]:
    """The combinations [K, A] and a note, or none of them if the history cannot have shown all.

    By Good and Turing's estimate, new combinations will keep coming about as often as those that
    the history visited only once.
    """
    columns = [c for c, s in zip(history.columns, history.sensors, strict=True) if s.actuator]
    if not columns:
        return np.empty((0, 0), np.float32), []
    states = whole_states(np.stack(columns, axis=1))
    visits = states[np.diff(states, axis=0, prepend=np.nan).any(axis=1)]
    known, counts = np.unique(visits, axis=0, return_counts=True)
    if (np.count_nonzero(counts == 1) + 1) * ROWS_A_SURPRISE > len(states) or len(known) > MOST:
        note = "the history is too short to know every combination of the actuators' states"
        return known[:0], [note]
    note = f"the actuators have {len(known)} known combinations of states; any other will alarm"
    return known[np.argsort(-counts, kind="stable")], [note]


def extend(known: F32, states: F64) -> F32:
    """Add those of a dismissed episode, unless the check is off for want of history."""
    if not len(known):
        return known
    both = np.concatenate([known, whole_states(states)])
    return both[np.sort(np.unique(both, axis=0, return_index=True)[1])][:MOST]


def whole_states(states: F64) -> F32:
    """The rows in which no state is missing."""
    whole = (np.abs(states) < 2**24).all(axis=1)
    return np.asarray(np.rint(states[whole]) + 0.0, np.float32)  # adding 0.0 turns -0.0 into 0.0
