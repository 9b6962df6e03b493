"""Learning how the sensors hang together: groups, neighbours, and a Bayesian network."""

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
CANDIDATES, PENALTY, AGAINST_TIME, WEAKEST = 6, 0.05, 3.0, 0.2
AT_ONCE = 96
"""NOTEARS costs the cube of its sensors, so more than this are taken in blocks of related ones."""
PRIOR_TICKS, RAREST = 5, 0.002


def learn(history: History, plant: PlantSettings) -> tuple[Structure, list[str]]:
    """With notes on the known edges that the network could not take."""
    ends = history.ends(2)
    pairs = history.windows(ends[:: len(ends) // SAMPLE + 1], 2)
    before, rows = pairs[:, 0], pairs[:, 1]
    related = np.abs(_correlation(np.stack([_ranks(column) for column in rows.T], axis=1)))
    np.fill_diagonal(related, -1)
    order = np.argsort(-related, axis=1)[:, :NEIGHBOURS]
    neighbours = np.where(np.take_along_axis(related, order, 1) > 0.3, order, -1)
    neighbours = np.pad(neighbours, [(0, 0), (0, NEIGHBOURS - order.shape[1])], constant_values=-1)

    parts = _parts(related)
    parents, notes = _parents(history, plant, before, rows, parts)
    cuts = np.quantile(rows, CUTS, axis=0).T.astype(np.float32)
    return Structure(
        parts, neighbours, parents, cuts, _tables(levels_of(rows, cuts), parents)
    ), notes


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


def _parents(
    history: History, plant: PlantSettings, before: F32, rows: F32, parts: I64
) -> tuple[I64, list[str]]:
    names, count, correlation = history.names, len(parts), _correlation(rows)
    precision = np.linalg.inv(correlation + 0.01 * np.eye(count))
    partial = np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    np.fill_diagonal(partial, 0)
    near = partial >= np.maximum(np.sort(partial, axis=0)[-min(CANDIDATES, count)], 0.02)
    # One tick's values hardly tell cause from effect. Which of two sensors moves first does, so
    # an edge from the one that follows costs more.
    past, now = _unit(before), _unit(rows)
    leads = np.abs(past.T @ _unit(now - past * (now * past).sum(axis=0)))
    penalties = np.where(
        near | near.T, PENALTY * np.where(leads >= leads.T, 1, AGAINST_TIME), np.inf
    )
    penalties[: history.watched, history.watched :] = np.inf  # context is given from outside
    known = [(names.index(a), names.index(b)) for a, b in plant.edges]
    for source, target in known:
        penalties[source, target], penalties[target, source] = 0, np.inf
    for a, b in plant.no_edges:
        penalties[names.index(a), names.index(b)] = np.inf
    np.fill_diagonal(penalties, np.inf)

    strengths = np.zeros((count, count))
    for block in np.array_split(np.argsort(parts, kind="stable"), -(-count // AT_ONCE)):
        own = np.ix_(block, block)
        strengths[own] = np.abs(notears(correlation[own], penalties[own]))
    learned = sorted(
        map(tuple, np.argwhere(strengths >= WEAKEST).tolist()), key=lambda e: -strengths[e]
    )

    parents, notes = [list[int]() for _ in names], []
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
    size, cases = len(LEVELS), cases_of(levels, parents)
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
