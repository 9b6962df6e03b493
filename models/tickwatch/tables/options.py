"""What a user can say about a file that the file does not say itself."""

import math
from contextlib import suppress
from typing import Any, Literal, Self

import polars as pl
from pydantic import Field, ValidationError, field_validator

from tickwatch.errors import InputError, first_problem, quoted
from tickwatch.settings import Strict
from tickwatch.tables.words import MISSING


class ReadOptions(Strict):
    missing: list[str] = Field(default_factory=list)
    """Numbers and words that stand for no value, beyond the usual words."""
    timezone: str | None = None
    """The zone of times that name none, such as Europe/Berlin. Without it they are in UTC."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    time_column: str | None = None
    sheet: str | None = None
    """A workbook's sheet, by name or by number from 1."""

    @classmethod
    def of(cls, **flags: Any) -> Self:
        """From flags, of which those that are None were not given."""
        try:
            return cls.model_validate({k: flag for k, flag in flags.items() if flag is not None})
        except ValidationError as error:
            raise InputError(first_problem(error)) from None

    @property
    def sentinels(self) -> tuple[float, ...]:
        numbers = []
        for text in self.missing:
            with suppress(ValueError):
                numbers.append(float(text.replace(",", ".")))
        return tuple(dict.fromkeys(filter(math.isfinite, numbers)))

    @property
    def missing_words(self) -> list[str]:
        return [*MISSING, *(text.strip().lower() for text in self.missing)]

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, zone: str | None) -> str | None:
        try:
            pl.Series([0], dtype=pl.Datetime("us")).dt.replace_time_zone(zone)
        except pl.exceptions.PolarsError:
            raise ValueError(f"{quoted(zone)} is no time zone; write it like Europe/Rome") from None
        return zone

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{quoted(name)} is no encoding; write it like cp1252") from None
        return name
