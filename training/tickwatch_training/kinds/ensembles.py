"""The default model and a network in one graph, with the views of both."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from tickwatch.runtime import INPUT
from tickwatch_training.fitting import Fitted, Fold
from tickwatch_training.graphs import Builder

SHORTEST_FOLD = 8


def joined(default: Fitted, network: Fitted) -> Fitted:
    """A tick is held out if neither has seen it."""
    windows = default.window, network.window
    folds = []
    for ours, theirs in product(default.folds, network.folds):
        ends = np.intersect1d(ours.ends, theirs.ends)
        if len(ends) >= SHORTEST_FOLD:
            folds.append(Fold(ends, joined_graph([ours.graph, theirs.graph], windows)))
    return Fitted(
        graph=joined_graph([default.graph, network.graph], windows),
        window=max(windows),
        views=[*default.views, *network.views],
        weights={**default.weights, **network.weights},
        folds=folds,
        settings=network.settings,
        details=network.details,
    )


def joined_graph(graphs: Sequence[bytes], windows: Sequence[int]) -> bytes:
    build = Builder()
    parts = [build.call(g, build.last(INPUT, w)) for g, w in zip(graphs, windows, strict=True)]
    expected = build.op("Concat", *(part[0] for part in parts), axis=1)
    deviation = build.op("Concat", *(part[1] for part in parts), axis=1)
    details = parts[-1][2:]
    return build.finish(expected, deviation, *details)
