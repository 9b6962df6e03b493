"""Reading a column's cells as numbers, or as the states that stand for numbers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tickwatch.arrays import F64
from tickwatch.errors import quoted
from tickwatch.tables.options import ReadOptions
from tickwatch.tables.places import Place
from tickwatch.tables.table import Text, coded
from tickwatch.tables.words import STATES, UNITS

MOST_STATES = 5
MOST_WORDS = 64
"""A column with more is free text, and is not kept even for a bundle that has states for it."""

_WITH_UNIT = r"^([-+]?[\d.,' ]*\d(?:[eE][-+]?\d+)?) ?([\p{L}%°℃][^ ]{0,11})$"
_FORMS = {
    ".": r"^[-+]?(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?([eE][-+]?\d+)?$",
    ",": r"^[-+]?(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?([eE][-+]?\d+)?$",
}
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"


@dataclass(frozen=True)
class Column:
    values: F64 | Text
    unit: str | None = None
    wording: NDArray[np.object_] | None = None
    states: tuple[str, ...] = ()
    decimal_comma: bool = False


@dataclass(frozen=True)
class Style:
    """How one file writes its numbers."""

    options: ReadOptions
    decimal: str | None
    """The mark that the file shows, where it shows just one."""
    ambiguous_points: bool
    """Whether 1.234 could be over a thousand here."""


@dataclass(frozen=True)
class _Written:
    """A column's cells, null where they are absent, each taken apart into digits and a unit."""

    cells: pl.Series
    numeric: pl.Series
    """Which of them start as a number does."""
    digits: pl.Series
    units: pl.Series

    @classmethod
    def of(cls, cells: pl.Series) -> Self:
        tidy = _tidied(cells)
        numeric = tidy.str.contains(r"^[-+<>$€£]? ?[.,]?\d").fill_null(value=False)
        digits, units = _split_units(tidy)
        return cls(cells=cells, numeric=numeric, digits=digits, units=units)

    @property
    def first_unit(self) -> str | None:
        unit = self.units.drop_nulls().first()
        return unit if isinstance(unit, str) else None


