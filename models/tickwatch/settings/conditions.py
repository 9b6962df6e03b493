"""Running conditions: comparisons of sensors with numbers, joined by `and`."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from tickwatch.errors import InputError, quoted, suggestion

MOST_CLAUSES = 4

_CLAUSE = re.compile(
    r"\s*(\S.*?)\s*(<=|>=|==|!=|<|>|=)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?:\s+and\s+(?=\S)|\s*$)",
    re.IGNORECASE,
)


class Clause(NamedTuple):
    """True while the sensor is between these bounds, or else, if `outside`, while it is not."""

    sensor: str
    low: float
    high: float
    outside: bool


def parse_condition(text: str) -> list[Clause]:
    clauses: list[Clause] = []
    position = 0
    while (match := _CLAUSE.match(text, position)) and len(clauses) < MOST_CLAUSES:
        sensor = match[1].strip("\"'`")
        operator = match[2]
        number = float(match[3])
        low = -math.inf if operator in ("<=", ">") else number
        high = math.inf if operator in (">=", "<") else number
        clauses.append(Clause(sensor, low, high, outside=operator in ("<", ">", "!=")))
        position = match.end()
        if position == len(text):
            return clauses
    raise InputError(
        f"{quoted(text)} is not a condition; write it like 'speed > 100', "
        f"with up to {MOST_CLAUSES} of those joined by 'and'"
    )


def condition_on(text: str | None, sensors: Sequence[str]) -> list[Clause]:
    clauses = [] if text is None else parse_condition(text)
    for clause in clauses:
        if clause.sensor not in sensors:
            raise InputError(
                f"the running condition names {quoted(clause.sensor)}, which is no sensor of the "
                f"model; {suggestion(clause.sensor, sensors)}"
            )
    return clauses
