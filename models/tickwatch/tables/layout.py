"""Finding the table on a page: its names, its units, and the rows around it that are no data."""

import re
from dataclasses import dataclass, field

import polars as pl

from tickwatch.errors import InputError, counted, listed, quoted
from tickwatch.tables.clocks import is_time_name
from tickwatch.tables.dates import LOOKS_LIKE_A_DATE
from tickwatch.tables.places import refuse_repeated_names
from tickwatch.tables.words import MISSING, STATES, UNITS

SAMPLE = 200
"""The rows that are looked at to find the layout."""

_DATE = re.compile(LOOKS_LIKE_A_DATE)
_VALUE = re.compile(r"[-+\u2212(']?[.,]?\d[\d.,:' eE+-]*\S{0,5}$")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?$")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|average|avg|mean|mittelwert|median|min(imum)?"
    r"|max(imum)?|count|std|stdev|end)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sheet:
    frame: pl.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    separator: str | None = None
    """Only for delimited text."""


@dataclass(frozen=True)
class Layout:
    header: int
    start: int
    """The rows of the names and of the first data."""
    key: int | None
    """The column that tells data from other rows: the dates, or else the first numbers."""
    names: list[str]
    units: list[str]
    notes: list[str]


def find_layout(cells: list[list[str]], source: str) -> Layout:
    rows = [[cell.strip() for cell in row] for row in cells]
    filled = [index for index, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError(f"{source} is empty")
    body = [rows[index] for index in filled]
    while len(body) > 2 and _SUMMARY.match(body[-1][0]) and not any(map(_DATE.match, body[-1])):
        body.pop()
    body = body[len(body) // 2 :]
    width = max(map(len, body))
    columns = [[row[at] for row in body if _cell(row, at)] for at in range(width)]
    dated = [at for at, column in enumerate(columns) if _mostly(_DATE, column[:20])]
    valued = [at for at, column in enumerate(columns) if _mostly(_VALUE, column[:20])]
    used = [at for at, column in enumerate(columns) if column]
    key = next(iter(dated + valued), None)

    def coverage(index: int) -> int:
        return sum(bool(_cell(rows[index], at)) for at in used)

    def is_data(row: list[str], after_names: bool) -> bool:
        if key is not None and (_DATE if dated else _VALUE).match(_cell(row, key)):
            return after_names or sum(map(bool, row)) > len(used) / 2
        values = sum(_is_value(_cell(row, at)) for at in {*valued, *dated})
        return after_names and values > len({*valued, *dated}) / 2

    above: list[int] = []
    named = False
    for index in filled[1 if rows[filled[0]][0] == "TOA5" else 0 :]:
        if is_data(rows[index], named) or (named and (key is None or width == 1)):
            break
        above.append(index)
        named = named or (coverage(index) > len(used) / 2 and not _is_comment(rows[index]))
    else:
        index = len(rows)
    start, notes = index, []

    def merit(index: int) -> tuple[int, ...]:
        row = rows[index]
        return (
            coverage(index) >= len(used) / 2,
            not any(_DATE.match(cell) or _FRACTION.match(cell) for cell in row),
            not re.match("#(group|datatype|default)", row[0]),
            key is not None and is_time_name(_cell(row, key)) and _cell(row, key) != "TS",
            not _are_units(row),
            coverage(index) >= len(used) - 1,
            not _is_comment(row),
            not any(cell.isdigit() for cell in row),
            -index if len(used) > 2 else index,  # a line of metadata is as wide as two columns
        )

    if above:
        header = max(above, key=merit)
    else:
        header, start = start, start + 1
        notes.append("the first row holds whole numbers, which were taken as the names")
    names = rows[header] if header < len(rows) else []
    if not names or (not merit(header)[1] and (not above or _mostly(_VALUE, names))):
        raise InputError(f"{source} starts with numbers; its first line must name the columns")
    if width == 1 and start < len(rows) and _are_units(rows[start]):
        above, start = [*above, start], start + 1
    # A first row of data with a bad cell must be refused later, and not pass for a row of units.
    for index in above:
        numbers = [at for at in valued if _cell(rows[index], at).lstrip("-").isdigit()]
        if header < index < start and 2 * len(numbers) >= len(valued) > 0:
            start = index
    below = [rows[index] for index in above if header < index < start]
    if before := sum(index < header for index in filled):
        notes.append(f"the names of the columns were found under {counted(before, 'other row')}")
    if below:
        notes.append(f"the data starts after {counted(len(below), 'row')} of units or descriptions")
    toa5 = below[:1] if rows[filled[0]][0] == "TOA5" else []
    units = next(iter(toa5 or filter(_are_units, below)), [])
    if not below and start > header + 1 and width == 1:
        start = header + 1
    return Layout(header, start, key, names, [unit.strip("[]()") for unit in units], notes)


def sheet_of(
    cells: pl.DataFrame, layout: Layout, source: str, notes: list[str], separator: str | None = None
) -> Sheet:
    """`cells` are the rows from the layout's start on, as text."""
    notes += layout.notes
    blank = cells.select(pl.all().str.strip_chars().fill_null("") == "")
    unused = blank.select(pl.all().all()).row(0)
    if cells.width > 1:  # in a single column, an empty line is a missing value
        cells = cells.filter(~blank.select(pl.all_horizontal(pl.all())).to_series())
        cells = _without_other_rows(cells, layout, source, notes)
    names, units = {}, {}
    for at, column in enumerate(cells):
        name = " ".join(_cell(layout.names, at).splitlines())
        name = name.removeprefix("# ") if at == 0 else name
        if not name and (unused[at] or not column.str.strip_chars().str.len_bytes().sum()):
            continue
        if at >= len(layout.names):
            row = (column.str.strip_chars() != "").arg_true()[0] + 1
            raise InputError(
                f"{source}, data row {row}: there are more cells than names of columns; "
                "name every column, and put quotes around a value that holds the separator"
            )
        names[column.name] = name or f"column{at + 1}"
        if (unit := _cell(layout.units, at)) not in ("", "-"):
            units[names[column.name]] = unit
    refuse_repeated_names(list(names.values()), source)
    return Sheet(
        pl.DataFrame([cells[at].alias(name) for at, name in names.items()]), units, separator
    )


def _without_other_rows(
    cells: pl.DataFrame, layout: Layout, source: str, notes: list[str]
) -> pl.DataFrame:
    """Leave out comments, names that come again, and the totals or a footer at the end."""
    if layout.key is None or layout.key >= cells.width:
        return cells
    keys = cells.to_series(layout.key).str.strip_chars().fill_null("")
    odd = ~keys.str.contains(r"^[-+]?\d") & ~keys.str.contains(LOOKS_LIKE_A_DATE)
    last = (~odd).arg_true().max()
    keep, skipped = [True] * cells.height, []
    for index, values in zip(odd.arg_true(), cells.filter(odd).iter_rows(), strict=True):
        row = [(cell or "").strip() for cell in values]
        words = [cell for cell in row if cell]
        at_end = isinstance(last, int) and index > last
        alone = len(words) == 1 and row[0] and not _is_value(row[0])
        if words == [name for name in layout.names if name] or _is_comment(row):
            keep[index] = False
        elif row[layout.key] and row[layout.key] == _cell(layout.names, layout.key):
            raise InputError(
                f"{source}, data row {index + 1}: another table starts, with the columns "
                f"{listed(words)}; export each table to a file of its own"
            )
        elif (_SUMMARY.match(words[0]) and (at_end or row[layout.key])) or (at_end and alone):
            keep[index] = False
            skipped.append(words[0])
    if skipped:
        notes.append(
            f"{len(skipped)} rows of totals or remarks, from {quoted(skipped[0])}, were skipped"
        )
    return cells if all(keep) else cells.filter(pl.Series(keep))


def _cell(row: list[str], at: int) -> str:
    return row[at] if at < len(row) else ""


def _mostly(pattern: re.Pattern[str], cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell.lower() not in MISSING]
    return bool(cells) and 2 * sum(bool(pattern.match(cell)) for cell in cells) >= len(cells)


def _is_value(cell: str) -> bool:
    word = cell.lower()
    return bool(_VALUE.match(cell)) or word in STATES or (word in MISSING and len(word) > 2)


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and row[0] != "#" and row[0].lower() not in MISSING


def _are_units(row: list[str]) -> bool:
    cells = [cell.lower() for cell in row if cell]
    units = sum(cell in UNITS or cell[0] in "[(°" or "/" in cell for cell in cells)
    return bool(cells) and 2 * units >= len(cells)
