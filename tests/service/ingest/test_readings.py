import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from plants import as_body, assert_same_events, assert_same_results, run
from processes import problem
from tickwatch import Detector


def as_readings(frame):
    return [
        {"timestamp": row.pop("timestamp").isoformat(), "values": row}
        for row in frame.iter_rows(named=True)
    ]


def test_all_three_shapes_give_the_results_and_events_of_detect(service, stream, bundle, eventful):
    got = [service.post(stream, reading)[0] for reading in as_readings(eventful[:110])]
    got += service.post(stream, as_readings(eventful[110:200].select(reversed(eventful.columns))))
    got += service.post(stream, as_body(eventful[200:]))
    detector = Detector(bundle)
    wanted = detector.detect(eventful)
    assert_same_results(got, wanted)
    assert ["|".join(result["sensors"]) for result in got] == wanted["sensors"].to_list()
    second, first = events = service.events(stream)
    assert_same_events(events, detector.events)
    assert [got[row]["event_id"] for row in (50, 130, 340)] == [None, first["id"], second["id"]]


def test_many_streams_at_once_each_equal_detect(service, name, bundle):
    def feed(seed):
        frame = run(40, (30, "bearing"), 30, seed=seed)
        stream = f"{name}-{seed}"
        service.make(stream)
        assert_same_results(service.send(stream, frame, 1 + seed), Detector(bundle).detect(frame))

    with ThreadPoolExecutor(12) as pool:
        list(pool.map(feed, range(12)))


def test_sending_again_changes_nothing(service, stream, eventful):
    service.send(stream, eventful)
    before = service.get(f"/v1/streams/{stream}"), service.events(stream)
    assert {result["status"] for result in service.send(stream, eventful)} == {"duplicate"}
    assert (service.get(f"/v1/streams/{stream}"), service.events(stream)) == before


def test_epoch_times_out_of_order(service, stream):
    body = as_body(run(6)) | {"timestamps": [0, 1, 1, 5, 3, 3600]}
    statuses = [result["status"] for result in service.post(stream, body)]
    assert statuses == ["warming_up"] * 2 + ["duplicate", "warming_up", "late", "warming_up"]
    assert service.get(f"/v1/streams/{stream}")["ticks"] == 4


def test_readings_with_no_time_get_times_that_strictly_increase(service, stream):
    body = as_body(run(30))
    del body["timestamps"]
    results = service.post(stream, body) + service.post(stream, body)
    assert {result["status"] for result in results[20:]} == {"scored"}
    assert len({result["timestamp"] for result in results}) == 60
    assert "the model's interval is 1 s" in service.get(f"/v1/streams/{stream}")["warnings"][0]


@pytest.mark.parametrize(
    "written", ["NaN", '"NaN"', "null", "Infinity", "1e308", "1e999", "9" * 400]
)
def test_values_that_are_no_measurement_are_missing(service, stream, bundle, written):
    frame = run(60)
    readings = as_readings(frame)
    readings[30]["values"]["pump_flow"] = "here"
    body = json.dumps(readings).replace('"here"', written)
    got = service.call("POST", f"/v1/streams/{stream}/readings", content=body)["results"]
    frame[30, "pump_flow"] = None
    assert_same_results(got, Detector(bundle).detect(frame))


def test_a_reading_with_too_few_values_is_not_scored(service, stream):
    service.send(stream, run(30))
    values = dict.fromkeys(run(1).columns[1:]) | {"pump_flow": 40}
    [result] = service.post(stream, {"timestamp": "2025-06-01T00:00:30Z", "values": values})
    assert (result["status"], result["score"]) == ("insufficient_data", None)


GOOD = {"timestamp": "2025-07-01T00:00:00Z", "values": {"pump_flow": 40}}


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        (
            [GOOD, {"values": {"pump_flo": 1}}],
            422,
            "no sensor 'pump_flo'; did you mean 'pump_flow'",
        ),
        (
            [GOOD, {"values": {"pump_flow": "hi"}}],
            422,
            "'pump_flow' has 'hi', which is not a number",
        ),
        ([GOOD, GOOD | {"timestamp": "2099-01-01T00:00:00Z"}], 422, "in the future"),
        (GOOD | {"timestamp": "yesterday"}, 422, "'yesterday' is not a time"),
        (GOOD | {"timestmap": 1}, 422, "did you mean 'timestamp'"),
        ({"values": {"\ud800": 1}}, 422, "no sensor"),
        ({"values": {}}, 422, '"values"'),
        ([], 422, "no readings"),
        (7, 422, "7 is not a reading"),
        ({"sensors": ["pump_flow"], "rows": [[1], [1, 2]]}, 422, "rows[1] must be a list of 1"),
        ({"sensors": ["a", "a"], "rows": [[1, 2]]}, 422, "a name twice"),
        ({"sensors": ["pump_flow"], "rows": [[1]], "timestamps": [1, 2]}, 422, "one for each row"),
        ({"sensors": ["pump_flow"], "rows": [[1]] * 10_001}, 413, "at most 10,000"),
        (b"{oops", 400, "not JSON"),
        pytest.param(b"[" * 100_000, 400, "not JSON", id="deep"),
        (b"\xff\xfe\xfd", 400, "not JSON"),
    ],
)
def test_a_bad_body_is_refused_whole_with_its_cause(service, stream, body, status, message):
    content = body if isinstance(body, bytes) else json.dumps(body)
    response = service.http.post(f"/v1/streams/{stream}/readings", content=content)
    assert message in problem(response, status)
    assert service.get(f"/v1/streams/{stream}")["ticks"] == 0


def test_an_unknown_stream_is_refused_and_not_made(service, name):
    response = service.http.post(f"/v1/streams/{name}/readings", json=GOOD)
    assert f"no stream '{name}'; make it with PUT" in problem(response, 404)
    problem(service.http.get(f"/v1/streams/{name}"), 404)
