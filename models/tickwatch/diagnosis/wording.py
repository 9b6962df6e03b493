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
        label, sensor = self._manifest.plant.names.get(name, name), self._sensors[name]
        return f"{label}'s rise in a tick" if sensor.rate else label

    def amount(self, name: str, value: float, digits: int = 6, unit: bool = True) -> str:
        sensor = self._sensors[name]
        if value == round(value) and 0 <= value < len(sensor.states):
            return sensor.states[round(value)]
        text = f"{float(f'{value:.{digits}g}'):.{MOST_DIGITS}g}"
        return f"{text} {sensor.unit}" if unit and sensor.unit else text

    def sentence(self, event: Mapping[str, Any], tallies: F32 | None) -> str:
        suspects = [s for s in event["sensors"] if s["name"] in self._sensors]
        names, now = [self.label(s["name"]) for s in suspects], event["state"] == "open"
        if event["kind"] == "silent":
            return "No readings are arriving." if now else "No readings arrived."
        if event["kind"] != "anomaly":
            verb = ("is", "are") if now else ("was", "were")
            return f"{', '.join(names)} {verb[len(names) > 1]} {event['kind']}."
        if not suspects:
            return "No sensor stands out."
        first, observed, expected = (suspects[0][k] for k in ("name", "observed", "expected"))
        expected = round(expected) if self._sensors[first].actuator else expected
        digits = _digits(observed, expected)
        text = (
            f"{names[0]} {'is' if now else 'was'} {self.amount(first, observed, digits)}, "
            f"expected {self.amount(first, expected, digits, unit=False)}"
        )
        others = [s["name"] for s in suspects[1:] if s["contribution"] >= SMALLEST_SHARE]
        return f"{text}{self._follower(first, others, tallies)}."

    def _follower(self, first: str, others: list[str], tallies: F32 | None) -> str:
        if tallies is None:
            return ""
        onsets = dict(zip(self._manifest.names, tallies[ONSET].astype(int).tolist(), strict=False))
        for other in (name for name in others if onsets[first] and onsets[name]):
            after = onsets[other] - onsets[first]
            if after > 0:
                return f"; {self.label(other)} followed {counted(after, 'tick')} later"
            when = f"{counted(-after, 'tick')} earlier" if after else "at the same tick"
            return f"; {self.label(other)} left its limits {when}"
        return ""


def _digits(observed: float, expected: float) -> int:
    """Three, or as many as show two of the difference."""
    size, apart = max(abs(observed), abs(expected)), abs(observed - expected)
    needed = math.floor(math.log10(size)) - math.floor(math.log10(apart)) + 2 if apart else 0
    return min(max(needed, 3), MOST_DIGITS)
