"""Readings from a body in any of its three JSON shapes, or from a table."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import orjson

from tickwatch import InputError
from tickwatch.errors import quoted, suggestion
from tickwatch.readings.columns import reported
from tickwatch.tables import Table
from tickwatch.times import UNSTAMPED, parse_time
from tickwatch_service.errors import Malformed, TooLarge

MOST_BYTES = 16 << 20
MOST_READINGS = 10_000
PART = 2000
"""A file or a body of lines goes to the engine in parts of this many readings."""
MOST_NAMES = 4096
READING_WEIGHT = 16
"""What a reading costs by itself, counted in values."""

_READING = ("timestamp", "values")
_TABLE = ("sensors", "timestamps", "rows")

Reading: TypeAlias = tuple[int, dict[str, object]]
"""A time, and values by the name of their sensor."""


class Readings(NamedTuple):
    times: list[int]
    blocks: list[tuple[tuple[str, ...], list[list[object]]]]
    """Runs of readings that name the same sensors: the names, and a row for each reading."""
    weight: int
    """What they cost to queue and to score, counted in values."""


NO_READINGS = Readings([], [], READING_WEIGHT)


def parse_json(body: bytes) -> Any:
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError as error:
        try:  # NaN and Infinity are not JSON, but many senders write them
            return json.loads(body)
        except (ValueError, RecursionError):
            raise Malformed(f"the body is not JSON: {error}") from None


def parse(body: bytes) -> Readings:
    content = parse_json(body)
    if isinstance(content, dict) and not content.keys().isdisjoint(_TABLE):
        return _from_table(content)
    return _from_list(content if isinstance(content, list) else [content])


def _from_list(content: list[Any]) -> Readings:
    _check_count(content)
    return of_pairs(map(_pair, content))


def _pair(reading: object) -> Reading:
    if not isinstance(reading, dict):
        raise InputError(
            f'{quoted(reading)} is not a reading; send one like {{"values": {{"flow": 1.5}}}}'
        )
    _check_keys(reading, _READING)
    values = reading.get("values")
    if not isinstance(values, dict) or not values:
        raise InputError('a reading needs "values", an object like {"flow": 1.5}')
    return _time(reading.get("timestamp")), values


def of_pairs(pairs: Iterable[Reading]) -> Readings:
    times = []
    weight = 0
    blocks: list[tuple[tuple[str, ...], list[list[object]]]] = []
    for time, values in pairs:
        times.append(time)
        names = _checked_width(tuple(values))
        weight += len(names) + READING_WEIGHT
        if not blocks or blocks[-1][0] != names:
            blocks.append((names, []))
        blocks[-1][1].append(list(values.values()))
    return Readings(times, blocks, weight)


def of_table(
    table: Table, sensors: Sequence[str] | None, states: Mapping[str, Sequence[str]]
) -> list[Reading]:
    """A file's rows as readings: of a model's sensors or, with none, of all that may be sensors."""
    assert table.times is not None
    names = sensors or [name for name in table.names if _may_be_sensor(table, name)]
    if not names:
        raise InputError(f"{table.source} has no column of numbers")
    rows = table.recoded(states).select(names).tolist()
    given = reported(table, names)
    readings: list[Reading] = []
    for n, (time, row) in enumerate(zip(table.times.tolist(), rows, strict=True)):
        named = zip(names, row, strict=True)
        values = dict(named if given is None else compress(named, given[n].tolist()))
        if values:
            readings.append((time, values))
    return readings


def _may_be_sensor(table: Table, name: str) -> bool:
    is_text = name in table.text and table.text[name].throughout
    return name not in table.set_aside and not is_text


def _from_table(content: dict[str, Any]) -> Readings:
    _check_keys(content, _TABLE)
    names = content.get("sensors")
    rows = content.get("rows")
    stamps = content.get("timestamps")
    if not isinstance(names, list) or not names or not all(type(name) is str for name in names):
        raise InputError('"sensors" must be a list of names, one for each column of "rows"')
    if len(set(names)) < len(names):
        raise InputError('"sensors" has a name twice; give each sensor one column')
    if not isinstance(rows, list):
        raise InputError('"rows" must be a list with a list of values for each reading')
    _check_count(rows)
    for index, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(names):
            raise InputError(
                f'rows[{index}] must be a list of {len(names)} values, as in "sensors"'
            )
    if stamps is None:
        stamps = [None] * len(rows)
    if not isinstance(stamps, list) or len(stamps) != len(rows):
        raise InputError(f'"timestamps" must be a list of {len(rows)} times, one for each row')
    return Readings(
        [_time(stamp) for stamp in stamps],
        [(_checked_width(tuple(names)), rows)],
        len(rows) * (len(names) + READING_WEIGHT),
    )


def _checked_width(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) > MOST_NAMES:
        raise TooLarge(f"a reading has {len(names):,} values; send at most {MOST_NAMES:,}")
    return names


def _time(stamp: object) -> int:
    return UNSTAMPED if stamp is None else parse_time(stamp)


def _check_keys(content: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in content:
        if key not in known:
            raise InputError(f"{quoted(key)} is not a field of a reading; {suggestion(key, known)}")


def _check_count(readings: list[Any]) -> None:
    if not readings:
        raise InputError("the body has no readings; send at least one")
    if len(readings) > MOST_READINGS:
        raise TooLarge(f"the body has {len(readings):,} readings; send at most {MOST_READINGS:,}")
