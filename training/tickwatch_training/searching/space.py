"""The settings that a search tries, and their values."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from tickwatch.errors import InputError, first_problem, quoted, suggestion
from tickwatch.settings import PrepareSettings
from tickwatch_training import kinds
from tickwatch_training.settings import DEFAULT_KIND, NetworkSettings

Space = Mapping[str, list[str | bool | int | float]]

_FOR_NETWORKS: Space = {
    "window": [12, 20, 32, 64],
    "hidden": [16, 32, 64],
    "learning_rate": [0.002, 0.005, 0.01],
}
_FOR_KIND: dict[str, Space] = {
    "lstm-ae": {"loss": ["mse", "cosine", "one-class", "attention", "kl"]},
    "gdn": {"window": [6, 12, 20], "neighbours": [5, 15, 30], "rule": ["top-k", "mean"]},
    "stadn": {"neighbours": [5, 15, 30]},
    "daics": {"gap": [0, 2, 6]},
}
_FOR_DEFAULT: Space = {
    "scale": ["standard", "quantile"],
    "denoise": [False, "spline", "wavelet"],
    "downsample": [1, 2, 4],
}


def usual_space(model: str) -> Space:
    if model == DEFAULT_KIND:
        return _FOR_DEFAULT
    network = model.removeprefix(kinds.WITH_DEFAULT)
    return {**_FOR_NETWORKS, **_FOR_KIND.get(network, {})}


def checked(space: Space) -> Space:
    known = [*NetworkSettings.model_fields, *PrepareSettings.model_fields]
    for name, values in space.items():
        if name not in known:
            raise InputError(
                f"search.space: {quoted(name)} is no setting; {suggestion(name, known)}"
            )
        if not values:
            raise InputError(f"search.space.{name} is empty; list the values to try")
        for value in values:
            settings_at({name: value}, NetworkSettings())
    return {name: list(dict.fromkeys(values)) for name, values in space.items()}


def settings_at(
    values: Mapping[str, Any], network: NetworkSettings
) -> tuple[NetworkSettings, PrepareSettings]:
    ours = {name: value for name, value in values.items() if name in NetworkSettings.model_fields}
    try:
        return (
            NetworkSettings.model_validate(network.model_dump() | ours),
            PrepareSettings.model_validate({k: v for k, v in values.items() if k not in ours}),
        )
    except ValidationError as error:
        raise InputError(f"search.space.{first_problem(error)}") from None
