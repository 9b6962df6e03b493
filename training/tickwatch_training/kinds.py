"""The kinds of model, and what fitting one gives."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from tickwatch import Bundle
from tickwatch.arrays import F32, I64
from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.manifest import View
from tickwatch_training.history import History
from tickwatch_training.settings import DEFAULT_KIND, Options

NETWORKS = {
    "lstm": "tickwatch.networks.lstm:Lstm",
}
KINDS = [DEFAULT_KIND, *NETWORKS]


@dataclass(frozen=True)
class Fold:
    """A stretch of history, and a graph that was fitted without it."""

    ends: I64
    graph: bytes


@dataclass(frozen=True)
class Fitted:
    graph: bytes
    window: int
    views: list[View]
    weights: Mapping[str, F32]
    folds: list[Fold]
    sizes: dict[str, int] = field(default_factory=dict)


def fitter(kind: str) -> Callable[[History, Options], Fitted]:
    return _function(kind, "fit", "loop")


def tuner(kind: str) -> Callable[[Bundle, F32, list[int]], tuple[bytes, dict[str, F32]]]:
    """From a bundle, a false alarm's windows and the sensors blamed, to a graph and weights."""
    return _function(kind, "update", "few_steps")


def _function(kind: str, name: str, deep_module: str) -> Callable[..., Any]:
    """Imports by name, so that torch is loaded only for the kinds that need it."""
    if kind not in KINDS:
        raise InputError(f"there is no model kind {quoted(kind)}; {suggestion(kind, KINDS)}")
    if kind == DEFAULT_KIND:
        return partial(pkgutil.resolve_name(f"tickwatch_training.multiview:{name}"))
    try:
        function = pkgutil.resolve_name(f"tickwatch_training.deep.{deep_module}:{name}")
        return partial(function, pkgutil.resolve_name(NETWORKS[kind]))
    except ModuleNotFoundError as error:
        raise InputError(
            f"the {kind} model needs {error.name}; install Tickwatch with its extra 'deep'"
        ) from None


def weights_of(bundle: Bundle) -> dict[str, F32]:
    named = ((name.partition("/"), array) for name, array in bundle.arrays.items())
    return {name: array for (folder, _, name), array in named if folder == "weights"}


def normal_windows(bundle: Bundle) -> list[F32]:
    """The windows [T, W, S] of each stored stretch of normal history."""
    stretches, window = bundle.arrays["normal"], bundle.manifest.window
    rows = np.add.outer(np.arange(stretches.shape[1] - window + 1), np.arange(window))
    return [stretch[rows] for stretch in stretches]
