"""InfluxDB's line protocol, and the rule that maps its series to streams and sensors."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tickwatch import InputError
from tickwatch.errors import quoted
from tickwatch.times import END_OF_TIME, UNSTAMPED
from tickwatch_service.ingest.payloads import Reading
from tickwatch_service.names import checked, made_safe

NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9}

_NAME = r"(?:[^,= \\]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^," ]++'
_LINE = re.compile(
    rf"((?:[^, \\]|\\.)++)((?:,{_NAME}={_NAME})*+) ++"
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?[0-9]{{1,19}}))?"
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf",?({_NAME})=({_VALUE})")
_NUMBER = re.compile(r"[-+]?(?:[0-9]++[iu]|(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)")
_TRUTHS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True) | dict.fromkeys(
    ("f", "F", "false", "False", "FALSE"), False
)
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class Point(NamedTuple):
    measurement: str
    tags: dict[str, str]
    fields: dict[str, float | bool | str]
    time: int


def parse_line(line: str, precision: str) -> Point:
    if not (match := _LINE.fullmatch(line)):
        raise InputError("it is not of the form measurement,tag=value field=value time")
    measurement, tags, fields, stamp = match.groups()
    time = UNSTAMPED
    if stamp:
        time = int(stamp) * NANOSECONDS[precision] // 1000
        if not 0 <= time < END_OF_TIME:
            raise InputError("its time is outside the years 1970 to 9999; check the precision")
    return Point(
        _unescaped(measurement),
        {_unescaped(name): _unescaped(value) for name, value in _TAG.findall(tags)},
        {_unescaped(name): _value(text) for name, text in _FIELD.findall(fields)},
        time,
    )


def _unescaped(text: str) -> str:
    return re.sub(r"\\([,= \\])", r"\1", text) if "\\" in text else text


def _value(text: str) -> float | bool | str:
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if text in _TRUTHS:
        return _TRUTHS[text]
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{quoted(text)} is not a value")
    return float(text.rstrip("iu"))


@dataclass
class Lines:
    """A body's readings by stream, and what was wrong with the rest."""

    readings: dict[str, list[Reading]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


def gather(body: bytes, precision: str, bucket: str, stream_rule: str, sensor_rule: str) -> Lines:
    """Lines of one stream with the same time become one reading, perhaps a whole tick."""
    found = Lines()
    for number, line in _numbered(body):
        try:
            point = parse_line(line.decode(), precision)
            parts = point.tags | {"measurement": point.measurement, "bucket": bucket}
            stream = checked(made_safe(_filled(stream_rule, parts)), "stream")
            values: dict[str, object] = {
                _filled(sensor_rule, parts | {"field": name}): value
                for name, value in point.fields.items()
            }
        except (InputError, UnicodeDecodeError) as error:
            found.problems.append(f"line {number}: {error}")
            continue
        readings = found.readings.setdefault(stream, [])
        if readings and readings[-1][0] == point.time and values.keys().isdisjoint(readings[-1][1]):
            readings[-1][1].update(values)
        else:
            readings.append((point.time, values))
    return found


def _numbered(body: bytes) -> Iterator[tuple[int, bytes]]:
    lines = enumerate(map(bytes.strip, body.split(b"\n")), 1)
    return ((number, line) for number, line in lines if line and not line.startswith(b"#"))


def _filled(rule: str, parts: Mapping[str, str]) -> str:
    try:
        return _PLACEHOLDER.sub(lambda match: parts[match[1]], rule)
    except KeyError as error:
        raise InputError(
            f"it has no tag {quoted(error.args[0])}, which the rule {quoted(rule)} needs"
        ) from None
