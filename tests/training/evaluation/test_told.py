"""The figures that count events, on runs small enough to work by hand."""

import polars as pl
import pytest

from tickwatch_training import Fault, Run
from tickwatch_training.evaluation import figures, tally

ROWS = 1000


def result_with(alarms):
    """Each alarm is its first and its last row."""
    alarm = [any(first <= row <= last for first, last in alarms) for row in range(ROWS)]
    return pl.DataFrame({"score": [float(on) for on in alarm], "alarm": alarm, "sensors": ""})


def tally_of(alarms, faults):
    return tally([Run(None, faults)], [result_with(alarms)])


def event_figures(*plants):
    pooled = figures(plants)
    return {name: pooled[name] for name in ("told", "told_f1", "calls/1k", "repeats")}


def test_an_alarm_that_was_already_standing_tells_nothing():
    plant = tally_of(alarms=[(0, 999)], faults=[Fault(500, 699)])
    assert event_figures(plant) == {"told": 0, "told_f1": 0, "calls/1k": 1.25, "repeats": None}
    flattering = figures([plant])
    assert (flattering["found"], flattering["event_f1"], flattering["false/1k"]) == (1, 1, 0)


@pytest.mark.parametrize(
    ("alarm", "told", "calls"),
    [
        pytest.param((400, 500), 1, 0, id="opens 100 rows early"),
        pytest.param((399, 500), 0, 1.25, id="opens 101 rows early"),
        pytest.param((450, 499), 0, 1.25, id="closes just before the fault"),
        pytest.param((699, 720), 1, 0, id="opens on its last row"),
        pytest.param((700, 720), 0, 1.25, id="opens just after it"),
    ],
)
def test_an_event_tells_if_it_meets_the_fault_and_is_at_most_100_rows_early(alarm, told, calls):
    pooled = event_figures(tally_of(alarms=[alarm], faults=[Fault(500, 699)]))
    assert (pooled["told"], pooled["calls/1k"]) == (told, calls)


def test_an_event_may_open_on_the_first_row_of_a_run():
    plant = tally_of(alarms=[(0, 20)], faults=[Fault(10, 19)])
    assert event_figures(plant) == {"told": 1, "told_f1": 1, "calls/1k": 0, "repeats": 1}


def test_further_events_of_a_fault_are_repeats_and_not_needless():
    alarms = [(100, 110), (120, 130), (190, 210), (600, 610)]
    plant = tally_of(alarms, faults=[Fault(100, 199), Fault(600, 699)])
    assert event_figures(plant) == {"told": 1, "told_f1": 1, "calls/1k": 0, "repeats": 2}


@pytest.mark.parametrize(
    ("second", "told", "told_f1"), [(Fault(200, 209), 1, 1), (Fault(201, 210), 1 / 2, 2 / 3)]
)
def test_one_event_tells_of_a_second_fault_only_within_100_rows(second, told, told_f1):
    plant = tally_of(alarms=[(100, 300)], faults=[Fault(100, 109), second])
    assert event_figures(plant) == pytest.approx(
        {"told": told, "told_f1": told_f1, "calls/1k": 0, "repeats": 1}
    )


def test_with_no_faults_only_the_calls_are_known():
    plant = tally_of(alarms=[(10, 20), (500, 999)], faults=[])
    assert event_figures(plant) == {"told": None, "told_f1": None, "calls/1k": 2, "repeats": None}


def test_events_on_the_same_row_of_two_runs_are_two_events():
    runs = [Run(None, []), Run(None, [])]
    plant = tally(runs, [result_with([(10, 20)]), result_with([(10, 20)])])
    assert event_figures(plant)["calls/1k"] == 1


def test_counts_are_pooled_over_plants():
    noisy = tally_of(alarms=[(0, 5), (20, 25), (40, 45), (500, 510)], faults=[Fault(500, 699)])
    deaf = tally_of(alarms=[], faults=[Fault(0, 99), Fault(300, 499)])
    # One fault of three is told, beside three needless events in 1,500 normal rows.
    assert event_figures(noisy, deaf) == pytest.approx(
        {"told": 1 / 3, "told_f1": 2 / 7, "calls/1k": 2, "repeats": 1}
    )


def numbered(alarms, events):
    """Each event is its first and its last row. A row has the number of the newest that is open."""
    newest = [None] * ROWS
    for number, (first, last) in enumerate(events, 1):
        newest[first : last + 1] = [number] * (last + 1 - first)
    return result_with(alarms).with_columns(event=pl.Series(newest, dtype=pl.Int64))


def test_an_event_under_an_open_one_tells_and_the_older_is_counted_once():
    result = numbered(alarms=[(0, 999)], events=[(0, 999), (500, 699)])
    plant = tally([Run(None, [Fault(500, 699)])], [result])
    assert event_figures(plant) == pytest.approx(
        {"told": 1, "told_f1": 2 / 3, "calls/1k": 1.25, "repeats": 1}
    )


def test_an_event_with_no_alarm_tells_or_is_needless_like_any_other():
    result = numbered(alarms=[], events=[(100, 150), (550, 699)])
    plant = tally([Run(None, [Fault(500, 699)])], [result])
    assert (event_figures(plant)["told"], event_figures(plant)["calls/1k"]) == (1, 1.25)


@pytest.mark.parametrize(("events", "calls"), [([], 2), ([(10, 20)], 2), ([(10, 40)], 1)])
def test_an_alarm_with_no_number_is_an_event_of_its_own(events, calls):
    result = numbered(alarms=[(10, 20), (30, 40)], events=events)
    assert event_figures(tally([Run(None, [])], [result]))["calls/1k"] == calls
