"""Finding the table on a page: its names, its units, and the row at which its data starts."""

import re
from dataclasses import dataclass

from tickwatch.errors import InputError, counted
from tickwatch.tables.cells import (
    DATE,
    FRACTION,
    SUMMARY,
    VALUE,
    are_units,
    cell_at,
    is_comment,
    is_value,
    mostly,
)
from tickwatch.tables.clocks import is_time_name

SAMPLE = 200
"""The rows that are looked at to find the layout."""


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
    page = _Page(cells, source)
    notes = []
    above, start = page.rows_above_data()
    if above:
        header = max(above, key=page.merit_as_header)
    else:
        header = start
        start += 1
        notes.append("the first row holds whole numbers, which were taken as the names")
    names = page.rows[header] if header < len(page.rows) else []
    if not names or (_has_measurements(names) and (not above or mostly(VALUE, names))):
        raise InputError(f"{source} starts with numbers; its first line must name the columns")

    between, start = page.rows_under_header(header, above, start)
    if before := sum(index < header for index in page.filled):
        notes.append(f"the names of the columns were found under {counted(before, 'other row')}")
    if between:
        notes.append(
            f"the data starts after {counted(len(between), 'row')} of units or descriptions"
        )
    return Layout(
        header=header,
        start=start,
        key=page.key,
        names=names,
        units=page.units_among(between),
        notes=notes,
    )


class _Page:
    """The first rows of a file. Their second half shows what each column holds."""

    def __init__(self, cells: list[list[str]], source: str) -> None:
        self.rows = [[cell.strip() for cell in row] for row in cells]
        self.filled = [index for index, row in enumerate(self.rows) if any(row)]
        if not self.filled:
            raise InputError(f"{source} is empty")
        self._is_toa5 = self.rows[self.filled[0]][0] == "TOA5"  # Campbell Scientific's loggers

        body = [self.rows[index] for index in self.filled]
        while len(body) > 2 and SUMMARY.match(body[-1][0]) and not any(map(DATE.match, body[-1])):
            body.pop()
        body = body[len(body) // 2 :]
        self._width = max(map(len, body))
        columns = [[row[at] for row in body if cell_at(row, at)] for at in range(self._width)]
        self._dated = [at for at, column in enumerate(columns) if mostly(DATE, column[:20])]
        self._valued = [at for at, column in enumerate(columns) if mostly(VALUE, column[:20])]
        self._used = [at for at, column in enumerate(columns) if column]
        self.key = next(iter(self._dated + self._valued), None)

    def rows_above_data(self) -> tuple[list[int], int]:
        """The rows that may hold the names, and the first row of data."""
        above: list[int] = []
        after_names = False
        for index in self.filled[1:] if self._is_toa5 else self.filled:
            row = self.rows[index]
            if self._is_data(row, after_names=after_names):
                return above, index
            above.append(index)
            if self._coverage(row) > len(self._used) / 2 and not is_comment(row):
                after_names = True
        return above, len(self.rows)

    def merit_as_header(self, index: int) -> tuple[int, ...]:
        """Signs that a row holds the names. Each counts for more than all those after it."""
        row = self.rows[index]
        used = len(self._used)
        key_name = None if self.key is None else cell_at(row, self.key)
        return (
            self._coverage(row) >= used / 2,
            not _has_measurements(row),
            not re.match("#(group|datatype|default)", row[0]),
            key_name is not None and is_time_name(key_name) and key_name != "TS",
            not are_units(row),
            self._coverage(row) >= used - 1,
            not is_comment(row),
            not any(cell.isdigit() for cell in row),
            -index if used > 2 else index,  # a line of metadata is as wide as two columns
        )

    def rows_under_header(
        self, header: int, above: list[int], start: int
    ) -> tuple[list[list[str]], int]:
        """The rows of units or descriptions, and the row at which the data then starts."""
        under = [index for index in above if index > header]
        if self._width == 1 and start < len(self.rows) and are_units(self.rows[start]):
            under.append(start)
            start += 1
        between = []
        for index in under:
            # A first row of data with a bad cell must be refused later, and not pass for units.
            if self._has_whole_numbers(self.rows[index]):
                start = index
                break
            between.append(self.rows[index])
        if self._width == 1 and not between:  # where an empty line is a missing value
            start = header + 1
        return between, start

    def units_among(self, between: list[list[str]]) -> list[str]:
        candidates = between if self._is_toa5 else [row for row in between if are_units(row)]
        return [unit.strip("[]()") for unit in candidates[0]] if candidates else []

    def _coverage(self, row: list[str]) -> int:
        """How many of the columns with data have a cell in this row."""
        return sum(cell_at(row, at) != "" for at in self._used)

    def _is_data(self, row: list[str], *, after_names: bool) -> bool:
        key_form = DATE if self._dated else VALUE
        if self.key is not None and key_form.match(cell_at(row, self.key)):
            return after_names or sum(cell != "" for cell in row) > len(self._used) / 2
        if not after_names:
            return False
        if self.key is None or self._width == 1:
            return True
        columns = {*self._valued, *self._dated}
        return sum(is_value(cell_at(row, at)) for at in columns) > len(columns) / 2

    def _has_whole_numbers(self, row: list[str]) -> bool:
        numbers = sum(cell_at(row, at).lstrip("-").isdigit() for at in self._valued)
        return bool(self._valued) and 2 * numbers >= len(self._valued)


def _has_measurements(row: list[str]) -> bool:
    """Whole numbers may be names. Dates and fractions are not."""
    return any(DATE.match(cell) or FRACTION.match(cell) for cell in row)
