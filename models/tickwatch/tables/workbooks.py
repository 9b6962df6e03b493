"""Reading a sheet of an xlsx workbook."""

import io
import zipfile
from typing import TYPE_CHECKING

import polars as pl

from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.tables.layout import SAMPLE, find_layout
from tickwatch.tables.sheets import Sheet, sheet_of

if TYPE_CHECKING:
    from fastexcel import ExcelReader


def read_workbook(
    content: bytes, source: str, asked: str | None, notes: list[str], largest: int
) -> Sheet:
    import fastexcel

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > largest:
            raise InputError(f"{source} unpacks to over {largest >> 20:,} MB; split it")
    try:
        book = fastexcel.read_excel(content)
        name = _longest_sheet(book, notes) if asked is None else _asked_sheet(book, asked, source)
        texts = book.load_sheet(name, header_row=None, dtypes="string").to_polars()
        numbers = book.load_sheet(name, header_row=None, dtypes="float").to_polars()
    except fastexcel.FastExcelError as error:
        raise ValueError(str(error)) from None
    layout = find_layout([[c or "" for c in row] for row in texts.head(SAMPLE).iter_rows()], source)
    cells = pl.DataFrame(
        [_exact(text, number) for text, number in zip(texts, numbers, strict=True)]
    )
    return sheet_of(cells.slice(layout.start), layout, source, notes)


def _longest_sheet(book: "ExcelReader", notes: list[str]) -> str:
    if len(book.sheet_names) <= 1:
        return book.sheet_names[0]

    def height(name: str) -> int:
        return book.load_sheet(name, header_row=None, dtypes="string").height

    longest = max(book.sheet_names, key=height)
    notes.append(f"the longest sheet, {quoted(longest)}, was read; --sheet picks another")
    return longest


def _asked_sheet(book: "ExcelReader", asked: str, source: str) -> str:
    """By its name, or else by its number from 1."""
    names = book.sheet_names
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    name = asked if asked in names else by_number.get(asked)
    if not name:
        raise InputError(f"{source} has no sheet {quoted(asked)}; {suggestion(asked, names)}")
    return name


def _exact(text: pl.Series, number: pl.Series) -> pl.Series:
    """As text, a number has been rounded, and a time of day has the spreadsheet's day zero."""
    rounded = text.cast(pl.Float64, strict=False).is_not_null() & (number % 1 != 0).fill_null(
        value=False
    )
    return number.cast(pl.String).zip_with(rounded, text).str.replace(r"^1899-12-3[01] ", "")
