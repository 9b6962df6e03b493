"""From a file's bytes to UTF-8 with plain line ends."""

import codecs
import re

from tickwatch.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_WESTERN = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]


def as_utf8(content: bytes, source: str, encoding: str | None, notes: list[str]) -> bytes:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    name = marked or encoding or _unmarked_utf16(content[:400])
    try:
        text = content.decode(name or "utf-8")
    except UnicodeError:
        if name:
            raise InputError(f"{source} is not {name} text; give its --encoding") from None
        name = _code_page(content)
        text = content.decode(name, "replace")
        notes.append(f"the text was read as {name}; if names look wrong, give --encoding")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\n" in text:
        text = text.rstrip("\0")  # a logger that lost power pads its file
    if "\0" in text:
        raise InputError(f"{source} is not text, Parquet, xlsx or .npy; save it as CSV or xlsx")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text).encode()


def _unmarked_utf16(start: bytes) -> str | None:
    """In UTF-16, every other byte of Western text is zero."""
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    quarter = len(start) / 4
    if max(even, odd) > quarter and 4 * min(even, odd) < quarter:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(content: bytes) -> str:
    """Western text has its accents and signs one or two at a time; other scripts come in runs.
    A table has too few words for statistics to tell the Western code pages apart."""
    lines = b"\n".join(line for line in content[:200_000].splitlines() if not line.isascii())
    if re.search(rb"[\x80-\xff]{4}", lines):
        from charset_normalizer import from_bytes

        if best := from_bytes(lines, cp_isolation=_NOT_WESTERN).best():
            return best.encoding
    if re.search(rb"\xf8[CF]\b|[a-z][\x81\x84\x94][a-z]", lines):  # a degree or umlaut in DOS
        return "cp850"
    return "cp1252"
