"""What the user knows of the plant, checked against its sensors."""

from collections.abc import Sequence

from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.settings import PlantSettings
from tickwatch_training.history.columns import matching


def resolved(plant: PlantSettings, names: Sequence[str]) -> PlantSettings:
    """With its patterns turned into names. A sensor is in the first group that matches it."""
    if contradicted := set(plant.edges) & set(plant.no_edges):
        source, target = contradicted.pop()
        raise InputError(
            f"plant: {quoted(source)} to {quoted(target)} is in both edges and no_edges"
        )
    ends = (name for edge in (*plant.edges, *plant.no_edges) for name in edge)
    for name in (*ends, *plant.names, *plant.units):
        if name not in names:
            raise InputError(f"plant: there is no sensor {quoted(name)}; {suggestion(name, names)}")
    groups = {}
    free = list(names)
    for group, patterns in plant.groups.items():
        members = matching(names, patterns, f"plant.groups.{group}")
        groups[group] = [name for name in free if name in members]
        free = [name for name in free if name not in members]
    return plant.model_copy(update={"groups": {k: v for k, v in groups.items() if v}})
