"""What holds for every kind of model."""

import json
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plants import altered, assert_same_events, assert_same_results, run, shifted, spans, stamped
from tickwatch import AlarmSettings, Bundle, Detector
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import Ticks
from tickwatch.runtime import PADDED_SIZES, BoundRuns, Graph
from tickwatch.tables import as_table
from tickwatch_training import Episode, tune
from tickwatch_training.kinds import KINDS

CALM = run(300, seed=2).drop("timestamp").to_numpy()

# Each kind is a piece of work of its own, for whichever worker is free.
EVERY_KIND = [
    pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in [*KINDS, "multiview+gdn"]
]


@pytest.fixture(scope="module", params=EVERY_KIND)
def any_bundle(request, bundle_of):
    return bundle_of(request.param)


@pytest.fixture(scope="module")
def eventful():
    """Its faults are plain enough for the smallest network of any kind."""
    return run(100, (60, "bearing"), 140, (50, "bearing"))


def test_normal_running_raises_no_alarm(any_bundle):
    assert spans(Detector(any_bundle).detect(run(1000, seed=2))) == []


def test_a_fault_is_one_event_that_names_its_sensor_in_the_users_units(any_bundle):
    healthy = run(300)
    faulty = run(100, (60, "bearing"), 140)
    detector = Detector(any_bundle)
    [(first, end)] = spans(detector.detect(faulty))
    [event] = detector.events
    assert 100 <= first <= 105
    assert (event.started_at, event.ended_at) == (faulty[int(first), 0], faulty[int(end), 0])
    top = event.sensors[0]
    assert top.name == "pump_vibration"
    row = faulty["pump_vibration"].index_of(top.observed)
    assert top.expected == pytest.approx(healthy[row, "pump_vibration"], abs=0.25)
    shares = [sensor.contribution for sensor in event.sensors]
    assert shares == sorted(shares, reverse=True)
    assert 0.5 < sum(shares) <= 1.001
    found = detector.explain(event, faulty)
    assert found.sentence.startswith("pump_vibration was ")
    assert found.rules[0].conditions[0].sensor == found.causes[0].name == "pump_vibration"


def test_tick_by_tick_equals_whole(any_bundle, eventful):
    whole = Detector(any_bundle)
    single = Detector(any_bundle)
    wanted = whole.detect(eventful)
    got = [single.update(row, row.pop("timestamp")) for row in eventful.iter_rows(named=True)]
    assert_same_results([{k: vars(r)[k] for k in wanted.columns[1:5]} for r in got], wanted)
    assert ["|".join(result.sensors) for result in got] == wanted["sensors"].to_list()
    assert [event.state for event in whole.events] == ["closed", "open"]
    assert_same_events([event.to_json() for event in reversed(single.events)], whole.events)


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 350), max_size=6))
def test_chunks_equal_whole(any_bundle, eventful, cuts):
    whole = Detector(any_bundle)
    chunked = Detector(any_bundle)
    edges = [0, *sorted(cuts), len(eventful)]
    parts = [chunked.detect(eventful[a:b]) for a, b in pairwise(edges)]
    assert_same_results(pl.concat(parts), whole.detect(eventful))
    assert_same_events([event.to_json() for event in reversed(chunked.events)], whole.events)


def test_streams_in_one_step_do_not_affect_each_other(any_bundle, eventful):
    frames = [eventful, run(5, seed=3), run(10)[:0], run(700, (90, "leak"), seed=4)]
    pipeline = Pipeline(any_bundle)
    table = as_table(pl.concat(frames))
    bounds = np.cumsum([0, *map(len, frames)])
    ticks = Ticks.of(table.times, table.select(pipeline.names))._replace(bounds=bounds)
    step = pipeline.step([pipeline.start()] * len(frames), ticks)
    for index, frame in enumerate(frames):
        alone = Detector(any_bundle)
        wanted = alone.detect(frame)["score"].to_numpy()
        got = step.results.score[bounds[index] : bounds[index + 1]]
        np.testing.assert_allclose(got, wanted, atol=1e-4)
        opened = [
            change.event.started_at for change in step.changes[index] if change.kind == "opened"
        ]
        assert opened == [event.started_at for event in alone.events]


def test_no_result_depends_on_later_ticks(any_bundle, eventful):
    other_future = altered(eventful, "pump_flow", 130, None, lambda values: values * 3)
    got, wanted = (Detector(any_bundle).detect(frame) for frame in (other_future, eventful))
    assert got[:130].equals(wanted[:130])
    assert got[130, "score"] != wanted[130, "score"]


