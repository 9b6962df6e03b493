"""Laying the flags for alarms over the settings of a bundle or a configuration file."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from tickwatch.errors import InputError, quoted
from tickwatch.settings import AlarmSettings

_LIMIT = re.compile(r"(.+)\.(low|high)\s*=(.*)", re.DOTALL)


def flagged(settings: AlarmSettings, flags: Mapping[str, Any]) -> AlarmSettings:
    """`flags` are those of `flags.alarming`. A `--limit` replaces one side of one sensor's."""
    changes = dict(flags)
    limits = {name: limit.model_dump() for name, limit in settings.limits.items()}
    for (sensor, side), value in _parsed(changes.pop("limit") or []).items():
        limits.setdefault(sensor, {})[side] = value
    return settings.changed(**changes, limits=limits)


def _parsed(texts: Sequence[str]) -> dict[tuple[str, str], float]:
    """By sensor and side. The form has no `<` or `>`, which a shell would take for a file."""
    found = {}
    for text in texts:
        match = _LIMIT.fullmatch(text)
        if not match:
            raise InputError(
                f"{quoted(text)} is not a limit; write it like bearing_temp.high=90 or flow.low=2.5"
            )
        sensor, side, number = match.groups()
        if (sensor, side) in found:
            raise InputError(f"the {side} limit of {quoted(sensor)} is given twice; keep one")
        found[sensor, side] = _number(number, text)
    return found


def _number(number: str, text: str) -> float:
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"the limit {quoted(text)} needs a number such as 2.5 after the =, with no unit"
        )
    return value
