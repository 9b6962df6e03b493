"""Seeded data for the tests."""

import numpy as np
import polars as pl

from tickwatch.times import SECOND, parse_time
from tickwatch_service.demo.plant import SENSORS, Plant

START = parse_time("2025-06-01T00:00:00Z")


def stamped(values, names=SENSORS, seconds=None):
    seconds = np.arange(len(values)) if seconds is None else np.asarray(seconds)
    times = pl.Series("timestamp", START + (seconds * SECOND).astype(np.int64))
    frame = pl.DataFrame(np.asarray(values, float), list(names), orient="row")
    return frame.insert_column(0, times.cast(pl.Datetime("us", "UTC")))


def run(*phases, seed=1):
    """A run of the plant. A phase is a number of normal ticks, or (ticks, fault)."""
    plant = Plant(seed)
    parts = [
        plant.run(*phase) if isinstance(phase, tuple) else plant.run(phase) for phase in phases
    ]
    return stamped(np.concatenate(parts))


def altered(frame, sensor, first, end, change):
    """`change` maps the sensor's values in those rows to new ones."""
    values = frame[sensor].to_numpy().copy()
    values[first:end] = change(values[first:end])
    return frame.with_columns(pl.Series(sensor, values))


def spans(results):
    """The first and the one-past-last row of each alarm."""
    edges = np.diff(np.concatenate([[0], np.asarray(results["alarm"], int), [0]]))
    return list(zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=True))


def as_body(frame):
    """The table shape of a body of readings."""
    values = frame.drop("timestamp")
    return {
        "sensors": values.columns,
        "timestamps": [time.isoformat() for time in frame["timestamp"]],
        "rows": values.rows(),
    }


def assert_same_results(got, wanted):
    """`got` may be a frame, or the results of the HTTP API."""
    got = got if isinstance(got, pl.DataFrame) else pl.DataFrame(got, infer_schema_length=None)
    assert got["status"].to_list() == wanted["status"].to_list()
    assert got["alarm"].cast(bool).to_list() == wanted["alarm"].cast(bool).to_list()
    for column in ("score", "threshold"):
        ours, theirs = (frame[column].cast(float).to_numpy() for frame in (got, wanted))
        np.testing.assert_allclose(ours, theirs, atol=1e-4, rtol=0)


def assert_same_events(documents, events):
    """The API's events, newest first, against a detector's."""
    assert len(documents) == len(events)
    for document, event in zip(reversed(documents), events, strict=True):
        wanted = event.to_json()
        for field in ("state", "started_at", "ended_at", "severity"):
            assert document[field] == wanted[field]
        np.testing.assert_allclose(document["peak_score"], wanted["peak_score"], atol=2e-4)
        ours, theirs = (
            [(s["name"], s["observed"]) for s in e["sensors"]] for e in (document, wanted)
        )
        assert ours == theirs


def valves(rows, seed=0):
    """Three valves that are never all open at once, beside a flow."""
    random = np.random.default_rng(seed)
    codes = np.repeat(random.integers(0, 7, rows // 10), 10)
    states = [(codes >> bit) & 1 for bit in range(3)]
    return stamped(np.stack([*states, random.normal(size=rows)], axis=1), ["a", "b", "c", "flow"])


def with_states(frame, first, end, states):
    for valve, state in zip("abc", states, strict=True):
        frame = altered(frame, valve, first, end, lambda _, state=state: state)
    return frame


def shifted(frame, first, end, by, sensor="pump_vibration"):
    return altered(frame, sensor, first, end, lambda values: values + by)


def one_by_one(frame, seed=0, jitter=0.15, keep=lambda sensor, row: True):
    """Each value as (time, sensor, value), on its sensor's own clock, in order of time."""
    random = np.random.default_rng(seed)
    times = frame["timestamp"].dt.epoch("us").to_numpy()
    readings = []
    for sensor in frame.columns[1:]:
        own = times + (
            (random.uniform(0, 0.6) + random.uniform(-jitter, jitter, len(times))) * SECOND
        ).astype(int)
        rows = enumerate(zip(own.tolist(), frame[sensor], strict=True))
        readings += [(time, sensor, value) for row, (time, value) in rows if keep(sensor, row)]
    return sorted(readings)


def long_table(readings):
    times, sensors, values = zip(*readings, strict=True)
    return pl.DataFrame(
        {"tag": sensors, "time": pl.Series(times).cast(pl.Datetime("us", "UTC")), "value": values}
    )
