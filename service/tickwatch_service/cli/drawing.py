"""The sensor graph, drawn in text."""

import json
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from tickwatch import Bundle, InputError
from tickwatch.bundle.structure import Structure
from tickwatch.errors import quoted


def drawn(bundle: Bundle, marks: Mapping[str, str]) -> list[str]:
    """Each sensor under the one that acts on it most, and followed by any others that do."""
    names = bundle.manifest.names
    labels = bundle.manifest.plant.names
    parents = [[p for p in own if p >= 0] for own in Structure.of(bundle.arrays).parents.tolist()]
    children = defaultdict(list)
    for sensor, own in enumerate(parents):
        children[own[0] if own else None].append(sensor)

    def label(sensor: int) -> str:
        return labels.get(names[sensor], names[sensor])

    lines = []
    waiting = [(sensor, "", "") for sensor in reversed(children[None])]
    while waiting:
        sensor, branch, indent = waiting.pop()
        line = branch + label(sensor)
        if others := ", ".join(map(label, parents[sensor][1:])):
            line += f" (also from {others})"
        if names[sensor] in marks:
            line += f"  <== {marks[names[sensor]]}"
        lines.append(line)
        for child in reversed(children[sensor]):
            if child == children[sensor][-1]:
                waiting.append((child, indent + "`-> ", indent + "    "))
            else:
                waiting.append((child, indent + "+-> ", indent + "|   "))
    return lines


def marks_from(file: Path, id: str | None) -> dict[str, str]:
    try:
        events = [e for e in json.loads(file.read_bytes())["events"] if id in (None, e["id"])]
        if not events:
            which = f" {quoted(id)}" if id else ""
            raise InputError(f"{file} has no event{which}")
        suspects = max(events, key=lambda event: event["peak_score"] or 0)["sensors"][:3]
        return {
            s["name"]: f"suspect {n}, {s['contribution']:.0%}" for n, s in enumerate(suspects, 1)
        }
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{file} is not a file of events; write one with detect --events"
        ) from None
