"""The options of every command that reads a table."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from tickwatch.tables import ReadOptions


def _option(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel="Reading files")


Missing = Annotated[
    list[str] | None, _option("VALUE", "Stands for no value: --missing=-200. Repeatable.")
]
Timezone = Annotated[str | None, _option("ZONE", "Of local times: Europe/Berlin. [UTC]")]
DateOrder = Annotated[str | None, _option("ORDER", "dmy, mdy or ymd, if the dates do not show.")]
Decimal = Annotated[str | None, _option("MARK", "'.' or ',', if the numbers do not show.")]
Encoding = Annotated[str | None, _option("NAME", "A code page such as cp1250.")]
TimeColumn = Annotated[str | None, _option("COLUMN", "The column that holds the times.")]
Sheet = Annotated[str | None, _option("NAME", "A workbook's sheet. [the longest]")]


def options(
    missing: list[str] | None,
    timezone: str | None,
    date_order: str | None,
    decimal: str | None,
    encoding: str | None,
    time_column: str | None,
    sheet: str | None,
) -> "ReadOptions":
    from tickwatch.tables import ReadOptions  # not at the top, so that --help is quick

    return ReadOptions.of(
        missing=missing,
        timezone=timezone,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        time_column=time_column,
        sheet=sheet,
    )
