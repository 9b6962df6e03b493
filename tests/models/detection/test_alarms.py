import numpy as np
import polars as pl
import pytest

from plants import altered, run, spans, stamped
from tickwatch import AlarmSettings, Detector
from tickwatch_service.demo.plant import FAULTS, SENSORS
from tickwatch_training import train


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_of_the_plant_is_found_and_localised(bundle, fault):
    detector = Detector(bundle)
    [(first, _)] = spans(detector.detect(run(100, (80, fault))))
    assert 100 <= first <= 110
    assert detector.events[0].sensors[0].name in FAULTS[fault].sensors


def test_a_long_fault_is_one_event_to_its_end(bundle):
    [(first, end)] = spans(Detector(bundle).detect(run(100, (3000, "meter"), 100)))
    assert first <= 105
    assert 3100 < end <= 3115


def test_the_second_fault_is_caught_as_fast_as_the_first(bundle):
    frame = run(100, (200, "bearing"), 100, (200, "bearing"))
    (first, _), (second, _) = spans(Detector(bundle).detect(frame))
    assert 0 <= second - 400 <= first - 100


def test_a_score_that_hovers_at_the_threshold_is_one_event(bundle):
    frame = run(700)
    attempts = [
        Detector(bundle).detect(
            altered(frame, "pump_vibration", 100, None, lambda v, by=by: v + by)
        )
        for by in np.linspace(0.04, 0.2, 33)
    ]
    results = min(attempts, key=lambda tried: abs(tried["score"][200:].median() - 1))
    over = (results["score"] > results["threshold"]).fill_null(False)
    assert len(spans({"alarm": over})) >= 12
    assert len(spans(results)) == 1


def test_the_on_delay_holds_back_a_short_fault(bundle):
    frame = run(100, (3, "bearing"), 60)
    assert len(spans(Detector(bundle).detect(frame))) == 1
    assert spans(Detector(bundle, alarms=AlarmSettings(on_delay=60)).detect(frame)) == []


def test_the_off_delay_keeps_an_event_open(bundle):
    frame = run(100, (50, "bearing"), 100)
    [(_, end)] = spans(Detector(bundle, alarms=AlarmSettings(off_delay=40)).detect(frame))
    assert end >= 190


def test_severity_follows_the_size_of_the_fault(bundle):
    severities = []
    for size in (0.25, 50):
        detector = Detector(bundle)
        detector.detect(altered(run(150), "pump_vibration", 100, None, lambda v, by=size: v + by))
        severities += [event.severity for event in detector.events]
    assert severities == ["low", "high"]


@pytest.mark.parametrize(("level", "moved"), [(0, 1), (5, 6), (50, 51), (20.1, 21), (-3e6, -2.9e6)])
def test_a_constant_sensor_is_quiet_until_it_moves(history, level, moved):
    detector = Detector(train(history[:1500].with_columns(set_point=pl.lit(float(level)))))
    frame = run(260, seed=0).with_columns(set_point=pl.lit(float(level)))
    results = detector.detect(altered(frame, "set_point", 200, None, lambda _: moved))
    assert np.isfinite(results["score"][20:].to_numpy()).all()
    [(first, _)] = spans(results)
    assert 200 <= first <= 205
    assert detector.events[0].sensors[0].name == "set_point"


def test_a_constant_sensor_may_flicker_in_its_last_decimal(history):
    detector = Detector(train(history[:1500].with_columns(room=pl.lit(20.1))))
    frame = altered(
        run(260, seed=0).with_columns(room=pl.lit(20.1)), "room", 100, None, lambda _: 20.2
    )
    assert spans(detector.detect(frame)) == []


@pytest.mark.parametrize("decimals", [2, 1, 0])
def test_coarser_rounding_than_the_history_raises_no_alarm(bundle, decimals):
    frame = run(1000, seed=2).with_columns(pl.col(SENSORS).round(decimals))
    assert spans(Detector(bundle).detect(frame)) == []


def test_faults_are_still_found_in_rounded_values(bundle):
    frame = run(100, (50, "bearing")).with_columns(pl.col(SENSORS).round(1))
    [(first, _)] = spans(Detector(bundle).detect(frame))
    assert 100 <= first <= 105


@pytest.mark.parametrize(("first", "value"), [(0, 0), (100, 0), (100, 2)])
def test_a_sensor_stuck_at_a_round_number_is_not_taken_for_rounding(bundle, first, value):
    detector = Detector(bundle)
    results = detector.detect(altered(run(400), "product_level", first, None, lambda _: value))
    assert results["alarm"][first + 20 :].all()
    assert detector.events[0].sensors[0].name == "product_level"


def test_a_small_change_in_a_huge_value_is_seen():
    values = np.random.default_rng(0).normal([1e9, 0], [0.5, 1], (1200, 2))
    values[1100:, 0] += 8  # less than float32 can tell apart at this size
    detector = Detector(train(stamped(values[:1000], ["total", "flow"])))
    [(first, _)] = spans(detector.detect(stamped(values[1000:], ["total", "flow"])))
    assert 100 <= first <= 102
    assert detector.events[0].sensors[0].expected == pytest.approx(1e9, abs=2)


def test_context_helps_to_predict_and_is_never_blamed():
    random = np.random.default_rng(0)
    command = random.integers(0, 2, 1300).astype(float)
    values = np.stack([command, 10 * command + random.normal(0, 0.1, 1300)], axis=1)
    values[1200:, 0] = 1 - command[1200:]  # each value is normal; only the pair is not
    detector = Detector(train(stamped(values[:1000], ["cmd", "flow"]), context=["cmd"]))
    [(first, _)] = spans(detector.detect(stamped(values[1000:], ["cmd", "flow"])))
    assert first == 200
    assert [sensor.name for sensor in detector.events[0].sensors] == ["flow"]


def test_the_patterns_view_sees_a_wrong_shape_made_of_normal_values():
    random = np.random.default_rng(0)
    shapes = random.integers(0, 2, (3, 40)).astype(float)
    normal = np.tile(shapes[0], 60)
    strange = np.tile(shapes[1], 3)
    series = np.concatenate([normal, strange]) + random.normal(0, 0.02, 2520)
    [(first, _)] = spans(Detector(train(series[:2000])).detect(series[2000:]))
    assert 400 <= first <= 416
