import numpy as np
import polars as pl
import pytest

from plants import altered, run, spans, stamped
from tickwatch import AlarmSettings, Detector, InputError
from tickwatch.tables import ReadOptions, as_table
from tickwatch_training import train


def faults(bundle, frame, size=10_000, **settings):
    detector = Detector(bundle, alarms=AlarmSettings(**settings))
    for part in frame.iter_slices(size):
        detector.detect(part)
    row = frame["timestamp"].index_of
    return [
        (e.kind, row(e.started_at), e.ended_at and row(e.ended_at), [s.name for s in e.sensors])
        for e in detector.data_faults
    ]


@pytest.mark.parametrize("size", [7, 10_000])
def test_missing_and_frozen_sensors_are_events_of_their_own(bundle, size):
    frame = altered(run(400), "pump_flow", 50, 200, lambda _: np.nan)
    frame = altered(frame, "inlet_flow", 100, 250, lambda _: np.nan)
    frame = altered(frame, "temperature", 300, None, lambda values: values[0])
    assert faults(bundle, frame, size) == [
        ("missing", 79, 250, ["inlet_flow"]),
        ("frozen", 360, None, ["temperature"]),
    ]
    assert spans(Detector(bundle).detect(frame[:300])) == []


def test_what_may_rest_is_not_frozen(history, bundle):
    constant = train(history[:1000].with_columns(set_point=pl.lit(5.0)))
    assert faults(constant, run(2000).with_columns(set_point=pl.lit(5.0))) == []
    assert faults(bundle, run(400).with_columns(pl.col("feed_level").round(0))) == []
    stopped = altered(run(400), "pump_speed", 100, None, lambda _: 0)
    assert faults(bundle, stopped)
    assert faults(bundle, stopped, running="pump_speed > 100") == []


def metered(rows, seed, factor=1.0, start=1e9):
    random = np.random.default_rng(seed)
    flow = 10 + random.normal(size=rows)
    total = start + np.cumsum(
        flow * np.where(np.arange(rows) >= 200, factor, 1) + random.normal(0, 0.05, rows)
    )
    return stamped(np.stack([flow, total], axis=1), ["flow", "total"])


def test_a_totaliser_is_learned_by_its_rate_and_may_start_again():
    bundle = train(metered(1500, 0))
    assert "what only rises is learned by its rate: 'total'" in bundle.manifest.provenance.notes
    later = metered(600, 1, start=5e9)
    assert (
        spans(Detector(bundle).detect(altered(later, "total", 300, None, lambda v: v - v[0]))) == []
    )
    detector = Detector(bundle)
    [(first, _)] = spans(detector.detect(metered(300, 1, factor=0.7)))
    assert 200 <= first <= 202
    total = next(sensor for sensor in detector.events[0].sensors if sensor.name == "total")
    assert 4 < total.observed < total.expected < 14


def test_labelled_faults_and_excluded_periods_are_left_out_of_training(tmp_path):
    frame = run(1000, (200, "bearing"), 800, (200, "meter"), 800, seed=0)
    rows = pl.int_range(pl.len())
    frame.with_columns(anomaly=rows.is_between(1000, 1199).cast(int), RECORD=rows + 7).write_csv(
        path := tmp_path / "h.csv"
    )
    bundle = train(path, exclude=["2025-06-01T00:33:20..2025-06-01T00:36:40"])
    assert set(bundle.manifest.dropped) == {"anomaly", "RECORD"}
    assert bundle.manifest.provenance.rows == 2600
    assert len(spans(Detector(bundle).detect(run(100, (50, "bearing"), 100, (50, "meter"))))) == 2
    for period, message in (
        ("2020-01-01..2020-02-01", "no row lies"),
        ("yesterday", "cannot exclude"),
    ):
        with pytest.raises(InputError, match=message):
            train(path, exclude=[period])


def test_words_and_sentinels_mean_the_same_live_as_in_the_history(tmp_path):
    random = np.random.default_rng(0)
    mode = np.repeat(random.integers(0, 3, 150), 10)
    flow = np.where(np.arange(1500) % 97 == 5, -200, 10 * mode + random.normal(0, 0.1, 1500))
    words = {
        "mode": np.array(["Auto", "Manual", "Service"])[mode],
        "pump": np.where(mode > 0, "ON", "OFF"),
    }
    pl.DataFrame({"flow": flow, **words}).write_csv(path := tmp_path / "h.csv")
    detector = Detector(train(as_table(path, ReadOptions(missing=["-200"]))))
    for flow in [10, -200, "Bad", 10.1] * 15:
        result = detector.update({"flow": flow, "mode": "manual", "pump": "On"})
    assert (result.status, detector.events) == ("scored", [])
    assert [detector.update({"flow": 10, "mode": "Tripped", "pump": True}) for _ in range(5)][
        -1
    ].alarm
