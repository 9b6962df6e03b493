"""Saying things in the user's names and units."""

import math
from collections.abc import Mapping
from typing import Any

from tickwatch.arrays import F32
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection.suspects import ONSET
from tickwatch.errors import counted

SMALLEST_SHARE = 0.05
MOST_DIGITS = 15


class Wording:
    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._sensors = {sensor.name: sensor for sensor in manifest.sensors}

    def label(self, name: str) -> str:
        label = self._manifest.plant.names.get(name, name)
        return f"{label}'s rise in a tick" if self._sensors[name].rate else label

    def amount(self, name: str, value: float, digits: int = 6, *, unit: bool = True) -> str:
        sensor = self._sensors[name]
        if value == round(value) and 0 <= value < len(sensor.states):
            return sensor.states[round(value)]
        text = f"{float(f'{value:.{digits}g}'):.{MOST_DIGITS}g}"
        return f"{text} {sensor.unit}" if unit and sensor.unit else text

    def sentence(self, event: Mapping[str, Any], tallies: F32 | None) -> str:
        suspects = [s for s in event["sensors"] if s["name"] in self._sensors]
        names = [self.label(s["name"]) for s in suspects]
        is_open = event["state"] == "open"
        singular = "is" if is_open else "was"
        plural = "are" if is_open else "were"
        if event["kind"] == "silent":
            return "No readings are arriving." if is_open else "No readings arrived."
        if event["kind"] != "anomaly":
            verb = plural if len(names) > 1 else singular
            return f"{', '.join(names)} {verb} {event['kind']}."
        if not suspects:
            return "No sensor stands out."
        first = suspects[0]["name"]
        observed = suspects[0]["observed"]
        expected = suspects[0]["expected"]
        if self._sensors[first].actuator:
            expected = round(expected)
        digits = _digits(observed, expected)
        text = (
            f"{names[0]} {singular} {self.amount(first, observed, digits)}, "
            f"expected {self.amount(first, expected, digits, unit=False)}"
        )
        others = [s["name"] for s in suspects[1:] if s["contribution"] >= SMALLEST_SHARE]
        return f"{text}{self._follower(first, others, tallies)}."

    def _follower(self, first: str, others: list[str], tallies: F32 | None) -> str:
        if tallies is None:
            return ""
        onsets = dict(zip(self._manifest.names, tallies[ONSET].astype(int).tolist(), strict=False))
        followers = [name for name in others if onsets[first] and onsets[name]]
        if not followers:
            return ""
        label = self.label(followers[0])
        after = onsets[followers[0]] - onsets[first]
        if after > 0:
            return f"; {label} followed {counted(after, 'tick')} later"
        when = f"{counted(-after, 'tick')} earlier" if after else "at the same tick"
        return f"; {label} left its limits {when}"


def _digits(observed: float, expected: float) -> int:
    """Three, or as many as show two of the difference."""
    size = max(abs(observed), abs(expected))
    apart = abs(observed - expected)
    needed = math.floor(math.log10(size)) - math.floor(math.log10(apart)) + 2 if apart else 0
    return min(max(needed, 3), MOST_DIGITS)
