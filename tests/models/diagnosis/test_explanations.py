import json
import re

import numpy as np
import polars as pl
import pytest

from plants import START, altered, run, shifted, stamped
from processes import problem, refusal, tickwatch
from tickwatch import AlarmSettings, Detector, InputError, PlantSettings
from tickwatch.detection.pipeline import Pipeline
from tickwatch.diagnosis.explaining import graph_of
from tickwatch.diagnosis.traces import trace
from tickwatch_service.demo import fan
from tickwatch_service.demo.plant import FAULTS
from tickwatch_training import train
from tickwatch_training.structure.notears import notears


def explained(bundle, frame, number=0):
    detector = Detector(bundle)
    detector.detect(frame)
    return detector.explain(detector.numbered()[number][1], frame)


def chain(rows, seed, push=0):
    """source -> middle -> end, each a tick behind, beside one that has nothing to do with them."""
    random = np.random.default_rng(seed)
    values = np.zeros((rows, 4))
    for t in range(1, rows):
        source, middle, end, other = values[t - 1]
        drawn = [0.9 * source, 0.3 * middle + 0.7 * source, 0.3 * end + 0.7 * middle, 0.9 * other]
        values[t] = drawn + random.normal(0, [0.4, 0.1, 0.1, 0.4])
        values[t, 0] += push * (t >= 100)
    return stamped(values[:, ::-1], ["other", "end", "middle", "source"])


def test_the_sentence_is_in_the_users_names_and_units(history):
    names = {"pump_vibration": "Bearing vibration", "temperature": "heater outlet"}
    bundle = train(
        history[:1500], plant=PlantSettings(names=names, units={"pump_vibration": "mm/s"})
    )
    frame = shifted(shifted(run(130), 100, None, 2), 102, None, 3, "temperature")
    assert re.fullmatch(
        r"Bearing vibration is \d\.\d+ mm/s, expected \d\.\d+; "
        r"heater outlet followed 2 ticks later\.",
        explained(bundle, frame).sentence,
    )
    with pytest.raises(InputError, match="did you mean 'temperature'"):
        train(history[:1500], plant=PlantSettings(names={"temprature": "T"}))


def test_a_rules_figures_are_true_and_its_change_leads_out_of_it(bundle, history):
    frame = run(100, (60, "bearing"))
    found = explained(bundle, frame)
    [condition] = found.rules[0].conditions
    rule = found.rules[0]
    assert (condition.sensor, condition.above) == ("pump_vibration", True)
    assert rule.text == f"pump_vibration is above {condition.value:g}"
    assert rule.coverage == (frame[100:, "pump_vibration"] > condition.value).mean() == 1
    assert (history["pump_vibration"] > condition.value).mean() < 0.002
    assert rule.precision > 0.95
    change = found.changes[0]
    assert (change.sensor, change.above, change.value) == ("pump_vibration", False, condition.value)
    assert change.now == pytest.approx(frame[100:, "pump_vibration"].median(), abs=0.01)
    assert "not advice" in found.caveat


@pytest.mark.parametrize(
    ("fault", "wanted"), [("meter", "instrument"), ("leak", "process"), ("strainer", "process")]
)
def test_one_instrument_is_told_from_the_process(bundle, fault, wanted):
    assert explained(bundle, run(100, (40, fault))).looks_like == wanted


def test_two_wrong_readings_are_not_one_instrument(bundle):
    one = shifted(run(140), 100, None, 1)
    assert explained(bundle, one).looks_like == "instrument"
    assert explained(bundle, shifted(one, 100, None, 2, "pump_current")).looks_like == "process"


def test_notears_recovers_a_graph_with_no_cycles():
    true = np.zeros((5, 5))
    true[0, 1] = 0.9
    true[1, 2] = -0.8
    true[0, 3] = 0.7
    true[3, 2] = 0.8
    spread = np.linalg.inv(np.eye(5) - true)
    found = notears(spread.T @ spread, np.where(np.eye(5), np.inf, 0.01))
    np.testing.assert_allclose(found, true, atol=0.06)


def test_the_network_follows_the_flow_and_finds_the_cause_upstream():
    bundle = train(chain(3000, 0))
    assert set(graph_of(bundle).edges) == {("source", "middle"), ("middle", "end")}
    causes = explained(bundle, chain(130, 1, push=1.5)).causes
    assert (causes[0].name, causes[0].level) == ("source", "very high")
    assert causes[0].probability > 0.5
    causes = explained(bundle, shifted(chain(130, 1), 100, None, 6, "end")).causes
    assert causes[0].name == "end"
    assert {cause.name: cause.path for cause in causes}["source"] == ["source", "middle", "end"]


def test_edges_can_be_required_and_forbidden():
    edges = [("other", "end"), ("end", "other")]
    bundle = train(
        chain(1000, 0), plant=PlantSettings(edges=edges, no_edges=[("source", "middle")])
    )
    assert ("other", "end") in graph_of(bundle).edges
    assert not {("end", "other"), ("source", "middle")} & set(graph_of(bundle).edges)
    assert "leave out the edge from 'end' to 'other'" in bundle.manifest.provenance.notes[-1]


def test_a_fault_of_the_data_has_its_sentence(bundle):
    found = explained(bundle, altered(run(300), "pump_flow", 100, None, lambda _: np.nan))
    assert (found.sentence, found.looks_like) == ("pump_flow is missing.", "instrument")