def style_of(frame: pl.DataFrame, options: ReadOptions, separator: str | None) -> Style:
    sample = frame.gather_every(frame.height // 500 + 1)
    texts = [column for column in sample if column.dtype == pl.String]
    cells = pl.concat([column.alias("") for column in texts] or [pl.Series("", [], pl.String)])
    marks = _marks_shown(_split_units(_tidied(cells))[0])
    decimal = options.decimal or (min(marks) if len(marks) == 1 else None)
    ambiguous = separator is not None and ("," in (decimal, *marks) or separator == ";")
    return Style(options, decimal, ambiguous_points=ambiguous and decimal != ".")


def read_column(column: pl.Series, place: Place, style: Style) -> Column:
    """Each way of reading is slower than the one before, and takes more."""
    if column.dtype.is_numeric() or column.dtype in (pl.Boolean, pl.Null):
        return Column(column.cast(pl.Float64).to_numpy())
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        complaint = f"{place.source}: column {quoted(column.name)} holds no numbers"
        return Column(Text(complaint, throughout=True))
    column = column.cast(pl.String)
    numbers = column.cast(pl.Float64, strict=False)
    if numbers.null_count() == column.null_count() and not (
        style.ambiguous_points and column.str.contains(_EITHER).any()
    ):
        return Column(numbers.to_numpy())

    cells = column.str.strip_chars()
    absent = cells.str.to_lowercase().is_in(style.options.missing_words).fill_null(value=True)
    cells = cells.set(absent, None)
    numbers = cells.cast(pl.Float64, strict=False)
    if numbers.null_count() == cells.null_count() and not style.ambiguous_points:
        return Column(numbers.to_numpy())

    written = _Written.of(cells)
    if not written.numeric.any() and not absent.all():
        complaint = f"{place.of(column, (~absent).arg_true()[0])} is not a number"
        return _from_words(cells.str.to_lowercase(), complaint)
    return _from_written(column, written, place, style)


def _from_written(column: pl.Series, written: _Written, place: Place, style: Style) -> Column:
    """Numbers with decimal commas, marks of thousands or units, perhaps among words for states."""
    digits = written.digits
    marks = _marks_shown(digits)
    decimal = style.options.decimal or (min(marks) if len(marks) == 1 else style.decimal)
    if decimal is None and not marks:
        ambiguous = digits.str.contains(_EITHER)
        if not style.ambiguous_points:
            ambiguous &= digits.str.contains(",")
        if ambiguous.any():
            complaint = (
                f"{place.of(column, ambiguous.arg_true()[0])} may have decimals or thousands; "
                "give --decimal . or --decimal ,"
            )
            return Column(Text(complaint, throughout=False))
    decimal = decimal or "."

    numbers = _parsed(written, decimal)
    if bad_cell := _first_bad_cell(written, numbers, decimal):
        row, remedy = bad_cell
        complaint = f"{place.of(column, row)} is not a number; {remedy}"
        # Dates, serial numbers and remarks may start with a digit, and are still no readings.
        readings = digits.str.contains(r"^[-+<>$€£]? ?[\d.,' ]*\d$").sum()
        return Column(Text(complaint, throughout=readings <= len(column) / 20))
    comma = decimal == "," and bool(digits.str.contains(",").any())
    return Column(numbers.to_numpy(), written.first_unit, decimal_comma=comma)


def _parsed(written: _Written, decimal: str) -> pl.Series:
    """Null where a cell is absent, or is neither a number nor the word for a state."""
    bare = written.digits.str.replace_all("[,' ]" if decimal == "." else "[.' ]", "")
    numbers = bare.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    well_formed = written.digits.str.contains(_FORMS[decimal]).fill_null(value=False)
    numbers = numbers.set(~well_formed, None)

    as_written = written.cells.cast(pl.Float64, strict=False)
    not_finite = as_written.set(as_written.is_finite().fill_null(value=True), None)
    words = written.cells.str.to_lowercase()
    states = words.replace_strict(STATES, default=None, return_dtype=pl.Float64)
    return numbers.fill_null(not_finite).fill_null(states)


def _first_bad_cell(written: _Written, numbers: pl.Series, decimal: str) -> tuple[int, str] | None:
    """Its row, and what to do about it."""
    bad = numbers.is_null() & written.cells.is_not_null()
    remedy = "mend it, or give it to --missing"
    units = written.units
    unit = written.first_unit
    if unit is not None:
        if unit.lower() not in UNITS and units.count() < max(written.numeric.sum(), 3):
            bad |= units.is_not_null()  # stray letters, and no unit
        elif not bad.any():
            bad = (units != unit).fill_null(value=False)
            remedy = f"the rows before are in {quoted(unit)}"
    if not bad.any():
        return None
    row = bad.arg_true()[0]
    fits_a_mark = written.digits.slice(row, 1).str.contains("|".join(_FORMS.values())).any()
    if written.numeric[row] and fits_a_mark and not units[row]:
        remedy = f"the decimal mark is {decimal!r}; see --decimal"
    return row, remedy


def from_wording(wording: NDArray[np.object_], complaint: str) -> Column:
    distinct = sorted(set(wording) - {""})
    if all(word in STATES for word in distinct):
        return Column(coded(wording, STATES, np.nan), wording=wording)
    if 2 <= len(distinct) <= MOST_STATES:
        codes = {word: float(code) for code, word in enumerate(distinct)}
        return Column(coded(wording, codes, np.nan), wording=wording, states=tuple(distinct))
    return Column(Text(complaint, throughout=True), wording=wording)


def _from_words(words: pl.Series, complaint: str) -> Column:
    words = words.fill_null("")
    if words.n_unique() > MOST_WORDS:
        return Column(Text(complaint, throughout=True))
    distinct = words.unique().to_list()
    codes = words.cast(pl.Enum(distinct)).to_physical().to_numpy()
    return from_wording(np.array(distinct, object)[codes], complaint)


def _tidied(cells: pl.Series) -> pl.Series:
    """With one way to write a space and a minus, and without a spreadsheet's guards of text."""
    cells = cells.str.strip_chars()
    if not cells.str.contains(r"[^\d.,-]|-$").any():
        return cells
    odd = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    return (
        cells.str.replace_many(odd)
        .str.replace(r"""^(?:'|="?)(.*?)"?$""", "${1}")
        .str.replace(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", "-${1}${2}")
    )


def _split_units(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    suffixed = cells.str.contains(r"[\p{L}%°℃]") & cells.cast(pl.Float64, strict=False).is_null()
    suffixed &= ~cells.str.contains(r"\d[eE][-+]?\d+$")
    parts = cells.set(~suffixed.fill_null(value=False), None).str.extract_groups(_WITH_UNIT).struct
    return parts.field("1").fill_null(cells), parts.field("2")


def _marks_shown(digits: pl.Series) -> set[str]:
    """The decimal marks without which some cell would be no number."""
    point, comma = (digits.str.contains(_FORMS[mark]) for mark in ".,")
    number = digits.str.contains(r"\d")
    only = {".": point & ~comma & number, ",": comma & ~point & number}
    return {mark for mark, cells in only.items() if cells.any()}
