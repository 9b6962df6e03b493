"""Long tables, which have a row for each reading: a tag, a time and a value."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tickwatch.arrays import F64, I64, Flags
from tickwatch.errors import InputError, listed, quoted
from tickwatch.tables.numbers import Column, Style, read_column
from tickwatch.tables.places import Place, plain
from tickwatch.tables.roles import as_label
from tickwatch.tables.table import Text

MOST_CELLS = 200_000_000
_TAGS = (
    "field", "tag", "tagname", "varname", "tagpath", "pipoint", "point", "pointname", "sensor",
    "sensorname", "variable", "signal", "metric", "parameter", "channel", "name", "item",
    "sensorid", "tagid", "valueid", "measurement",
)  # fmt: skip
_INFLUX_TAG = "_field"
_VALUES = ("value", "varvalue", "realvalue", "tagvalue", "val", "reading", "wert")
_QUALITIES = ("quality", "validity", "qualitycode", "isgood", "good", "status", "statuscode")
_UNITS = ("unit", "units", "uom")
_BOOKKEEPING = ("result", "table", "start", "stop", "timems", "unit", "units", "uom", "column1")


@dataclass(frozen=True)
class Long:
    frame: pl.DataFrame
    tags: pl.Series
    value: str
    quality: str | None
    unit: str | None
    others: list[str]


def as_long(frame: pl.DataFrame, clock: list[str], source: str) -> Long | None:
    by_name = {plain(name): name for name in frame.columns if name not in clock}

    def first_of(names: tuple[str, ...]) -> str | None:
        return next((by_name[name] for name in names if name in by_name), None)

    tag = first_of(_TAGS)
    value = first_of(_VALUES)
    quality = first_of(_QUALITIES)
    if not clock or tag is None or value is None or frame[tag].dtype.is_nested():
        return None
    others = [
        name
        for key, name in by_name.items()
        if name not in (tag, value, quality) and key not in _BOOKKEEPING
    ]
    tags = frame[tag].cast(pl.String).str.strip_chars().fill_null("")
    if tags.str.contains(r"^[-+]?\d*[.,]\d+$").any():
        return None  # a sensor that happens to have such a name
    if _is_wide(frame, clock, tags, others):
        return None
    kept = ~tags.str.starts_with("$RT_")  # WinCC's marks of its own starts and stops
    frame = frame.filter(kept)
    tags = tags.filter(kept)
    if (tags == "").any():
        raise InputError(f"{Place(source).of(tags, (tags == '').arg_true()[0])} names no sensor")
    for name in reversed(others.copy()):
        if _tells_machines_apart(frame[name], tags, frame.select(clock), tag):
            tags = (frame[name].fill_null("") + "." + tags).str.strip_chars_start(".")
            others.remove(name)
    return Long(
        frame=frame, tags=tags, value=value, quality=quality, unit=first_of(_UNITS), others=others
    )


def _is_wide(frame: pl.DataFrame, clock: list[str], tags: pl.Series, others: list[str]) -> bool:
    """Whether it is a wide table after all, one of whose sensors is called "value"."""
    has_other_numbers = any(
        frame[name].head(20).cast(pl.String, strict=False).str.contains(r"^[-\d.,]+$").any()
        for name in others
        if not frame[name].dtype.is_nested()
    )
    if not has_other_numbers or tags.name == _INFLUX_TAG:
        return False
    if tags.n_unique() == 1:
        return True
    one_row_a_time = frame.n_unique(clock) == len(tags)
    return one_row_a_time and plain(tags.name) in ("name", "item", "channel", "point")


def _tells_machines_apart(
    column: pl.Series, tags: pl.Series, clock: pl.DataFrame, tag_column: str
) -> bool:
    """The same tag on several machines is several sensors."""
    if column.dtype != pl.String:
        return False
    times = {f"time{number}": part for number, part in enumerate(clock)}
    within = pl.DataFrame({"tag": tags, "part": column, **times})
    if within.n_unique(["tag", "part"]) <= tags.n_unique():
        return False
    return tag_column == _INFLUX_TAG or within.n_unique() > 1.2 * within.drop("part").n_unique()


def widen(
    long: Long, times: I64, source: str, style: Style, notes: list[str]
) -> tuple[I64, dict[str, Column], dict[str, Flags]]:
    distinct, at = np.unique(times, return_inverse=True)
    groups = pl.DataFrame({"tag": long.tags}).with_row_index().group_by("tag", maintain_order=True)
    sensors = groups.agg("index")
    if len(distinct) * sensors.height > min(MOST_CELLS, max(1000 * len(times), 10**6)):
        raise InputError(
            f"{source} has {sensors.height:,} tags at {len(distinct):,} different times, which is "
            "too many for one table; export fewer tags or a shorter period"
        )
    notes.append(f"a long table of {sensors.height} sensors was read from {quoted(long.value)}")
    labels = _labels(long, at, source, style)
    if left_out := [name for name in long.others if name not in labels]:
        notes.append(f"the long table's {listed(left_out)} was left out")
    values = _good_values(long, notes)
    columns = {}
    given = {}
    repeats = 0
    for name, indices in zip(sensors["tag"], sensors["index"], strict=True):
        rows = indices.to_numpy().astype(np.int64)
        read = read_column(values.gather(rows), Place(source, rows), style)
        last = np.full(len(distinct), -1)
        np.maximum.at(last, at[rows], np.arange(len(rows)))
        given[name] = last >= 0
        repeats += len(rows) - int(given[name].sum())
        unit = long.frame[long.unit][int(rows[0])] if long.unit else None
        own_unit = str(unit).strip() if unit else None
        columns[name] = replace(_gathered(read, last), unit=read.unit or own_unit)
    if repeats:
        notes.append(f"{repeats:,} readings repeat a sensor and a time; the last of each was kept")
    given |= {name: np.zeros(len(distinct), np.bool_) for name in labels}
    return distinct, columns | labels, given


def _good_values(long: Long, notes: list[str]) -> pl.Series:
    values = long.frame[long.value]
    if not long.quality:
        return values
    bad = _bad(long.frame[long.quality], notes)
    if not bad.any():
        return values
    notes.append(f"{np.count_nonzero(bad):,} readings of bad quality are missing values")
    return values.clone().scatter(np.flatnonzero(bad), None)


def _gathered(column: Column, rows: I64) -> Column:
    """These rows of it. The row -1 takes a missing value, which is appended for that."""
    if not isinstance(column.values, Text):
        column = replace(column, values=np.append(column.values, np.nan)[rows])
    if column.wording is not None:
        column = replace(column, wording=np.append(column.wording, "")[rows])
    return column


def _labels(long: Long, at: I64, source: str, style: Style) -> dict[str, Column]:
    """A time is marked if any of its readings is."""
    labels = {}
    for name in long.others:
        label = as_label(name, read_column(long.frame[name], Place(source), style))
        if isinstance(label, np.ndarray):
            labels[name] = Column((np.bincount(at, label > 0) > 0).astype(np.float64))
    return labels


def _bad(quality: pl.Series, notes: list[str]) -> Flags:
    words = quality.cast(pl.String).str.strip_chars().str.to_lowercase()
    said = r"^(bad|uncertain|questionable|invalid|false|error|fail|not |no$|i/o|calc fail|comm)"
    bad: Flags = words.str.contains(said).fill_null(value=False).to_numpy()
    hexadecimal = words.str.extract("^0x([0-9a-f]+)$").str.to_integer(base=16, strict=False)
    codes: F64 = words.cast(pl.Float64, strict=False).fill_null(hexadecimal).to_numpy()
    seen, counts = np.unique(codes[np.isfinite(codes)], return_counts=True)
    if not len(seen):
        return bad
    if plain(quality.name) in ("validity", "good", "isgood"):
        return bad | (codes < 1) | (codes > 1)
    if ((seen >= 128) & (seen < 256)).any():  # OPC DA
        return bad | (codes < 128)
    if seen.max() >= 2**30:  # OPC UA
        return bad | (codes >= 2**30)
    good = float(seen[counts.argmax()])
    notes.append(f"the commonest {quoted(quality.name)}, {good:g}, was taken to mean good")
    return bad | (codes < good) | (codes > good)