def test_the_service_gives_the_same_and_recalls_a_fault_that_was_solved(
    service, name, bundle_file, bundle
):
    service.call("PUT", f"/v1/models/{name}", content=bundle_file.read_bytes())
    service.make(name, name)
    frame = run(100, (30, "bearing"), 100, (30, "meter"), 100, (30, "bearing"))
    service.send(name, frame, 13)
    again, other, first = service.events(name)
    service.act(f"events/{first['id']}/feedback", verdict="confirmed", note="greased it")
    for number, event in enumerate([first, other, again]):
        got = service.get(f"/v1/events/{event['id']}/explanation")
        wanted = json.loads(explained(bundle, frame, number).model_dump_json())
        for part in ("sentence", "looks_like", "groups", "graph"):
            assert got[part] == wanted[part]
        assert [c["name"] for c in got["causes"]] == [c["name"] for c in wanted["causes"]]
        assert got["rules"][0]["conditions"] == wanted["rules"][0]["conditions"]
    [similar] = got["similar"]
    assert (similar["id"], similar["verdict"], similar["notes"]) == (
        first["id"],
        "confirmed",
        ["greased it"],
    )
    assert "no event" in problem(service.http.get("/v1/events/nothing/explanation"), 404)


def test_detect_explains_its_events_and_inspect_marks_their_suspects(tmp_path):
    train(chain(3000, 0)).save(tmp_path / "b.tw")
    pl.DataFrame(shifted(chain(130, 1), 100, None, 6, "end")).write_csv(tmp_path / "run.csv")
    tickwatch("detect", "b.tw", "run.csv", "-o", "r.csv", "--events", "e.json", cwd=tmp_path)
    [event] = json.loads((tmp_path / "e.json").read_text())["events"]
    assert event["explanation"]["sentence"].startswith("end is ")
    lines = tickwatch("inspect", "b.tw", "--events", "e.json", cwd=tmp_path).stdout.splitlines()
    assert [line.partition("  <==")[0] for line in lines] == [
        "other",
        "source",
        "`-> middle",
        "    `-> end",
    ]
    assert "<== suspect 1" in lines[-1]
    assert "not a file of events" in refusal(
        tickwatch("inspect", "b.tw", "--events", "r.csv", cwd=tmp_path)
    )


def under_a_moved_gauge(frame):
    return shifted(frame, 40, None, 0.6, "supply_pressure")


def test_a_fault_under_an_older_one_is_explained_by_what_is_new(bundle):
    shaking = explained(bundle, under_a_moved_gauge(shifted(run(340), 300, None, 1)), 1)
    assert shaking.sentence.endswith(". It opened during an anomaly of supply_pressure.")
    assert (shaking.already_open, shaking.looks_like) == (["1"], "instrument")
    assert shaking.causes[0].name == "pump_vibration"

    clogged = explained(bundle, under_a_moved_gauge(run(300, (40, "strainer"))), 1)
    assert clogged.looks_like == "process"
    assert clogged.causes[0].name in FAULTS["strainer"].sensors


def test_the_rules_and_the_chart_of_a_second_fault_leave_out_the_first():
    bundle = train(chain(3000, 0))
    frame = shifted(shifted(chain(400, 1), 40, None, 8, "middle"), 300, None, 1.5, "end")
    found = explained(bundle, frame, 1)
    assert found.causes[0].name == "end"
    assert all("end" in [c.sensor for c in rule.conditions] for rule in found.rules)

    shown = frame[236:]
    [end] = trace(
        Pipeline(bundle),
        shown["timestamp"].dt.epoch("us").to_numpy(),
        shown[bundle.manifest.names].to_numpy(order="c"),
        np.arange(236, 400) >= 300,
        [bundle.manifest.names.index("end")],
    )
    errors = end.observed - end.expected
    assert np.abs(errors[20:64]).max() < end.margin < errors[64]


def test_a_standing_anomaly_says_what_to_do(bundle):
    frame = under_a_moved_gauge(run(300))
    detector = Detector(bundle, alarms=AlarmSettings(standing=100))
    detector.detect(frame)
    [event] = detector.events
    sentence = detector.explain(event, frame).sentence
    assert "it is standing" in sentence
    assert "accept it as the new normal" in sentence


def test_the_service_explains_a_drift_and_a_fault_during_it(service, name):
    history, months = fan.simulate(START, seed=0)
    alarms = AlarmSettings(limits={"vibration": {"high": 2.5}}, silence=0)
    bundle = train(history, plant=PlantSettings(units=fan.UNITS), alarms=alarms)
    service.call("PUT", f"/v1/models/{name}", content=bundle.to_bytes())
    service.make(name, name)
    service.send(name, months.with_columns(pl.from_epoch("timestamp", "us")), 5000)
    fault, *_, drift = service.events(name)

    found = service.get(f"/v1/events/{fault['id']}/explanation")
    assert found["sentence"].endswith(". It opened during a drift of vibration.")
    assert (found["already_open"], found["looks_like"]) == ([drift["id"]], "instrument")

    sentence = service.get(f"/v1/events/{drift['id']}/explanation")["sentence"]
    figures = re.match(
        r"vibration has drifted (\S+) mm/s above what the other sensors imply since \S+, and is "
        r"now rising by (\S+) mm/s a month\. It moves alone.* of 2.5 mm/s in about (\d+) months",
        sentence,
    )
    worn = fan.WEAR_A_DAY * fan.RUN_DAYS
    a_month = fan.WEAR_A_DAY * 30.4
    wanted = [worn, a_month, (2.5 - 1.8 - worn) / a_month]
    assert [float(figure) for figure in figures.groups()] == pytest.approx(wanted, rel=0.15)
