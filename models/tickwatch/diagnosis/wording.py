"""Saying things in the user's names and units."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tickwatch.arrays import F32
from tickwatch.bundle.manifest import Manifest
from tickwatch.detection.suspects import ONSET
from tickwatch.errors import counted

SMALLEST_SHARE = 0.05
MOST_DIGITS = 15
MOST_JOINED = 4


class Wording:
    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        self._sensors = {sensor.name: sensor for sensor in manifest.sensors}

    def label(self, name: str) -> str:
        label = self._manifest.plant.names.get(name, name)
        sensor = self._sensors.get(name)  # another event's may be of an earlier model
        return f"{label}'s rise in a tick" if sensor and sensor.rate else label

    def amount(self, name: str, value: float, digits: int = 6, *, unit: bool = True) -> str:
        sensor = self._sensors[name]
        if value == round(value) and 0 <= value < len(sensor.states):
            return sensor.states[round(value)]
        return _number(value, digits, sensor.unit if unit else "")

    def difference(self, name: str, value: float, digits: int) -> str:
        """Without its sign."""
        return _number(abs(value), digits, self._sensors[name].unit)

    def is_ordinary_change(self, name: str, change: float) -> bool:
        """Whether it is within the sensor's spread in the history."""
        return abs(change) < self._sensors[name].scale

    def sentence(self, event: Mapping[str, Any], tallies: F32 | None) -> str:
        """Of any event but a drift."""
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


def joined(names: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    if len(names) > MOST_JOINED:
        names = [*names[: MOST_JOINED - 1], f"{len(names) - MOST_JOINED + 1} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def _number(value: float, digits: int, unit: str) -> str:
    text = f"{float(f'{value:.{digits}g}'):.{MOST_DIGITS}g}"
    return f"{text} {unit}" if unit else text


def _digits(observed: float, expected: float) -> int:
    """Three, or as many as show two of the difference."""
    size = max(abs(observed), abs(expected))
    apart = abs(observed - expected)
    needed = math.floor(math.log10(size)) - math.floor(math.log10(apart)) + 2 if apart else 0
    return min(max(needed, 3), MOST_DIGITS)
