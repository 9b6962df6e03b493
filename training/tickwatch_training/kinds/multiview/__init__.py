"""The default model: four views of a tick, all fitted in closed form.

- *dynamics*: the tick given the few before it, with the errors whitened;
- *relations*: each sensor given the others at the same tick;
- *level*: each sensor against its mean;
- *patterns*: the window against the nearest of a few hundred stored ones.

It assumes that the history covers the plant's ways of running, and that couplings are roughly
linear. Fitting costs one pass over the rows and grows with the cube of the number of sensors. It
fails on cycles longer than its window whose values all look normal, and after a lasting change
of regime it stays in alarm until a verdict.
"""

import numpy as np

from tickwatch.bundle.manifest import View
from tickwatch.runtime import Graph
from tickwatch_training.fitting import Fitted, Fold, Mended, Mistake
from tickwatch_training.history import History
from tickwatch_training.kinds.multiview import linear, patterns
from tickwatch_training.kinds.multiview.graph import build
from tickwatch_training.settings import Options

WINDOW = 16
FOLDS = 5
MOSTLY_QUIET = 0.1
VIEWS = [
    View(name="dynamics", forecasts=True),
    View(name="relations"),
    View(name="level"),
    View(name="patterns", lingers=True),
]


def fit(history: History, options: Options) -> Fitted:
    ends = history.ends(WINDOW)
    random = np.random.default_rng(options.seed)
    # Contiguous blocks: rows picked at random would be held out beside their near twins.
    blocks = np.array_split(ends, FOLDS)
    *without, whole = linear.fit(history, blocks)
    folds = []
    for block, weights in zip(blocks, without, strict=True):
        apart = ends[(ends <= block[0] - WINDOW) | (ends >= block[-1] + WINDOW)]
        folds.append(Fold(block, build(weights | patterns.fit(history, apart, WINDOW, random))))
    whole |= patterns.fit(history, ends, WINDOW, random)
    return Fitted(graph=build(whole), window=WINDOW, views=VIEWS, weights=whole, folds=folds)


def update(mistake: Mistake) -> Mended:
    """Store the episode's shapes, if it was only its shape that was new.

    Windows that are far out would draw every later window like them to themselves, whatever the
    rest of the plant was doing. Those are left to the modes, as are the regressions' errors.
    """
    weights = {
        name: mistake.weights[name] for name in ("errors", "whitening", "patterns", "emphasis")
    }
    episode = np.ascontiguousarray(mistake.episode[:, -WINDOW:])
    ratios = np.abs(Graph(build(weights))(episode)[1]) / mistake.limits[: len(VIEWS)]
    if np.mean(ratios[:, :-1].max(axis=(1, 2)) > 1) < MOSTLY_QUIET:
        weights["patterns"] = patterns.extended(weights["patterns"], weights["emphasis"], episode)
    return Mended(build(weights), WINDOW, weights)
