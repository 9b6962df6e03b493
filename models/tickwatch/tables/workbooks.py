"""Reading a sheet of an xlsx workbook."""

import io
import zipfile

import polars as pl

from tickwatch.errors import InputError, quoted, suggestion
from tickwatch.tables.layout import SAMPLE, Sheet, find_layout, sheet_of


def read_workbook(
    content: bytes, source: str, asked: str | None, notes: list[str], largest: int
) -> Sheet:
    import fastexcel

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > largest:
            raise InputError(f"{source} unpacks to over {largest >> 20:,} MB; split it")
    try:
        book = fastexcel.read_excel(content)
        names = book.sheet_names
        if asked is None:
            name = names[0]
            if len(names) > 1:
                name = max(
                    names, key=lambda n: book.load_sheet(n, header_row=None, dtypes="string").height
                )
                notes.append(f"the longest sheet, {quoted(name)}, was read; --sheet picks another")
        elif not (
            name := ({str(n + 1): s for n, s in enumerate(names)} | {s: s for s in names}).get(
                asked, ""
            )
        ):
            raise InputError(f"{source} has no sheet {quoted(asked)}; {suggestion(asked, names)}")
        texts = book.load_sheet(name, header_row=None, dtypes="string").to_polars()
        numbers = book.load_sheet(name, header_row=None, dtypes="float").to_polars()
    except fastexcel.FastExcelError as error:
        raise ValueError(str(error)) from None
    layout = find_layout([[c or "" for c in row] for row in texts.head(SAMPLE).iter_rows()], source)
    cells = pl.DataFrame(
        [_exact(text, number) for text, number in zip(texts, numbers, strict=True)]
    )
    return sheet_of(cells.slice(layout.start), layout, source, notes)


def _exact(text: pl.Series, number: pl.Series) -> pl.Series:
    """As text, a number has been rounded, and a time of day has the spreadsheet's day zero."""
    rounded = text.cast(pl.Float64, strict=False).is_not_null() & (number % 1 != 0).fill_null(False)
    return number.cast(pl.String).zip_with(rounded, text).str.replace(r"^1899-12-3[01] ", "")
