"""Learning how the sensors hang together: groups, neighbours, and a Bayesian network."""

import math
from typing import TypeAlias

import numpy as np

from tickwatch.arrays import F32, F64, I64
from tickwatch.bundle.structure import (
    LEVELS,
    MOST_PARENTS,
    NEIGHBOURS,
    Structure,
    cases_of,
    levels_of,
)
from tickwatch.errors import quoted
from tickwatch.settings import PlantSettings
from tickwatch_training.history import History
from tickwatch_training.structure.notears import notears

SAMPLE = 4000
RELATED = (0.6, 0.7, 0.8, 0.9)
"""The first at which no part has more than a third of the sensors."""
CUTS = (0.05, 0.25, 0.75, 0.95)
CANDIDATES = 6
"""How many sensors, by partial correlation, are put forward for an edge with each."""
PENALTY = 0.05
"""The L1 penalty on an edge's weight."""
AGAINST_TIME = 3.0
"""How many times larger it is for an edge from a sensor that follows the other."""
WEAKEST = 0.2
"""The least weight of an edge that is kept."""
AT_ONCE = 96
"""NOTEARS costs the cube of its sensors, so more than this are taken in blocks of related ones."""
PRIOR_TICKS = 5
"""How many ticks the regression counts for, in each row of a table of probabilities."""
RAREST = 0.002
"""The least probability of a level."""

Edge: TypeAlias = tuple[int, int]
"""From one sensor to another, by their numbers."""


def learn(history: History, plant: PlantSettings) -> tuple[Structure, list[str]]:
    """With notes on the known edges that the network could not take."""
    ends = history.ends(2)
    pairs = history.windows(ends[:: len(ends) // SAMPLE + 1], 2)
    before = pairs[:, 0]
    rows = pairs[:, 1]
    related = np.abs(_correlation(np.stack([_ranks(column) for column in rows.T], axis=1)))
    np.fill_diagonal(related, -1)
    order = np.argsort(-related, axis=1)[:, :NEIGHBOURS]
    neighbours = np.where(np.take_along_axis(related, order, 1) > 0.3, order, -1)
    neighbours = np.pad(neighbours, [(0, 0), (0, NEIGHBOURS - order.shape[1])], constant_values=-1)

    parts = _parts(related)
    known = _numbered(plant.edges, history.names)
    correlation = _correlation(rows)
    penalties = _penalties(correlation, before, rows)
    _constrain(penalties, history.watched, known, _numbered(plant.no_edges, history.names))
    learned = _learned_edges(correlation, penalties, parts)
    parents, notes = _parents(history.names, known, learned)

    cuts = np.quantile(rows, CUTS, axis=0).T.astype(np.float32)
    tables = _tables(levels_of(rows, cuts), parents)
    structure = Structure(
        parts=parts, neighbours=neighbours, parents=parents, cuts=cuts, tables=tables
    )
    return structure, notes


def _ranks(values: F32) -> F64:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: F64 = (counts.cumsum() - counts / 2)[places]
    return ranks


def _unit(columns: F32 | F64) -> F64:
    centred = columns - columns.mean(axis=0, dtype=np.float64)
    unit: F64 = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    return unit


def _correlation(columns: F32 | F64) -> F64:
    unit = _unit(columns)
    return unit.T @ unit


def _parts(related: F64) -> I64:
    from scipy.sparse.csgraph import connected_components

    for least in RELATED:
        parts: I64 = connected_components(related >= least, directed=False)[1]
        if np.bincount(parts).max() <= max(len(parts) / 3, 4):
            break
    return parts


def _numbered(edges: list[tuple[str, str]], names: list[str]) -> list[Edge]:
    return [(names.index(source), names.index(target)) for source, target in edges]


def _penalties(correlation: F64, before: F32, rows: F32) -> F64:
    """Of each edge [from, to]. That of an edge that is no candidate is infinite."""
    count = len(correlation)
    precision = np.linalg.inv(correlation + 0.01 * np.eye(count))
    partial = np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    np.fill_diagonal(partial, 0)
    near = partial >= np.maximum(np.sort(partial, axis=0)[-min(CANDIDATES, count)], 0.02)
    # One tick's values hardly tell cause from effect. Which of two sensors moves first does, so
    # an edge from the one that follows costs more.
    past = _unit(before)
    now = _unit(rows)
    leads = np.abs(past.T @ _unit(now - past * (now * past).sum(axis=0)))
    costs = PENALTY * np.where(leads >= leads.T, 1, AGAINST_TIME)
    return np.where(near | near.T, costs, np.inf)


def _constrain(penalties: F64, watched: int, known: list[Edge], ruled_out: list[Edge]) -> None:
    """Put what the user knows into the penalties."""
    penalties[:watched, watched:] = np.inf  # context is given from outside
    for source, target in known:
        penalties[source, target] = 0
        penalties[target, source] = np.inf
    for source, target in ruled_out:
        penalties[source, target] = np.inf
    np.fill_diagonal(penalties, np.inf)


def _learned_edges(correlation: F64, penalties: F64, parts: I64) -> list[Edge]:
    """The strongest first."""
    strengths = np.zeros(correlation.shape)
    blocks = math.ceil(len(parts) / AT_ONCE)
    for block in np.array_split(np.argsort(parts, kind="stable"), blocks):
        own = np.ix_(block, block)
        strengths[own] = np.abs(notears(correlation[own], penalties[own]))
    edges = [(source, target) for source, target in np.argwhere(strengths >= WEAKEST).tolist()]
    return sorted(edges, key=lambda edge: -strengths[edge])


def _parents(names: list[str], known: list[Edge], learned: list[Edge]) -> tuple[I64, list[str]]:
    """Takes each edge in turn, unless it would close a cycle or be one parent too many."""
    parents: list[list[int]] = [[] for _ in names]
    notes = []
    for source, target in dict.fromkeys([*known, *learned]):
        if len(parents[target]) < MOST_PARENTS and target not in _upstream(parents, source):
            parents[target].append(source)
        elif (source, target) in known:
            notes.append(
                f"likely causes leave out the edge from {quoted(names[source])} to "
                f"{quoted(names[target])}: they allow no cycle, "
                f"and at most {MOST_PARENTS} edges into a sensor"
            )
    return np.array([own + [-1] * (MOST_PARENTS - len(own)) for own in parents]), notes


def _upstream(parents: list[list[int]], sensor: int) -> list[int]:
    found = [sensor]
    for each in found:
        found += [parent for parent in parents[each] if parent not in found]
    return found


def _tables(levels: I64, parents: I64) -> F32:
    """Counts, on top of a few ticks' worth of a regression, for cases that the history lacks."""
    size = len(LEVELS)
    cases = cases_of(levels, parents)
    every = np.arange(size**MOST_PARENTS)[:, None] // size ** np.arange(MOST_PARENTS) % size
    every = np.pad(every, [(0, 0), (0, 1)], constant_values=1)
    tables = []
    for own, case in zip(levels.T, cases.T, strict=True):
        mean = every @ np.linalg.lstsq(every[case], own)[0]
        variance = np.var(own - mean[case]) + 0.1
        prior = np.exp(-((np.arange(size) - mean.clip(0, size - 1)[:, None]) ** 2) / 2 / variance)
        counts = PRIOR_TICKS * prior / prior.sum(axis=1, keepdims=True)
        np.add.at(counts, (case, own), 1)
        tables.append(RAREST + (1 - size * RAREST) * counts / counts.sum(axis=1, keepdims=True))
    return np.array(tables, np.float32)