def test_a_saved_bundle_gives_the_same_results(any_bundle, eventful, tmp_path):
    any_bundle.save(tmp_path / "b.tw")
    loaded = Bundle.load(tmp_path / "b.tw")
    assert loaded.manifest == any_bundle.manifest
    assert Detector(loaded).detect(eventful).equals(Detector(any_bundle).detect(eventful))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e308])
def test_a_missing_sensor_neither_alarms_nor_is_blamed(any_bundle, value):
    frame = altered(run(200, (50, "bearing")), "pump_flow", 50, None, lambda _: value)
    detector = Detector(any_bundle)
    results = detector.detect(frame)
    assert np.isfinite(results["score"][any_bundle.manifest.window :].to_numpy()).all()
    [(first, _)] = spans(results)
    assert 200 <= first <= 205
    assert "pump_flow" not in [sensor.name for sensor in detector.events[0].sensors]


@pytest.mark.parametrize("size", [1, 100, 1e12])
def test_an_event_closes_soon_after_its_fault_however_large(any_bundle, size):
    frame = altered(run(300), "pump_vibration", 100, 180, lambda values: values + size)
    [(_, end)] = spans(Detector(any_bundle).detect(frame))
    assert 180 < end <= 192


def test_padded_runs_on_bound_buffers_equal_plain_runs(any_bundle):
    """The code that a GPU runs, on the processor."""
    graph = Graph(any_bundle.graph)
    manifest = any_bundle.manifest
    bound = BoundRuns(graph._session, "cpu")
    random = np.random.default_rng(0)
    for size in (1, 8, 3, 9, 64, 600, 1):
        windows = random.normal(size=(size, manifest.window, len(manifest.names))).astype(
            np.float32
        )
        for got, wanted in zip(bound(windows), graph(windows), strict=True):
            np.testing.assert_allclose(got, wanted, rtol=1e-5, atol=1e-5, strict=True)
    assert set(bound._slots) == set(PADDED_SIZES)


def test_a_verdict_silences_what_was_dismissed_and_nothing_worse(any_bundle):
    def alarms(bundle, seed, by):
        return spans(Detector(bundle).detect(shifted(run(300, seed=seed), 100, 200, by)))

    detector = Detector(any_bundle)
    frame = shifted(run(300), 100, 200, 0.8)
    detector.detect(frame)
    outcome = tune(any_bundle, Episode.of(detector.events[0], frame, any_bundle))
    assert outcome.state == "promoted", outcome.reason
    tuned = Bundle.from_bytes(outcome.bundle.to_bytes())
    assert (alarms(tuned, 1, 0.8), len(alarms(tuned, 2, -1.5))) == ([], 1)


ANY_VALUE = st.floats() | st.floats(-100, 100) | st.sampled_from([0.0, 1e30, -1e30, 5e-324])


@settings(max_examples=8)
@given(
    spoiled=st.lists(st.tuples(st.integers(0, 119), st.integers(0, 13), ANY_VALUE), max_size=60),
    steps=st.dictionaries(
        st.integers(0, 119), st.sampled_from([0, -1, -50, 11, 200, 10**6]), max_size=8
    ),
    cut=st.integers(0, 120),
    threshold=st.sampled_from(["adaptive", "dynamic", "fixed"]),
)
def test_no_values_or_times_poison_the_detector(
    any_bundle, eventful, spoiled, steps, cut, threshold
):
    values = eventful[:120].drop("timestamp").to_numpy().copy()
    for row, sensor, value in spoiled:
        values[row, sensor] = value
    seconds = np.cumsum([steps.get(row, 1) for row in range(120)])
    frame = pl.concat(
        [
            stamped(values, seconds=seconds),
            stamped(CALM, seconds=seconds.max() + 1 + np.arange(300)),
        ]
    )
    whole, chunked = (Detector(any_bundle, alarms=AlarmSettings(threshold=threshold)) for _ in "ab")
    results = whole.detect(frame)
    assert_same_results(
        pl.concat([chunked.detect(frame[:cut]), chunked.detect(frame[cut:])]), results
    )
    assert (results["score"].is_finite().fill_null(False) == (results["status"] == "scored")).all()
    json.dumps([event.to_json() for event in whole.events], allow_nan=False)
    assert not results[-1, "alarm"]
