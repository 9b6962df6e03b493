"""Slow change is no anomaly, hides none, and is never learned in silence."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from plants import altered, shifted
from pump import DAY, outline, pump, row_of
from tickwatch import AlarmSettings, Detector, InputError, Limit
from tickwatch_training import train

WEAR = 0.05
"""Degrees a day."""


@pytest.fixture(scope="module")
def model():
    return train(pump(5000, seed=0))


def worn(frame, first_day, per_day=WEAR, sensor="bearing_temp"):
    days = np.arange(len(frame)) / DAY - first_day
    return shifted(frame, 0, None, per_day * days.clip(0), sensor)


def summer(days, seed=1):
    """It warms by 15 degrees in half a year, which is seven times the history's swings."""
    return pump(days * DAY, seed, 15 * np.sin(np.pi * np.arange(days * DAY) / (365 * DAY)) ** 2)


def detected(model, frame, **alarms):
    detector = Detector(model, alarms=AlarmSettings(**alarms))
    return detector, detector.detect(frame)


def drifts(detector):
    return [event for event in detector.events if event.kind == "drift"]


def test_wear_is_one_drift_that_says_which_sensor_how_far_since_when_and_how_fast(model):
    frame = worn(pump(150 * DAY), first_day=30)
    detector, results = detected(model, frame)
    [event] = drifts(detector)
    [trend] = event.drift.trends
    assert (event.drift.pattern, trend.name, event.state) == ("alone", "bearing_temp", "open")
    assert trend.change == pytest.approx(120 * WEAR, rel=0.05)
    assert trend.per_day == pytest.approx(WEAR, rel=0.1)
    assert row_of(frame, trend.since) == pytest.approx(30 * DAY, abs=7 * DAY)
    assert row_of(frame, event.started_at) < 75 * DAY
    assert results["alarm"].mean() < 0.005
    assert results["event"][-1] == event.number


def test_a_relation_that_is_breaking_rises_in_severity(model):
    frame = worn(pump(150 * DAY), first_day=0)
    detector = Detector(model)
    severities = []
    for part in frame.iter_slices(5 * DAY):
        detector.detect(part)
        severities += [event.severity for event in drifts(detector)]
    assert list(dict.fromkeys(severities)) == ["low", "medium", "high"]


def test_a_season_is_one_drift_of_low_severity_and_a_fault_in_it_is_told(model):
    frame = shifted(summer(200), 180 * DAY, 181 * DAY, -5, "bearing_temp")
    detector, results = detected(model, frame)
    [season] = drifts(detector)
    assert (season.drift.pattern, season.severity) == ("together", "low")
    assert {suspect.name for suspect in season.sensors} == {
        "bearing_temp",
        "winding_temp",
        "air_temp",
    }
    _, name, opened, _ = outline(detector, frame)[-1]
    assert name == "bearing_temp"
    assert 180 * DAY <= opened < 180 * DAY + 6
    assert results["alarm"][: 180 * DAY].mean() < 0.02


def test_a_season_closes_when_the_winter_is_back(model):
    detector, _ = detected(model, summer(400))
    assert [event.close_reason for event in drifts(detector)] == ["recovered"]


@pytest.mark.parametrize("before", ["wear", "season", "moved gauge"])
def test_nothing_that_came_before_hides_slow_wear(model, before):
    frame = {
        "wear": lambda: worn(pump(200 * DAY), first_day=0),
        "season": lambda: summer(200),
        "moved gauge": lambda: shifted(pump(200 * DAY), DAY, None, 0.4, "pressure"),
    }[before]()
    frame = worn(frame, first_day=100, per_day=0.03, sensor="current")
    detector, _ = detected(model, frame)
    first, *_ = (event for event in detector.events if event.state == "open")
    wear = drifts(detector)[-1]
    assert first.number < wear.number
    assert [(trend.name, wear.drift.pattern) for trend in wear.drift.trends] == [
        ("current", "alone")
    ]
    assert wear.drift.trends[0].change == pytest.approx(100 * 0.03, rel=0.1)


def test_a_moved_gauge_is_not_told_again_as_a_drift(model):
    detector, _ = detected(model, shifted(pump(100 * DAY), DAY, None, 0.4, "pressure"))
    assert [(event.kind, event.standing) for event in detector.events] == [("anomaly", True)]


def test_slowly_growing_noise_is_a_drift(model):
    noise = np.random.default_rng(2).normal(size=150 * DAY) * np.linspace(0, 0.8, 150 * DAY)
    detector, _ = detected(model, altered(pump(150 * DAY), "current", 0, None, lambda v: v + noise))
    trend = drifts(detector)[0].drift.trends[0]
    assert trend.name == "current"
    assert trend.scatter > 3


def repaired(per_day=WEAR, sensor="bearing_temp"):
    """On day 100."""
    sound = pump(120 * DAY)
    return pl.concat([worn(sound, 0, per_day, sensor)[: 100 * DAY], sound[100 * DAY :]])


@pytest.mark.parametrize("sensor", ["bearing_temp", "current", "flow"])
@pytest.mark.parametrize("per_day", [0.02, 0.04, 0.07, 0.1])
def test_a_repair_of_any_wear_closes_the_drift_and_opens_nothing(model, sensor, per_day):
    frame = repaired(per_day, sensor)
    detector, results = detected(model, frame)
    assert not results["alarm"][100 * DAY :].any()
    assert [event.close_reason for event in drifts(detector)] == ["recovered"]


