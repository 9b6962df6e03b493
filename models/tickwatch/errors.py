"""Mistakes that a user can mend. Each message is one line with the cause and the remedy."""

import reprlib
from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import ValidationError


class TickwatchError(Exception):
    """Something the user can put right, as opposed to a bug."""


class InputError(TickwatchError, ValueError):
    """A table, a reading or a setting cannot be used."""


class BundleError(TickwatchError):
    """A bundle is missing, damaged or from a later release."""


class DeviceError(TickwatchError):
    """The device that was asked for is not there."""


def quoted(value: object, limit: int = 60) -> str:
    """A user's value, escaped and cut short enough for a message."""
    text = repr(value[: 2 * limit]) if isinstance(value, str) else reprlib.repr(value)
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def listed(names: Iterable[str], limit: int = 8) -> str:
    shown = [quoted(name) for name in names]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """What to write in place of an unknown name."""
    by_folded = {other.casefold(): other for other in known}
    close = get_close_matches(name[:200].casefold(), by_folded, n=1)
    if close:
        return f"did you mean {quoted(by_folded[close[0]])}?"
    return f"use one of {listed(by_folded.values())}"


def first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    place = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        return f"{quoted(place)} is not a known setting"
    message = problem["msg"].removeprefix("Value error, ")
    return f"{place}: {message}" if place else message
