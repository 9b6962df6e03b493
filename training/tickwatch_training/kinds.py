"""The kinds of model, and what fitting one gives."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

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


def fitter(kind: str) -> Callable[[History, Options], Fitted]:
    """Imports by name, so that torch is loaded only for the kinds that need it."""
    if kind not in KINDS:
        raise InputError(f"there is no model kind {quoted(kind)}; {suggestion(kind, KINDS)}")
    if kind == DEFAULT_KIND:
        fit: Callable[..., Fitted] = importlib.import_module("tickwatch_training.multiview").fit
        return fit
    module, name = NETWORKS[kind].split(":")
    try:
        fit = importlib.import_module("tickwatch_training.deep.loop").fit
        return partial(fit, getattr(importlib.import_module(module), name))
    except ModuleNotFoundError as error:
        raise InputError(
            f"the {kind} model needs {error.name}; install Tickwatch with its extra 'deep'"
        ) from None
