"""Readings as plants send them: one sensor at a time, as lines, as files, and not at all."""

import gzip
import signal

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS

from plants import (
    START,
    altered,
    assert_same_events,
    assert_same_results,
    long_table,
    one_by_one,
    run,
    shifted,
)
from processes import Service, eventually, problem, tickwatch
from tickwatch import Detector, InputError
from tickwatch.times import SECOND, format_time
from tickwatch_service.ingest import line_protocol


def as_readings(triples):
    return [
        {"timestamp": format_time(time), "values": {sensor: value}}
        for time, sensor, value in triples
    ]


def state(service, stream):
    return service.get(f"/v1/streams/{stream}")


def finished(service, job):
    return eventually(lambda: (found := service.get(f"/v1/jobs/{job}"))["reason"] and found)


def events_of(bundle, frame):
    detector = Detector(bundle)
    detector.detect(frame)
    return detector.events


def test_sensors_posting_one_by_one_equal_the_clean_table_also_across_a_kill(
    tmp_path, bundle_file, bundle
):
    frame = run(30, (20, "bearing"), 20)
    readings = as_readings(one_by_one(frame))
    with Service("--data-dir", tmp_path, "--no-worker", bundle_file) as service:
        service.make("pump", grace=600)
        got = [service.post("pump", reading)[0] for reading in readings[:495]]
        service.stop(signal.SIGKILL)
        service.start()
        assert service.post("pump", readings[494])[0]["status"] == "duplicate"
        got += [service.post("pump", reading)[0] for reading in readings[495:]]
        assert_same_results(
            [r for r in got if r["status"] != "pending"], Detector(bundle).detect(frame)
        )
        assert_same_events(service.events("pump"), events_of(bundle, frame))


def test_a_tick_closes_after_its_grace_though_nothing_more_arrives(service, name):
    service.make(name, grace=0.2)
    service.send(name, (frame := run(31))[:30])
    [result] = service.post(
        name, {"timestamp": START + 30 * SECOND, "values": {"pump_flow": frame[30, "pump_flow"]}}
    )
    assert (result["status"], result["score"]) == ("pending", None)
    assert (
        eventually(lambda: (now := state(service, name))["ticks"] == 31 and now)["status"]
        == "scored"
    )


def test_a_silent_stream_and_a_missing_sensor_are_events_that_take_no_verdict(service, name):
    frame = altered(run(120), "pump_flow", 30, 100, lambda _: float("nan")).fill_nan(None)
    service.make(name, silence=0.3)
    with service.subscribe(stream=name) as (alerts, _):
        service.send(name, frame[:80])
        missing, silent = (next(alerts)[1]["data"] for _ in "ab")
        assert (missing["kind"], missing["sensors"][0]["name"], silent["kind"]) == (
            "missing",
            "pump_flow",
            "silent",
        )
        assert (state(service, name)["status"], state(service, name)["alarm"]) == ("silent", False)
        response = service.http.post(
            f"/v1/events/{missing['id']}/feedback", json={"verdict": "false_alarm"}
        )
        assert "fault of the data" in problem(response, 409)
        service.send(name, frame[80:])
        closed = {(alert["type"], alert["subject"]) for _, alert in (next(alerts), next(alerts))}
        assert closed == {("tickwatch.event.closed", event["id"]) for event in (missing, silent)}
        assert next(alerts)[1]["data"]["kind"] == "silent"
    service.call("DELETE", f"/v1/streams/{name}")
    assert {event["state"] for event in service.events(name)} == {"closed"}


def test_the_influxdb_client_works_unchanged(service, stream, bundle, eventful):
    points = [
        Point.from_dict(
            {
                "measurement": stream,
                "tags": {"host": "a b"},
                "time": row.pop("timestamp"),
                "fields": row,
            }
        )
        for row in eventful.iter_rows(named=True)
    ]
    with InfluxDBClient(service.url, token="any", org="plant", enable_gzip=True) as client:
        assert client.ping()
        for _ in "ab":
            client.write_api(SYNCHRONOUS).write("bucket", record=points)
    assert state(service, stream)["ticks"] == len(eventful)
    assert_same_events(service.events(stream), events_of(bundle, eventful))


def test_bad_lines_are_named_and_the_good_ones_are_taken_once(service, stream):
    good = [
        f"{stream} {','.join(f'{name}={value}' for name, value in row.items())} {1_700_000_000 + n}"
        for n, row in enumerate(run(3).drop("timestamp").iter_rows(named=True))
    ]
    bad = [
        "not a line",
        "nobody flow=1",
        f"{stream} pump_flow=1 4000000000",
        f'{stream} colour="red\r"',
    ]
    body = "\n".join([good[0], *bad, "# a comment", *good[1:]]).encode() + b"\n\xff x=1"
    for _ in "ab":
        response = service.http.post("/api/v2/write?precision=s", content=body)
        assert (response.status_code, response.headers["Tickwatch-Problems"]) == (204, "5")
    assert response.headers["Tickwatch-Problem"].startswith("line 2: ")
    assert state(service, stream)["ticks"] == 3
    for content, status in ((b"not gzip", 400), (gzip.compress(bytes(17 << 20)), 413)):
        problem(
            service.http.post(
                "/api/v2/write", content=content, headers={"Content-Encoding": "gzip"}
            ),
            status,
        )


