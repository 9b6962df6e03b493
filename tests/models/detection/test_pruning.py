import numpy as np
import polars as pl
import pytest

from plants import altered, run, shifted, spans, valves, with_states
from tickwatch import AlarmSettings, Detector, InputError
from tickwatch.settings.conditions import parse_condition
from tickwatch_service.demo.plant import SENSORS
from tickwatch_training import train


def detect(bundle, frame, **settings):
    """Also checks that every candidate that opened no event has its reason."""
    results = Detector(bundle, alarms=AlarmSettings(**settings)).detect(frame)
    over = pl.col("score") > pl.col("threshold")
    assert results.filter(over & ~pl.col("alarm") & pl.col("held_back").is_null()).is_empty()
    assert results.filter(~over & pl.col("held_back").is_not_null()).is_empty()
    return results


def test_strict_persistence_waits_its_ticks_however_large_the_fault(bundle):
    results = detect(bundle, run(100, (50, "bearing")), on_delay=10, urgency=0)
    assert spans(results)[0][0] == 109
    assert results["held_back"][100:109].to_list() == ["persistence"] * 9


@pytest.mark.parametrize("size", [3, -1e6])
def test_one_bad_value_is_a_glitch_and_leaves_no_trace(any_bundle, size):
    results = detect(any_bundle, shifted(run(200), 100, 101, size))
    clean = detect(any_bundle, run(200))
    assert not results["alarm"].any()
    assert results[100, "held_back"] == "glitch"
    np.testing.assert_allclose(results["score"][101:], clean["score"][101:], atol=0.15)


def test_glitches_that_keep_coming_are_a_fault(bundle):
    spikes = np.where(np.arange(100) % 8 == 0, 3, 0)
    assert 100 < spans(detect(bundle, shifted(run(200), 100, None, spikes)))[0][0] <= 110


def test_one_tick_in_which_many_sensors_leap_is_an_event(bundle):
    frame = run(200)
    for sensor in SENSORS[:5]:
        frame = shifted(frame, 100, 101, 4 * frame[sensor].std(), sensor)
    [(first, end)] = spans(detect(bundle, frame))
    assert first == 100
    assert end <= 112


def test_percent_drop_holds_back_what_is_hardly_above_recent_normal_peaks(bundle):
    frame = run(12_000, seed=9)
    off = detect(bundle, frame, sensitivity=2.5, percent_drop=0)
    on = detect(bundle, frame, sensitivity=2.5, percent_drop=0.25)
    assert "percent_drop" in on["held_back"]
    assert "percent_drop" not in off["held_back"]
    assert len(spans(on)) <= len(spans(off)) / 2
    fault = detect(bundle, shifted(frame, 11_900, None, 0.5), sensitivity=2.5, percent_drop=0.25)
    assert fault["alarm"][11_903:].all()


def test_a_fault_that_comes_and_goes_is_merged(bundle):
    frame = shifted(run(500), 100, 400, np.where(np.arange(300) % 30 < 4, 0.6, 0))
    assert len(spans(detect(bundle, frame, merge=0))) == 10
    results = detect(bundle, frame)
    _, (_, end) = spans(results)
    assert 380 < end < 430
    assert "merged" in results["held_back"]


def test_hysteresis_is_named_when_it_keeps_one_event(bundle):
    wobble = 0.13 + 0.1 * np.sin(np.arange(600) / 12)
    frame = shifted(run(700), 100, None, wobble)
    held = detect(bundle, frame, threshold="fixed", hysteresis=0.9, merge=0)
    assert len(spans(held)) < len(
        spans(detect(bundle, frame, threshold="fixed", hysteresis=0, merge=0))
    )
    assert "hysteresis" in held["held_back"]


def switched_off(frame, first, end):
    for sensor in ("pump_speed", "pump_flow", "pump_current", "pump_vibration"):
        frame = altered(frame, sensor, first, end, lambda _: 0)
    return frame


def test_a_machine_that_is_off_is_muted_and_is_watched_again_once_it_runs(bundle):
    frame = switched_off(run(400, (50, "bearing")), 100, 300)
    assert detect(bundle, frame)[150, "alarm"]
    results = detect(bundle, frame, running="pump_speed > 100")
    [(first, _)] = spans(results)
    assert 400 <= first <= 403
    assert set(results["held_back"][100:300]) == {"not_running"}


def test_stopping_the_machine_closes_its_event(bundle):
    detector = Detector(bundle, alarms=AlarmSettings(running="pump_speed > 100"))
    frame = switched_off(run(50, (100, "bearing")), 100, None)
    detector.detect(altered(frame, "pump_speed", 120, None, lambda _: np.nan))
    assert [event.close_reason for event in detector.events] == ["not_running"]


def test_training_leaves_out_the_rows_in_which_the_machine_was_off(history):
    alarms = AlarmSettings(running="pump_speed > 100 and pump_flow != 0")
    bundle = train(switched_off(history, 1000, 1500), alarms=alarms)
    assert "500 rows in which the machine was off were left out" in bundle.manifest.provenance.notes
    assert bundle.manifest.provenance.held_out.alarmed < 35
    assert 100 <= spans(Detector(bundle).detect(run(100, (30, "bearing"))))[0][0] <= 103


@pytest.mark.parametrize(
    ("text", "true_at"),
    [
        ("Motor speed > 1", [2]),
        ("Motor speed>=1", [1, 2]),
        ("'Motor speed' < 1e0", [0]),
        ("Motor speed <= +1.", [0, 1]),
        ("Motor speed == 1", [1]),
        ("Motor speed != 1", [0, 2]),
        ("Motor speed > 0 AND Motor speed < 2", [1]),
    ],
)
def test_conditions(text, true_at):
    clauses = parse_condition(text)
    assert {clause.sensor for clause in clauses} == {"Motor speed"}
    holds = [all((c.low <= value <= c.high) != c.outside for c in clauses) for value in range(3)]
    assert np.flatnonzero(holds).tolist() == true_at


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pump_speed", "not a condition"),
        ("pump_speed > fast", "not a condition"),
        ("pump_speed > 1 and ", "not a condition"),
        ("pump_speed > 1 or pump_flow > 1", "no sensor of the model"),
        ("pump_sped > 1", "did you mean 'pump_speed'"),
    ],
)
def test_a_bad_condition_is_refused(bundle, text, message):
    with pytest.raises(InputError, match=message):
        Detector(bundle, alarms=AlarmSettings().changed(running=text))


def test_a_combination_of_states_never_seen_is_an_anomaly_with_enough_history():
    detector = Detector(bundle := train(valves(3000)))
    frame = with_states(valves(200, seed=1), 100, 130, (1, 1, 1))
    [(first, end)] = spans(detector.detect(frame))
    assert 100 <= first <= 101
    assert 130 < end <= 137
    top = detector.events[0].sensors[0]
    assert (top.name in "abc", top.observed, top.expected) == (True, 1, 0)
    assert spans(detect(bundle, frame, actuators=False)) == []
    assert spans(detect(bundle, altered(frame, "c", 100, 130, lambda _: np.nan))) == []

    short = train(valves(600))
    assert "too short to know every combination" in short.manifest.provenance.notes[0]
    assert spans(Detector(short).detect(frame)) == []
