"""Making a network, for training or from a bundle's weights."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import torch

from tickwatch.arrays import F32
from tickwatch.networks.network import Network, Shape
from tickwatch.networks.settings import NetworkSettings
from tickwatch.settings import PlantSettings

Kind = TypeVar("Kind", bound=Network)


def shape_of(names: Sequence[str], watched: int, plant: PlantSettings, horizon: int = 1) -> Shape:
    edges = [(names.index(source), names.index(target)) for source, target in plant.edges]
    groups = [[names.index(name) for name in group] for group in plant.groups.values()]
    return Shape(sensors=len(names), watched=watched, edges=edges, groups=groups, horizon=horizon)


def restored(
    kind: type[Kind], shape: Shape, settings: Mapping[str, Any], weights: Mapping[str, F32]
) -> Kind:
    network = kind(shape, NetworkSettings.model_validate(settings)).eval()
    network.load_state_dict({name: torch.tensor(weights[name]) for name in network.state_dict()})
    return network


def weights_in(network: Network) -> dict[str, F32]:
    return {name: tensor.numpy() for name, tensor in network.state_dict().items()}
