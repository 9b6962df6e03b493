"""Splitting delimited text into cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import polars as pl

from tickwatch.errors import InputError
from tickwatch.tables.layout import SAMPLE, find_layout
from tickwatch.tables.sheets import Sheet, sheet_of

SEPARATORS = "\t;|,"  # of two that fit, the comma is the likelier to be part of a cell
_WORD = r'"[^"]*"|\S+'
_ALIGNED = r"\S+(?: \S+)*"  # columns set apart by two spaces or more may hold single ones
_DATE_AND_TIME = r"\d+[-/.]\w+[-/.]\d+ \d+:[\d:.,+Z-]+(?: [AP]M)?"


def read_delimited(content: bytes, source: str, notes: list[str]) -> Sheet:
    if declared := re.match(rb'"?sep=([\t -~])"?[,;]*\n', content, re.IGNORECASE):
        content = content[declared.end() :]
    content = content.lstrip(b"\n")
    lines = first_lines(content)
    if not "".join(lines).strip():
        raise InputError(f"{source} is empty")
    separator = declared[1].decode() if declared else separator_of(lines)
    if separator == " ":
        content = _spaces_as_tabs(content.decode(), lines).encode()
        separator = "\t"
        lines = first_lines(content)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    ends = [0]
    for row in reader:
        rows.append(row)
        ends.append(reader.line_num)
    layout = find_layout(rows, source)
    skipped = len("".join(lines[: ends[layout.start]]).encode())
    width = max(map(len, rows[layout.header :]))
    body = content[skipped:]
    if cut := cut_off(body, separator):
        body = body[:-cut]
        notes.append("the last line was left out, since it is cut off")
    return sheet_of(_cells(body, separator, width, source), layout, source, notes, separator)


def cut_off(content: bytes, separator: str) -> int:
    """The length of a last line that has no end and too few cells, or 0. A file that was copied
    while its logger wrote has one, and its last number may lack digits."""
    *before, last = content[-100_000:].rsplit(b"\n", 4)
    mark = separator.encode()
    whole = min((line.count(mark) for line in before[-3:]), default=0)
    return len(last) if last[:1].isdigit() and last.count(mark) < whole else 0


def first_lines(content: bytes) -> list[str]:
    return [line.decode() for line in islice(io.BytesIO(content), SAMPLE)]


def separator_of(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    only_in_numbers = "," not in lines[0] and not re.search(r"\D,|,\D", "".join(lines))
    fits = {}
    for mark in SEPARATORS.removesuffix(",") if only_in_numbers else SEPARATORS:
        widths = Counter(map(len, csv.reader(lines, delimiter=mark)))
        fits[mark] = widths.total() - widths[1]
    best = max(fits, key=fits.__getitem__)
    # A title may hold a comma, so a comma must fit clearly better than another mark.
    best = next(mark for mark in fits if fits[mark] >= 0.8 * fits[best])
    if fits[best] >= len(lines) / 4:
        return best
    spaced = [line for line in lines if re.search(r"\S +[-+]?\d", line)]
    return " " if len(spaced) >= len(lines) / 2 and " " in lines[0].strip() else "\t"


def _spaces_as_tabs(text: str, lines: list[str]) -> str:
    """The space between a date and its time splits them only if the header names both."""

    def agreement(pattern: str) -> int:
        return max(Counter(len(re.findall(pattern, line)) for line in lines).values())

    patterns = [f"{_DATE_AND_TIME}|{_WORD}", _WORD]
    if "  " in lines[-1]:
        patterns.append(_ALIGNED)
    cell = re.compile(max(patterns, key=agreement))
    widths = {len(cell.findall(line)) for line in lines[len(lines) // 2 : -1] if line.strip()}
    if len(widths) > 1:
        raise ValueError("spaces separate its cells, and its rows differ in how many they have")
    return "\n".join("\t".join(cell.findall(line)) for line in text.split("\n"))


def _cells(body: bytes, separator: str, width: int, source: str) -> pl.DataFrame:
    schema = {str(index): pl.String for index in range(width)}
    if f'{separator} "'.encode() not in body[:10_000]:
        try:
            return pl.read_csv(body, separator=separator, has_header=False, schema=schema)
        except pl.exceptions.PolarsError:
            pass  # ragged rows and stray quotes, which Python's slower reader takes
    rows: list[list[str | None]] = []
    for row in csv.reader(io.StringIO(body.decode()), delimiter=separator, skipinitialspace=True):
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{source}, data row {len(rows) + 1}: there are more cells than names of columns; "
                "put quotes around a value that holds the separator"
            )
        if sum(cell.count("\n") for cell in row) > 20:
            raise InputError(f"{source}, data row {len(rows) + 1}: a quote is not closed; mend it")
        rows.append([cell or None for cell in row[:width]] + [None] * (width - len(row)))
    return pl.DataFrame(rows, schema=schema, orient="row")
