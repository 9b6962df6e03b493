import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plants import START, assert_same_results, long_table, one_by_one, run, spans
from tickwatch import AlarmSettings, Detector
from tickwatch.detection.clock import Status
from tickwatch.readings.alignment import MOST_OPEN, Aligner, Rules
from tickwatch.times import SECOND
from tickwatch_training import train

RULES = Rules(interval=10, grace=100, hold=[3, 3], still=[0, 1])


def align(*readings, pending=b"", arrival=0, last=None, flush=False):
    """Each reading is a time and a value for each of two sensors, with ... for none."""
    aligner = Aligner(RULES, pending, last, arrival)
    for time, *values in readings:
        row = np.array([[np.nan if value is ... else value for value in values]], float)
        aligner.take([time], row, np.array([[value is not ... for value in values]]))
    return aligner.finish(flush=flush)


def ticks(aligned):
    rows = [
        [None if np.isnan(value) else value for value in row] for row in aligned.values.tolist()
    ]
    return list(zip(aligned.times.tolist(), *zip(*rows, strict=True), strict=True))


def test_a_tick_closes_when_it_is_complete():
    aligned = align((99, 1, ...), (104, ..., 2), (111, 3, ...))
    assert ticks(aligned) == [(100, 1, 2)]
    assert [outcome for _, outcome in aligned.outcomes] == [0, 0, Status.PENDING]
    assert aligned.due == 100


def test_a_tick_closes_after_its_grace_with_the_last_value_held():
    first = align((100, 1, ...), (100, ..., 2), (110, 3, ...))
    last = (100, first.values[0])
    assert ticks(align(pending=first.pending, last=last, arrival=99)) == []
    closed = align(pending=first.pending, last=last, arrival=100)
    assert (ticks(closed), closed.due) == ([(110, 3, 2)], None)


def test_a_value_is_held_for_a_bounded_time_and_doubted_once_it_is_unusual():
    aligned = align(
        (100, 0, ...), (100, ..., 7), *((100 + 10 * n, n, ...) for n in range(1, 6)), flush=True
    )
    assert [tick[2] for tick in ticks(aligned)] == [7, 7, 7, 7, None, None]
    assert aligned.held[:4, 1].tolist() == [False, False, True, True]


def test_a_sensor_that_has_died_is_soon_not_waited_for():
    aligned = align(
        (100, 0, ...), (100, ..., 7), *((100 + 10 * n, n, ...) for n in range(1, 5)), flush=True
    )
    after = align((150, 5, ...), pending=aligned.pending, last=(140, aligned.values[-1]))
    assert ticks(after) == [(150, 5, None)]


def test_senders_that_post_batches_in_turn_lose_nothing():
    batches = [(100 + 10 * n, n, ...) for n in range(20)] + [
        (100 + 10 * n, ..., -n) for n in range(20)
    ]
    assert ticks(align(*batches)) == [(100 + 10 * n, n, -n) for n in range(20)]


def test_a_late_value_is_reported_and_still_held_for_the_next_tick():
    first = align((100, 1, ...), (110, 2, ...), (120, 3, ...), flush=True)
    after = align(
        (100, ..., 9),
        (130, 4, ...),
        pending=first.pending,
        last=(120, first.values[-1]),
        flush=True,
    )
    assert after.outcomes[0] == (100, Status.LATE)
    assert ticks(after) == [(130, 4, 9)]


READING = st.tuples(
    st.integers(100, 400), st.integers(0, 9), st.integers(0, 9), st.integers(0, 2)
).map(lambda r: (r[0], ... if r[3] == 1 else r[1], ... if r[3] == 2 else r[2]))


@given(readings=st.lists(READING, max_size=40), cut=st.integers(0, 40))
def test_any_readings_give_the_same_ticks_in_parts_and_nothing_new_when_sent_again(readings, cut):
    def taken(*steps):
        newest = -1
        found = []
        for tick in (tick for step in steps for tick in ticks(step)):
            found += [tick] * (tick[0] > newest)
            newest = max(newest, tick[0])
        return found

    def after(*steps):
        known = taken(*steps)
        last = (known[-1][0], np.array(known[-1][1:], float)) if known else None
        return {"pending": steps[-1].pending, "last": last, "flush": True}

    whole = align(*readings, flush=True)
    first = align(*readings[:cut])
    assert taken(first, align(*readings[cut:], **after(first))) == taken(whole)
    assert taken(whole, align(*readings, **after(whole))) == taken(whole)


def test_open_ticks_are_bounded():
    aligned = align(*((10 * n, n, ...) for n in range(1, MOST_OPEN + 2)))
    assert len(aligned.times) >= 1


def test_a_long_table_with_each_sensor_on_its_own_clock_equals_the_clean_one(bundle, eventful):
    got = Detector(bundle).detect(long_table(one_by_one(eventful)))
    assert got.equals(Detector(bundle).detect(eventful))


def test_training_on_a_long_table_equals_training_on_the_clean_one(history, eventful):
    long = train(long_table(one_by_one(history[:800])))
    clean = train(history[:800])
    assert long.manifest.interval == SECOND
    assert "11,200 values were gathered into 800 ticks" in long.manifest.provenance.notes
    got, wanted = (Detector(bundle).detect(eventful) for bundle in (long, clean))
    assert got["alarm"].equals(wanted["alarm"])


def test_update_takes_sensors_one_by_one(bundle):
    frame = run(40)
    detector = Detector(bundle, alarms=AlarmSettings(grace=600))
    results = [detector.update({sensor: value}, time) for time, sensor, value in one_by_one(frame)]
    closing = [vars(result) for result in results if result.status != "pending"]
    assert_same_results(
        [{k: r[k] for k in ("status", "score", "threshold", "alarm")} for r in closing],
        Detector(bundle).detect(frame),
    )
    detector.update({"pump_flow": 40}, START + 40 * SECOND)
    assert detector.flush()["status"].to_list() == ["scored"]


@pytest.mark.parametrize("trained_on_it", [False, True])
def test_slow_sensors_and_those_that_report_on_change_raise_no_alarm(
    history, bundle, trained_on_it
):
    def sparse(frame):
        flat = frame.with_columns(pl.col("supply_pressure").round(1))
        changed = flat["supply_pressure"].diff().fill_null(1) != 0

        def keep(sensor, row):
            return {"temperature": row % 10 == 0, "supply_pressure": changed[row]}.get(sensor, True)

        return long_table(one_by_one(flat, keep=keep))

    detector = Detector(train(sparse(history[:2000])) if trained_on_it else bundle)
    results = detector.detect(sparse(run(600, (40, "bearing"), seed=2)))
    assert set(results["status"][20:]) == {"scored"}
    [(first, _)] = spans(results)
    assert 600 <= first <= 603


def test_the_labelled_faults_of_a_long_table_are_left_out_of_training():
    table = long_table(one_by_one(run(400, (50, "bearing"), 400)))
    second = (pl.col("time").dt.epoch("us") - START + SECOND // 5) // SECOND
    manifest = train(table.with_columns(anomaly=second.is_between(400, 449).cast(int))).manifest
    assert "anomaly" not in manifest.names
    assert 798 <= manifest.provenance.rows <= 800