def test_lines_are_mapped_to_streams_and_sensors_by_the_rules():
    body = b'opc\\ ua,line=L\\,1,tag=a v=1i,s="O\\"N, x" 5\n'
    body += b"opc\\ ua,tag=b,line=L\\,1 v=-2.5e1,s=t 5\nopc v=1"
    found = line_protocol.gather(body, "ms", "north", "{bucket}.{line}", "{tag}.{field}")
    assert found.readings == {
        "north.L-1": [(5000, {"a.v": 1, "a.s": 'O"N, x', "b.v": -25, "b.s": True})]
    }
    assert found.problems == [
        "line 3: it has no tag 'line', which the rule '{bucket}.{line}' needs"
    ]


NAME = st.text('ab ,="é', min_size=1, max_size=6).filter(lambda text: text == text.strip())


@given(
    tags=st.dictionaries(NAME, NAME, max_size=3),
    fields=st.dictionaries(
        NAME,
        st.floats(allow_nan=False, allow_infinity=False) | st.booleans() | st.text('a ,="\\'),
        min_size=1,
        max_size=3,
    ),
)
def test_what_the_official_client_writes_is_read_back(tags, fields):
    line = Point.from_dict(
        {"measurement": "m", "tags": tags, "fields": fields, "time": 7000}
    ).to_line_protocol()
    assert line_protocol.parse_line(line, "ns") == ("m", tags, fields, 7)


@given(st.text('m ,="\\1i-.et', max_size=30))
def test_any_line_is_read_or_refused(line):
    try:
        assert line_protocol.parse_line(line, "s").fields
    except InputError as error:
        assert str(error)  # noqa: PT017


@pytest.mark.parametrize("form", ["local", "long"])
def test_a_csv_body_backfills(service, stream, bundle, eventful, form):
    if form == "long":
        body = long_table(one_by_one(eventful)).write_csv()
    else:
        local = (
            pl.col("timestamp")
            .dt.convert_time_zone("Europe/Berlin")
            .dt.strftime("%d.%m.%Y %H:%M:%S")
        )
        body = eventful.with_columns(local, remark=pl.lit("x")).write_csv(
            separator=";", decimal_comma=True
        )
    options = {
        "params": {"timezone": "Europe/Berlin", "date_order": "dmy"},
        "headers": {"Content-Type": "text/csv"},
    }
    results = service.call("POST", f"/v1/streams/{stream}/readings", content=body, **options)[
        "results"
    ]
    assert results[-1]["alarm"]
    assert_same_events(service.events(stream), events_of(bundle, eventful))
    response = service.http.post(f"/v1/streams/{stream}/readings", content="time,a\n1,2", **options)
    assert "no column for" in problem(response, 422)


def test_a_stream_made_by_its_first_reading_learns_and_goes_live(tmp_path):
    frame = run(700, (30, "bearing"))
    readings = as_readings(one_by_one(frame))
    with Service(
        "--data-dir", tmp_path, TICKWATCH_AUTO_CREATE="1", TICKWATCH_LEARN_TICKS="600"
    ) as service:
        assert {result["status"] for result in service.post("pump", readings[:1400])} == {
            "learning"
        }
        assert service.post("pump", readings[1399])[0]["status"] == "duplicate"
        assert state(service, "pump")["learning"] == {"ticks": 100, "needed": 600, "job": None}
        problem(service.http.post("/v1/streams/pump/retrain"), 409)
        service.post("pump", readings[1400:8400])
        live = eventually(lambda: (now := state(service, "pump"))["model"] and now)
        assert (live["model"], live["ticks"], live["interval"]) == ("learned.pump", 600, 1)
        service.post("pump", readings[8400:])
        [event] = [event for event in service.events("pump") if event["kind"] == "anomaly"]
        assert event["sensors"][0]["name"] == "pump_vibration"
        assert "00:11:40" <= event["started_at"][11:19] <= "00:11:43"


def test_a_stream_that_cannot_be_learned_says_why_and_starts_again(service, name):
    service.call("PUT", f"/v1/streams/{name}", json={"learn": 200})
    assert "not a number" in problem(
        service.http.post(f"/v1/streams/{name}/readings", json={"values": {"a": "x"}}), 422
    )
    service.post(name, [{"timestamp": second, "values": {"a": None}} for second in range(200)])
    [warning] = eventually(lambda: state(service, name)["warnings"])
    assert "no column of numbers" in warning
    assert state(service, name)["learning"] == {"ticks": 0, "needed": 200, "job": None}
    assert service.make(name)["status"] == "warming_up"


def test_one_call_retrains_a_stream_on_its_recent_history(service, name, bundle):
    service.call("PUT", f"/v1/models/{name}", content=bundle.to_bytes())
    service.make(name, name)
    frame = shifted(run(2300, (30, "strainer"), seed=2), 0, None, 0.8)
    assert service.send(name, frame[:2000], 100)[-1]["alarm"]
    outcome = finished(service, service.call("POST", f"/v1/streams/{name}/retrain")["job"])
    assert (outcome["state"], outcome["version"]) == ("promoted", 2), outcome["reason"]
    results = service.send(name, frame[2000:])
    assert {result["status"] for result in results} == {"scored"}
    assert not any(result["alarm"] for result in results[50:300])
    assert results[-1]["sensors"][0] in ("pump_pressure", "pump_flow", "pump_speed")


def test_replay_sends_a_long_table_as_its_sensors_did(service, stream, bundle, eventful, tmp_path):
    long_table(one_by_one(eventful)).write_csv(path := tmp_path / "long.csv")
    done = tickwatch("replay", path, "--stream", stream, "--url", service.url)
    assert "2 events" in done.stdout, done.stderr
    detector = Detector(bundle)
    detector.detect(path)
    assert [event["started_at"] for event in reversed(service.events(stream))] == [
        event.to_json()["started_at"] for event in detector.events
    ]
