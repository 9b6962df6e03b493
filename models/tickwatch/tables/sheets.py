"""From a page's cells to named columns of text, without the rows that are no data."""

from dataclasses import dataclass, field

import polars as pl

from tickwatch.errors import InputError, listed, quoted
from tickwatch.tables.cells import SUMMARY, cell_at, is_comment, is_value
from tickwatch.tables.dates import LOOKS_LIKE_A_DATE
from tickwatch.tables.layout import Layout
from tickwatch.tables.places import refuse_repeated_names


@dataclass(frozen=True)
class Sheet:
    frame: pl.DataFrame
    units: dict[str, str] = field(default_factory=dict)
    separator: str | None = None
    """Only for delimited text."""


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
    names = {}
    units = {}
    for at, column in enumerate(cells):
        name = " ".join(cell_at(layout.names, at).splitlines())
        if at == 0:
            name = name.removeprefix("# ")
        if not name and (unused[at] or not column.str.strip_chars().str.len_bytes().sum()):
            continue
        if at >= len(layout.names):
            row = (column.str.strip_chars() != "").arg_true()[0] + 1
            raise InputError(
                f"{source}, data row {row}: there are more cells than names of columns; "
                "name every column, and put quotes around a value that holds the separator"
            )
        names[column.name] = name or f"column{at + 1}"
        unit = cell_at(layout.units, at)
        if unit not in ("", "-"):
            units[names[column.name]] = unit
    refuse_repeated_names(list(names.values()), source)
    frame = pl.DataFrame([cells[at].alias(name) for at, name in names.items()])
    return Sheet(frame, units, separator)


def _without_other_rows(
    cells: pl.DataFrame, layout: Layout, source: str, notes: list[str]
) -> pl.DataFrame:
    """Leave out comments, names that come again, and the totals or a footer at the end."""
    if layout.key is None or layout.key >= cells.width:
        return cells
    keys = cells.to_series(layout.key).str.strip_chars().fill_null("")
    odd = ~keys.str.contains(r"^[-+]?\d") & ~keys.str.contains(LOOKS_LIKE_A_DATE)
    last = (~odd).arg_true().max()
    keep = [True] * cells.height
    skipped = []
    for index, values in zip(odd.arg_true(), cells.filter(odd).iter_rows(), strict=True):
        row = [(cell or "").strip() for cell in values]
        words = [cell for cell in row if cell]
        at_end = isinstance(last, int) and index > last
        alone = len(words) == 1 and row[0] and not is_value(row[0])
        if words == [name for name in layout.names if name] or is_comment(row):
            keep[index] = False
        elif row[layout.key] and row[layout.key] == cell_at(layout.names, layout.key):
            raise InputError(
                f"{source}, data row {index + 1}: another table starts, with the columns "
                f"{listed(words)}; export each table to a file of its own"
            )
        elif (SUMMARY.match(words[0]) and (at_end or row[layout.key])) or (at_end and alone):
            keep[index] = False
            skipped.append(words[0])
    if skipped:
        notes.append(
            f"{len(skipped)} rows of totals or remarks, from {quoted(skipped[0])}, were skipped"
        )
    return cells if all(keep) else cells.filter(pl.Series(keep))
