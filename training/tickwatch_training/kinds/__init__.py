"""The kinds of model. They are imported by name, so that torch is loaded only when needed."""

import pkgutil
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tickwatch import Bundle
from tickwatch.arrays import F32
from tickwatch.errors import InputError, quoted, suggestion
from tickwatch_training.fitting import Fitted, Mended, Mistake
from tickwatch_training.history import History
from tickwatch_training.settings import DEFAULT_KIND, Options

# In the order in which `auto` tries them: the quicker, and the less like each other, first.
NETWORKS = {
    "lstm": "lstm:Lstm",
    "lstm-ae": "lstm_ae:LstmAutoencoder",
    "daics": "daics:Daics",
    "gdn": "gdn:Gdn",
    "state-space": "state_space:StateSpace",
    "evidential": "evidential:Evidential",
    "mtad-gat": "mtad_gat:MtadGat",
    "gan": "gan:Gan",
    "stadn": "stadn:Stadn",
    "seq2seq": "forecasters:Seq2Seq",
    "attention": "forecasters:Attention",
    "temporal-attention": "forecasters:TemporalAttention",
}
KINDS = [DEFAULT_KIND, *NETWORKS]
AUTO = "auto"
WITH_DEFAULT = f"{DEFAULT_KIND}+"
"""Before the name of a network, for an ensemble of the two."""


def check(kind: str) -> None:
    """Before any work is done."""
    parts = ["lstm"] if kind == AUTO else _parts(kind)  # `auto` needs what any network does
    for part in parts:
        _function(part, "fit", "loop")


def fit(kind: str, history: History, options: Options) -> Fitted:
    from tickwatch_training.kinds.ensembles import joined  # onnx is slow to import

    parts: list[Fitted] = [
        _function(part, "fit", "loop")(history, options) for part in _parts(kind)
    ]
    return joined(*parts) if len(parts) > 1 else parts[0]


def mend(kind: str, mistake: Mistake) -> Mended:
    from tickwatch_training.kinds.ensembles import joined_graph

    parts: list[Mended] = [_function(part, "update", "few_steps")(mistake) for part in _parts(kind)]
    if len(parts) == 1:
        return parts[0]
    graph = joined_graph([part.graph for part in parts], [part.window for part in parts])
    return Mended(
        graph, max(part.window for part in parts), {**parts[0].weights, **parts[1].weights}
    )


def network_of(kind: str) -> Any:
    return pkgutil.resolve_name(f"tickwatch.networks.{NETWORKS[kind]}")


def _parts(kind: str) -> list[str]:
    if kind in KINDS:
        return [kind]
    network = kind.removeprefix(WITH_DEFAULT)
    if network in NETWORKS:
        return [DEFAULT_KIND, network]
    raise InputError(
        f"there is no model kind {quoted(kind)}; {suggestion(network, [AUTO, *KINDS])}"
    )


def _function(kind: str, name: str, deep_module: str) -> Callable[..., Any]:
    if kind == DEFAULT_KIND:
        return partial(pkgutil.resolve_name(f"tickwatch_training.kinds.multiview:{name}"))
    try:
        function = pkgutil.resolve_name(f"tickwatch_training.kinds.deep.{deep_module}:{name}")
        return partial(function, network_of(kind))
    except ModuleNotFoundError as error:
        raise InputError(
            f"this kind of model needs {error.name}; install Tickwatch with its extra 'deep'"
        ) from None


def weights_of(bundle: Bundle) -> dict[str, F32]:
    return {
        name.removeprefix("weights/"): array
        for name, array in bundle.arrays.items()
        if name.startswith("weights/")
    }


def normal_windows(bundle: Bundle) -> list[F32]:
    """The windows [T, W, S] of each stored stretch of normal history."""
    stretches = bundle.arrays["normal"]
    window = bundle.manifest.window
    rows = np.add.outer(np.arange(stretches.shape[1] - window + 1), np.arange(window))
    return [stretch[rows] for stretch in stretches]
