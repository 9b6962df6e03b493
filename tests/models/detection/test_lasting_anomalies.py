"""Several anomalies at once, standing ones, intermittent ones, and the new normal."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from plants import assert_same_results, shifted, spans, stamped, valves, with_states
from pump import NAMES, outline, pump, row_of
from tickwatch import AlarmSettings, Detector, InputError
from tickwatch_training import train

SIZES = dict(zip(NAMES, [6, 0.4, 2, 8, 8, 8], strict=True))
"""A plain fault in each sensor: twenty times its noise or more."""
SOON = 6
"""Ticks in which a plain fault is told."""


@pytest.fixture(scope="module")
def model():
    return train(pump(5000, seed=0))


def faulty(ticks, *faults):
    """A fault is (sensor, first row, end row or None)."""
    frame = pump(ticks)
    for sensor, first, end in faults:
        frame = shifted(frame, first, end, SIZES[sensor], sensor)
    return frame


def detected(model, frame, **alarms):
    detector = Detector(model, alarms=AlarmSettings(**alarms))
    return detector, detector.detect(frame)


def assert_told(detector, frame, *faults, closes_within=110):
    """Each fault has one event, in order, which opens in time and lasts as long as it does."""
    told = outline(detector, frame)
    assert [(kind, name) for kind, name, *_ in told] == [("anomaly", f[0]) for f in faults]
    for (_, _, opened, closed), (_, first, end) in zip(told, faults, strict=True):
        assert first <= opened < first + SOON
        assert closed is None if end is None else end <= closed < end + closes_within


def test_a_fault_under_an_open_event_opens_its_own_and_the_first_stays_open(model):
    faults = [("pressure", 100, None), ("bearing_temp", 300, 360)]
    frame = faulty(600, *faults)
    detector, results = detected(model, frame)
    assert_told(detector, frame, *faults, closes_within=15)
    assert [results["event"][row] for row in (50, 200, 330, 500)] == [None, 1, 2, 1]
    assert [results["sensors"][row].split("|")[0] for row in (200, 330, 500)] == [
        "pressure",
        "bearing_temp",
        "pressure",
    ]
    alone, _ = detected(model, faulty(600, faults[0]))
    assert detector.events[0].peak_score == pytest.approx(alone.events[0].peak_score, abs=0.1)


def test_the_first_fault_can_end_while_the_second_goes_on(model):
    faults = [("pressure", 100, 500), ("bearing_temp", 300, None), ("current", 800, 860)]
    frame = faulty(1000, *faults)
    assert_told(detected(model, frame)[0], frame, *faults)


def test_with_the_trained_reference_alone_the_second_fault_hides_and_the_user_is_warned(model):
    frame = faulty(1500, ("pressure", 100, None), ("bearing_temp", 1300, 1360))
    detector, results = detected(model, frame, reference="trained")
    assert [event.standing for event in detector.events] == [False]
    assert results["alarm"][110:].all()
    assert "no other fault can open an event" in detector.warnings[0]

    detector.alarms = AlarmSettings(reference="both")
    later = faulty(2000, ("pressure", 100, None), ("current", 1800, 1860))
    detector.detect(later[1500:])
    assert [(e.sensors[0].name, e.standing) for e in detector.events[1:]] == [("current", False)]
    assert detector.events[0].standing
    assert detector.warnings == []


def test_a_long_anomaly_leaves_the_alarm_and_stays_open_until_the_plant_is_back(model):
    faults = [("pressure", 100, 9000), ("bearing_temp", 5000, 5060), ("pressure", 9400, 9500)]
    frame = faulty(9700, *faults)
    detector, results = detected(model, frame)
    assert_told(detector, frame, *faults)
    assert [event.standing for event in detector.events] == [True, False, False]
    assert spans(results)[0][1] == pytest.approx(100 + 1000, abs=SOON)
    assert not results["alarm"][1110:5000].any()
    assert (results["event"][5100:9000] == 1).all()


@pytest.mark.parametrize(("seconds", "end"), [(600 * 200, 300), (0, 1500)])
def test_the_time_to_standing_can_be_set(model, seconds, end):
    _, results = detected(model, faulty(1500, ("pressure", 100, None)), standing=seconds)
    assert spans(results)[0][1] == pytest.approx(end, abs=SOON)


def test_at_one_tick_a_second_an_anomaly_stands_only_after_a_day():
    def each_second(frame):
        start = frame["timestamp"][0]
        return frame.with_columns(timestamp=start + (frame["timestamp"] - start) / 600)

    model = train(each_second(pump(5000, seed=0)))
    _, results = detected(model, each_second(faulty(87_000, ("pressure", 100, None))))
    assert spans(results)[0][1] == pytest.approx(100 + 86_400, abs=SOON)


def test_standing_anomalies_close_in_any_order(model):
    faults = [("pressure", 100, 1500), ("bearing_temp", 500, 2500), ("pressure", 1700, 2000)]
    frame = faulty(3000, *faults)
    detector, _ = detected(model, frame, standing=600 * 200)
    assert_told(detector, frame, *faults)
    assert all(event.standing for event in detector.events)


def test_a_sixth_anomaly_takes_the_place_of_the_oldest_which_returns_as_a_drift():
    names = [f"tank_{number}" for number in range(7)]
    random = np.random.default_rng(0)
    model = train(stamped(random.normal(size=(3000, 7)), names))
    values = random.normal(size=(7, 2600))
    for number in range(6):
        values[number, 100 + 300 * number :] += 20
    detector, _ = detected(model, stamped(values.T, names), standing=200)
    assert [event.sensors[0].name for event in detector.events] == [*names[:6], "tank_0"]
    assert [event.close_reason for event in detector.events] == ["superseded", *[None] * 6]
    assert detector.events[-1].kind == "drift"


@pytest.mark.parametrize("period", [25, 60, 90])
def test_an_intermittent_fault_calls_twice_at_most_and_hides_no_other(model, period):
    bursts = [("flow", first, first + 10) for first in range(100, 900, period)]
    frame = faulty(1400, *bursts, ("bearing_temp", 600, 700))
    detector, _ = detected(model, frame)
    told = outline(detector, frame)
    assert [name for _, name, *_ in told] == ["flow", "flow", "bearing_temp"]
    assert 600 <= told[2][2] < 660
    assert bursts[-1][2] <= told[1][3] < bursts[-1][2] + 2 * period + 40


def test_the_same_fault_days_later_is_another_event(model):
    faults = [("flow", first, first + 10) for first in (100, 400, 700)]
    frame = faulty(900, *faults)
    assert_told(detected(model, frame)[0], frame, *faults, closes_within=15)


def test_a_fault_that_is_still_growing_is_one_event_but_a_later_leap_is_news(model):
    frame = faulty(1000, ("pressure", 100, None))
    early = shifted(frame, 200, None, 2 * SIZES["pressure"], "pressure")
    assert len(detected(model, early)[0].events) == 1
    late = shifted(frame, 700, None, 2 * SIZES["pressure"], "pressure")
    assert_told(detected(model, late)[0], late, ("pressure", 100, None), ("pressure", 700, None))


@pytest.mark.parametrize("reference", ["both", "trained"])
@pytest.mark.parametrize("row", [103, 130, 1500])
def test_a_new_normal_holds_at_once_and_the_sensor_is_still_watched(model, reference, row):
    frame = faulty(3200, ("pressure", 100, None), ("pressure", 2500, 2560))
    frame = shifted(frame, 3000, 3060, -SIZES["pressure"], "pressure")  # to the old normal
    detector, _ = detected(model, frame[:row], reference=reference)
    detector.accept()
    results = detector.detect(frame[row:])
    assert detector.events[0].close_reason == "new_normal"
    assert results["event"][: 2500 - row].is_null().all()
    assert [opened // 10 for _, _, opened, _ in outline(detector, frame)] == [10, 250, 300]


@pytest.mark.parametrize("accepted", [0, 1])
def test_a_new_normal_leaves_the_other_anomaly_alone(model, accepted):
    faults = [("pressure", 100, None), ("bearing_temp", 300, None)]
    other = 1 - accepted
    faults[other] = (*faults[other][:2], 900)
    frame = faulty(3000, *faults)
    detector, _ = detected(model, frame[:500])
    detector.accept(detector.events[accepted])
    detector.detect(frame[500:])
    assert len(detector.events) == 2
    assert 900 <= row_of(frame, detector.events[other].ended_at) < 1010


def test_a_new_combination_of_actuators_can_be_the_new_normal():
    frame = with_states(valves(1500, seed=1), 100, 1500, (1, 1, 1))
    detector, _ = detected(train(valves(3000)), frame[:120])
    detector.accept()
    assert not detector.detect(frame[120:])["alarm"].any()


def test_a_new_combination_of_actuators_stands_for_as_long_as_it_lasts():
    frame = with_states(valves(1500, seed=1), 100, 1200, (1, 1, 1))
    detector, _ = detected(train(valves(3000)), frame, standing=200)
    [(_, _, _, closed)] = outline(detector, frame)
    assert detector.events[0].standing
    assert 1200 <= closed < 1300


def test_a_huge_fault_does_not_dull_the_sensors_that_are_tied_to_it(model):
    frame = shifted(faulty(600, ("current", 400, 460)), 100, None, 50 * SIZES["flow"], "flow")
    told = outline(detected(model, frame)[0], frame)
    assert [name for _, name, *_ in told] == ["flow", "current"]


def test_a_dismissal_that_ends_under_a_newer_anomaly_comes_back_after_it(model):
    frame = faulty(900, ("pressure", 100, None), ("bearing_temp", 300, 500))
    detector, _ = detected(model, frame[:400])
    detector.dismiss(detector.events[0])
    detector.resume()
    detector.detect(frame[400:])
    assert [(event.sensors[0].name, event.close_reason) for event in detector.events] == [
        ("pressure", "false_alarm"),
        ("bearing_temp", "recovered"),
        ("pressure", None),
    ]


def test_what_is_over_cannot_be_a_new_normal(model):
    detector, _ = detected(model, faulty(300, ("flow", 100, 120)))
    with pytest.raises(InputError, match="event 1 is over"):
        detector.accept(detector.events[0])
    with pytest.raises(InputError, match="nothing to accept"):
        detector.accept()


def test_a_fault_of_the_data_cannot_be_a_new_normal(model):
    detector, _ = detected(model, shifted(pump(200), 100, None, np.nan, "flow"))
    with pytest.raises(InputError, match="fault of the data"):
        detector.accept(detector.data_faults[0])


FAULTS = st.lists(
    st.tuples(st.sampled_from(NAMES), st.integers(50, 1500), st.integers(1, 1500)), max_size=8
)


@settings(max_examples=15, phases=[Phase.generate])
@given(FAULTS, st.lists(st.integers(1, 2999), max_size=6))
def test_any_faults_give_the_same_events_in_chunks_and_all_close_at_the_end(model, faults, cuts):
    frame = faulty(6000, *((name, first, first + length) for name, first, length in faults))
    whole, wanted = detected(model, frame, standing=600 * 200)
    chunked = Detector(model, alarms=whole.alarms)
    edges = [0, *sorted(set(cuts)), len(frame)]
    parts = [chunked.detect(frame[first:end]) for first, end in pairwise(edges)]
    got = pl.concat(parts)
    assert_same_results(got, wanted)
    assert got["event"].equals(wanted["event"])
    assert outline(chunked, frame) == outline(whole, frame)
    assert [event.state for event in whole.events] == ["closed"] * len(whole.events)


@settings(max_examples=15, phases=[Phase.generate])
@given(FAULTS, st.lists(st.sampled_from(["accept", "dismiss", "resume", "wait"]), min_size=12))
def test_after_any_faults_and_verdicts_results_agree_with_events_and_a_fault_is_told(
    model, faults, verdicts
):
    frame = faulty(5000, *((name, first, first + length) for name, first, length in faults))
    frame = shifted(frame, 4900, None, 3 * SIZES["current"], "current")
    detector = Detector(model, alarms=AlarmSettings(standing=600 * 200))
    for first, verdict in zip(range(0, 3000, 250), verdicts, strict=False):
        last = detector.detect(frame[first : first + 250]).row(-1, named=True)
        still_open = [event for event in detector.events if event.state == "open"]
        alarming = [e for e in still_open if e.kind == "anomaly" and not e.standing]
        assert last["alarm"] == bool(alarming)
        assert last["event"] == (still_open[-1].number if still_open else None)
        if verdict == "resume":
            detector.resume()
        elif verdict == "accept" and still_open:
            detector.accept(still_open[0])
        elif verdict == "dismiss" and alarming:
            detector.dismiss(alarming[0])
    detector.detect(frame[3000:])
    kind, _, opened, closed = outline(detector, frame)[-1]
    assert (kind, closed) == ("anomaly", None)
    assert 4900 <= opened < 4900 + SOON + model.manifest.window
