"""Reading JSON Lines, or a JSON array of the same objects."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from tickwatch.errors import InputError, quoted

_WRAPPERS = ("values", "fields", "tags")


def is_json(content: bytes) -> bool:
    return re.match(rb'\s*(\[\s*)?\{\s*["}]', content) is not None


def read_records(content: bytes, source: str) -> pl.DataFrame:
    whole = content.lstrip().startswith(b"[")
    records: list[dict[str, str | None]] = []
    names: dict[str, None] = {}
    for number, line in enumerate([content] if whole else content.splitlines(), 1):
        if not line.strip():
            continue
        try:
            # Numbers stay text, so that a column may mix them with words such as "Bad".
            read = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
            records += [dict(_flat(record, "")) for record in (read if whole else [read])]
        except (ValueError, AttributeError, RecursionError):
            raise InputError(
                f"{source}, line {number}: {quoted(line[:200].decode(errors='replace'))} is not "
                "valid; write one JSON object on each line"
            ) from None
    for record in records:
        names |= dict.fromkeys(record)
    if len(names) * len(records) > max(20 * len(content), 10**6):
        raise InputError(f"{source} has other keys on nearly every line; name each sensor alike")
    return pl.DataFrame(
        [pl.Series(name, [record.get(name) for record in records], pl.String) for name in names]
    )


def _flat(record: Any, prefix: str) -> Iterator[tuple[str, str | None]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, prefix if key in _WRAPPERS else f"{prefix}{key}.")
        else:
            yield prefix + key.strip(), None if value is None else str(value)
