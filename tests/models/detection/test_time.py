from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from plants import altered, assert_same_results, run, stamped
from tickwatch import Detector, InputError
from tickwatch.times import format_time, format_times, parse_time
from tickwatch_service.demo.plant import SENSORS


def at(seconds):
    return stamped(run(len(seconds)).drop("timestamp").to_numpy(), seconds=seconds)


def test_warm_up_is_a_status_and_not_a_score(bundle):
    results = Detector(bundle).detect(run(30))
    warm_up = bundle.manifest.window - 1
    assert results["status"].to_list() == ["warming_up"] * warm_up + ["scored"] * (30 - warm_up)
    assert results["score"].is_null().to_list() == (results["status"] != "scored").to_list()


def test_repeated_and_late_readings_are_reported_and_change_nothing(bundle):
    frame = at([*range(40), 41, 41, 45, 43, 20, *range(46, 60)])
    results = Detector(bundle).detect(frame)
    assert results["status"][40:45].to_list() == [
        "scored",
        "duplicate",
        "scored",
        "late",
        "duplicate",
    ]
    kept = ~results["status"].is_in(["duplicate", "late"])
    assert_same_results(results.filter(kept), Detector(bundle).detect(frame.filter(kept)))


def test_a_long_regular_past_is_still_known(bundle):
    detector = Detector(bundle)
    frame = run(2000)
    detector.detect(frame)
    with pytest.warns(UserWarning, match="reset"):
        assert set(detector.detect(frame)["status"]) == {"duplicate"}


def test_after_a_long_gap_the_window_warms_up_again(bundle):
    results = Detector(bundle).detect(at([*range(40), *range(3600, 3640)]))
    assert results["status"][40:].to_list() == results["status"][:40].to_list()


def test_an_event_stays_open_across_a_gap(bundle):
    values = run(50, (100, "bearing")).drop("timestamp").to_numpy()
    detector = Detector(bundle)
    results = detector.detect(stamped(values, seconds=[*range(80), *range(9000, 9070)]))
    assert results["alarm"][55:].all()
    assert [event.state for event in detector.events] == ["open"]


def test_warm_up_ends_when_every_other_tick_is_empty(bundle):
    frame = run(100)
    for sensor in SENSORS:
        frame = altered(frame, sensor, 0, None, lambda v: np.where(np.arange(100) % 2, v, np.nan))
    results = Detector(bundle).detect(frame)
    assert results["status"][-4:].to_list() == ["insufficient_data", "scored"] * 2
    assert not results["alarm"].any()


@pytest.mark.parametrize(("step", "said"), [(0.01, "10 ms"), (600, "10 min")])
def test_ticks_at_another_pace_are_scored_with_a_warning(bundle, step, said):
    detector = Detector(bundle)
    assert set(detector.detect(at(step * np.arange(50)))["status"][20:]) == {"scored"}
    [warning] = detector.warnings
    assert f"every {said}, but the model's interval is 1 s" in warning


def test_jitter_gives_one_tick_for_each_row(bundle):
    detector = Detector(bundle)
    results = detector.detect(at(np.random.default_rng(0).uniform(0.1, 2.5, 200).cumsum()))
    assert set(results["status"][20:]) == {"scored"}
    assert detector.warnings == []


def test_a_reading_from_the_far_future_is_refused_and_later_ones_are_not_late(bundle):
    detector = Detector(bundle)
    row = run(1).drop("timestamp").row(0, named=True)
    with pytest.raises(InputError, match=r"2099.*future"):
        detector.update(row, "2099-01-01T00:00:00Z")
    assert detector.update(row).status == "warming_up"


def test_a_table_with_no_times_follows_on_at_the_interval(bundle):
    detector = Detector(bundle)
    values = run(60).drop("timestamp").to_numpy()
    results = pl.concat([detector.detect(values[:25]), detector.detect(values[25:])])
    assert results["timestamp"].dt.epoch("s").to_list() == list(range(60))


@pytest.mark.parametrize(
    "written",
    [
        "2026-01-01T00:00:00Z",
        "2026-01-01 00:00:00",
        "2026-01-01T01:00:00+01:00",
        datetime(2026, 1, 1, tzinfo=UTC),
        np.datetime64("2026-01-01T00:00:00.000000000"),
        *(1_767_225_600 * 1000**power for power in range(4)),
    ],
)
def test_ways_of_writing_a_time(written):
    assert format_time(parse_time(written)) == "2026-01-01T00:00:00Z"


@pytest.mark.parametrize("written", ["soon", "", True, -5, float("nan"), 1e308, [1], "1960-01-01"])
def test_what_is_no_time_is_refused(written):
    with pytest.raises(InputError, match="time"):
        parse_time(written)


def test_many_times_are_written_as_one_is():
    micros = np.array([0, 1, 500_000, 1_767_225_600_123_456] * 3)
    assert format_times(micros) == [format_time(int(time)) for time in micros]
