"""What a cell, or a row of cells, looks like while it is still text."""

import re

from tickwatch.tables.dates import LOOKS_LIKE_A_DATE
from tickwatch.tables.words import MISSING, STATES, UNITS

DATE = re.compile(LOOKS_LIKE_A_DATE)
VALUE = re.compile(r"[-+\u2212(']?[.,]?\d[\d.,:' eE+-]*\S{0,5}$")
FRACTION = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?$")
SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min(imum)?"
    r"|max(imum)?|count|std|stdev|end)\b",
    re.IGNORECASE,
)


def cell_at(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def mostly(pattern: re.Pattern[str], cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell.lower() not in MISSING]
    return bool(cells) and 2 * sum(bool(pattern.match(cell)) for cell in cells) >= len(cells)


def is_value(cell: str) -> bool:
    word = cell.lower()
    return bool(VALUE.match(cell)) or word in STATES or (word in MISSING and len(word) > 2)


def is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and row[0] != "#" and row[0].lower() not in MISSING


def are_units(row: list[str]) -> bool:
    cells = [cell.lower() for cell in row if cell]
    units = sum(cell in UNITS or cell[0] in "[(°" or "/" in cell for cell in cells)
    return bool(cells) and 2 * units >= len(cells)
