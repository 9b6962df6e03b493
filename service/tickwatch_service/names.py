"""The names of streams and models, and the ids of events."""

import re
from typing import cast

from tickwatch.errors import InputError, quoted
from tickwatch.events import Kind

INCARNATION = 6
"""Its hexadecimal digits."""
_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.:-]{0,127}")


def checked(name: str, what: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{quoted(name)} cannot name a {what}; use up to 128 of A-Z a-z 0-9 _ . : - "
            "and start with a letter or a digit"
        )
    return name


def made_safe(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.:-]+", "-", text).strip(".:-")


def from_file_name(stem: str) -> str:
    return made_safe(stem)[:128] or "model"


def event_id(stream: str, incarnation: str, started_at: int, kind: str = "anomaly") -> str:
    """The same on every worker and every retry. A stream's ids sort by time."""
    marker = "" if kind == "anomaly" else kind
    return f"{stream}~{started_at:015x}{marker}{incarnation}"


def stream_of(id: str) -> str:
    """Of an event or a job."""
    return id.partition("~")[0]


def start_of(event: str) -> int:
    return int(event.partition("~")[2][:15], 16)


def kind_of(event: str) -> Kind:
    return cast(Kind, event.partition("~")[2][15:-INCARNATION] or "anomaly")