def test_accepting_the_step_of_a_partial_repair_takes_it_off_the_drift(model):
    frame = shifted(repaired(0.1), 100 * DAY, None, 4, "bearing_temp")  # from 10 degrees to 4
    detector, _ = detected(model, frame[: 101 * DAY])
    detector.accept()
    detector.detect(frame[101 * DAY :])
    assert [event.kind for event in detector.events] == ["drift", "anomaly"]
    assert drifts(detector)[0].drift.trends[0].course[-1].change == pytest.approx(4, abs=0.4)


def test_a_standing_anomaly_does_not_end_a_season(model):
    detector, _ = detected(model, shifted(summer(200), 110 * DAY, None, 0.4, "pressure"))
    assert [event.state for event in drifts(detector)] == ["open"]


def test_after_a_repair_the_same_wear_at_once_is_an_anomaly(model):
    frame = shifted(repaired(), 110 * DAY, None, 90 * WEAR, "bearing_temp")
    detector, _ = detected(model, frame)
    assert 100 * DAY < row_of(frame, drifts(detector)[0].ended_at) < 104 * DAY
    [_, (kind, _, opened, _)] = outline(detector, frame)
    assert (kind, opened // 10) == ("anomaly", 110 * DAY // 10)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_estimate_of_when_a_limit_is_reached_holds_the_truth(model, direction):
    frame = worn(pump(100 * DAY), first_day=0, per_day=direction * WEAR)
    limits = {"bearing_temp": Limit(low=45, high=75)}
    detector, _ = detected(model, frame, limits=limits)
    approach = drifts(detector)[0].drift.trends[0].approach
    truth = frame["timestamp"][0] + timedelta(days=15 / WEAR)
    assert approach.limit == 60 + 15 * direction
    assert approach.earliest < truth < approach.latest
    assert abs(approach.likely - truth) < timedelta(days=30)
    assert approach.latest - approach.earliest < timedelta(days=250)


@pytest.mark.parametrize(("limit", "reached"), [(Limit(high=63), True), (Limit(low=50), None)])
def test_a_limit_may_be_behind_the_drift_or_on_its_other_side(model, limit, reached):
    detector, _ = detected(model, worn(pump(100 * DAY), 0), limits={"bearing_temp": limit})
    approach = drifts(detector)[0].drift.trends[0].approach
    assert (approach and approach.reached) is reached
    if reached:
        assert row_of(pump(100 * DAY), approach.likely) == pytest.approx(60 * DAY, abs=6 * DAY)


def test_a_season_that_reaches_a_limit_is_of_high_severity(model):
    detector, _ = detected(model, summer(200), limits={"bearing_temp": Limit(high=72)})
    assert [(event.drift.pattern, event.severity) for event in drifts(detector)] == [
        ("together", "high")
    ]


def test_wear_is_told_among_many_sound_sensors():
    def wide(ticks, seed):
        pumps = [pump(ticks, seed + 2 * unit) for unit in range(10)]
        named = [
            each.drop("timestamp").select(pl.all().name.suffix(f"_{n}"))
            for n, each in enumerate(pumps)
        ]
        return pl.concat([pumps[0].select("timestamp"), *named], how="horizontal")

    frame = worn(wide(60 * DAY, seed=1), first_day=0, per_day=0.02, sensor="current_3")
    detector, _ = detected(train(wide(3000, seed=0)), frame)
    assert [event.sensors[0].name for event in drifts(detector)] == ["current_3"]


def test_a_limit_for_no_such_sensor_or_with_no_value_is_refused(model):
    with pytest.raises(InputError, match=r"'bearing'.*bearing_temp"):
        Detector(model, alarms=AlarmSettings(limits={"bearing": Limit(high=80)}))
    with pytest.raises(InputError, match="needs `low`, `high` or both"):
        AlarmSettings().changed(limits={"flow": {}})
    with pytest.raises(InputError, match="which side"):
        AlarmSettings().changed(limits={"flow": 3})


def test_an_accepted_drift_stays_quiet_until_it_has_gone_further(model):
    level = worn(pump(200 * DAY), 0)
    frame = worn(worn(level, 80, -WEAR), 120)  # it rests from day 80 to day 120
    detector, _ = detected(model, frame[: 90 * DAY])
    detector.accept()
    detector.detect(frame[90 * DAY :])
    first, second = drifts(detector)
    assert first.close_reason == "new_normal"
    assert 120 * DAY < row_of(frame, second.started_at) < 170 * DAY
    assert row_of(frame, second.drift.trends[0].since) == pytest.approx(120 * DAY, abs=10 * DAY)
    assert second.drift.trends[0].change == pytest.approx(80 * WEAR, rel=0.15)


def test_a_drift_is_the_same_in_chunks(model):
    frame = worn(summer(200), first_day=120, per_day=0.03, sensor="current")
    whole, _ = detected(model, frame)
    chunked = Detector(model)
    for part in frame.iter_slices(777):
        chunked.detect(part)
    assert len(drifts(whole)) == 2
    assert outline(chunked, frame) == outline(whole, frame)
    for ours, theirs in zip(drifts(chunked), drifts(whole), strict=True):
        assert ours.drift.trends[0].change == pytest.approx(theirs.drift.trends[0].change, abs=1e-3)
