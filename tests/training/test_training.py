import numpy as np
import polars as pl
import pytest

from plants import altered, run, spans, stamped
from tickwatch import Detector, InputError
from tickwatch.times import SECOND
from tickwatch_training import NetworkSettings, train
from tickwatch_training.kinds import KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_decides_the_weights(history, kind):
    tiny = NetworkSettings(hidden=4, epochs=1, window=12, batch_size=256)
    first, again, other = (
        train(history[:400, :4], model=kind, seed=s, network=tiny) for s in (1, 1, 2)
    )

    def same(a, b):
        return all(np.array_equal(a.arrays[name], b.arrays[name]) for name in a.arrays)

    assert same(first, again)
    assert not same(first, other)


def test_columns_that_are_no_sensors_are_dropped_with_the_reason(history):
    table = history[:1000].with_columns(
        shift=pl.lit("night"),
        spare=pl.lit(None, pl.Float64),
        lab=pl.when(pl.int_range(1000) % 10 == 0).then(7.0),
    )
    manifest = train(table, ignore=["inlet_*"], context=["supply_pressure"]).manifest
    assert manifest.dropped == {
        "inlet_valve": "ignored on request",
        "inlet_flow": "ignored on request",
        "shift": "text, not numbers",
        "spare": "empty",
        "lab": "missing in 90% of rows",
    }
    assert [sensor.name for sensor in manifest.sensors if sensor.context] == ["supply_pressure"]
    assert (manifest.provenance.rows, manifest.interval, manifest.watched) == (1000, SECOND, 11)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (0, {}, "too little history: the table has 0 rows"),
        (1, {}, "too little history"),
        (60, {}, "too little history: the table has 60 rows; give at least 115"),
        (60, {"model": "lstm"}, "too little history"),
        (500, {"model": "ltsm"}, "no model kind 'ltsm'; did you mean 'lstm'"),
        (500, {"ignore": ["vlave*"]}, "'vlave\\*' matches no column"),
        (500, {"context": ["*"]}, "no column of numbers to watch"),
        (500, {"seed": -1}, "seed"),
    ],
)
def test_what_cannot_be_trained_is_refused(history, rows, options, message):
    with pytest.raises(InputError, match=message):
        train(history[:rows], **options)


def test_text_among_a_sensors_numbers_is_refused(history):
    flow = history["pump_flow"].cast(pl.String).scatter(41, "oops")
    with pytest.raises(InputError, match="data row 42, column 'pump_flow': 'oops' is not a number"):
        train(history.with_columns(flow))


def test_the_least_history_that_is_asked_for_is_enough(history):
    assert train(history[:115]).manifest.provenance.held_out.ticks == 100


def test_history_with_holes_gaps_and_repeats_still_gives_a_good_detector(history):
    random = np.random.default_rng(0)
    values = history.drop("timestamp").to_numpy()
    values[random.random(values.shape) < 0.01] = np.nan
    table = stamped(values, seconds=np.arange(4000) + 50_000 * (np.arange(4000) // 1000))
    bundle = train(pl.concat([table, table[:10]]).sample(fraction=1, shuffle=True, seed=0))
    assert "10 rows that repeat a time were left out" in bundle.manifest.provenance.notes
    [(first, _)] = spans(Detector(bundle).detect(run(300, (40, "meter"))))
    assert 300 <= first <= 305


def test_history_in_which_nothing_moves():
    detector = Detector(train(np.ones((300, 2))))
    results = detector.detect(np.repeat([[1, 1], [1, 2]], 50, axis=0))
    assert (results[50, "held_back"], spans(results)) == ("glitch", [(51, 100)])


def test_the_held_out_alarm_rate_shows_a_fault_left_in_the_history(history, bundle):
    clean = bundle.manifest.provenance.held_out
    assert clean.alarmed < 0.005 * clean.ticks
    spoiled = altered(history, "pump_vibration", 1000, 1300, lambda values: values + 2)
    assert train(spoiled).manifest.provenance.held_out.alarmed > 250


def test_a_sensor_that_was_still_drifting_in_the_history_may_drift_on():
    random = np.random.default_rng(0)
    values = random.normal(size=(1500, 3)) + np.outer(np.arange(1500), [0.02, 0, 0])
    values[1400:, 0] += 15
    [(first, _)] = spans(Detector(train(values[:1000])).detect(values[1000:]))
    assert 400 <= first <= 402
