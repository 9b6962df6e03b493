import itertools

import pytest

from plants import run
from processes import eventually, problem


def until_closed(alerts, count=1):
    taken = []
    while sum(alert["type"].endswith("closed") for _, alert in taken) < count:
        taken.append(next(alerts))
    return taken


def test_a_subscriber_gets_cloud_events_in_order(service, stream, eventful):
    with service.subscribe(stream=stream) as (alerts, _):
        service.send(stream, eventful[:250], 7)
        got = [alert for _, alert in until_closed(alerts)]
    kinds = [alert["type"].removeprefix("tickwatch.event.") for alert in got]
    assert kinds == ["opened", *["updated"] * (len(got) - 2), "closed"]
    assert len({alert["id"] for alert in got}) == len(got)
    assert {(a["specversion"], a["source"]) for a in got} == {("1.0", f"/v1/streams/{stream}")}
    assert got[-1]["data"] | {"feedback": None} == service.get(f"/v1/events/{got[0]['subject']}")


def test_alerts_do_not_depend_on_how_readings_were_batched(service, name):
    frame = run(100, (150, "leak"), 100)
    told = []
    for size in (1, 350):
        service.make(stream := f"{name}-{size}")
        service.send(stream, frame, size)
        with service.subscribe("0", stream=stream) as (alerts, _):
            told.append([(alert["type"], alert["time"]) for _, alert in until_closed(alerts)])
    assert told[0] == told[1]
    assert 3 <= len(told[0]) <= 8


def test_the_feed_resumes_with_nothing_lost_or_repeated(service, name, eventful):
    with service.subscribe() as (_, start):
        pass  # cut off before its first alert
    for index in range(6):
        service.make(f"{name}-{index}")
        service.send(f"{name}-{index}", eventful[:250])
    with service.subscribe(start) as (alerts, _):
        whole = until_closed(alerts, 6)
    assert len({alert["subject"] for _, alert in whole}) == 6
    with service.subscribe(whole[4][0]) as (alerts, _):
        assert list(itertools.islice(alerts, len(whole) - 5)) == whole[5:]


def test_events_are_filtered_and_paged_newest_first(service, stream):
    service.make(other := f"{stream}.x")
    frame = run(*[400, (20, "bearing")] * 5)
    service.send(stream, frame)
    service.send(other, frame)

    def pages(**query):
        page = {"next": ""}
        while page["next"] is not None:
            page = service.get("/v1/events", cursor=page["next"], limit=2, **query)
            yield from page["events"]

    events = list(pages(stream=stream))
    assert [event["state"] for event in events] == ["open"] + ["closed"] * 4
    assert events == sorted(events, key=lambda event: event["started_at"], reverse=True)
    assert list(pages(stream=stream, state="closed")) == events[1:]
    assert list(pages(stream=stream, state="open")) == events[:1]
    assert [event for event in pages() if event["stream"] == stream] == events
    assert [event for event in pages(state="open") if event["stream"] == stream] == events[:1]


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("/v1/events/nothing", 404, "no event 'nothing'"),
        ("/v1/events?state=ajar", 422, "query.state"),
        ("/v1/events?cursor=7", 400, "not a cursor"),
        ("/v1/alerts?after=99:1-1", 400, "not an id from this feed"),
        ("/v2", 404, "see /docs"),
    ],
)
def test_bad_requests_get_problem_documents(service, path, status, message):
    assert message in problem(service.http.get(path), status)


def test_metrics_count_readings_and_events(service, stream, eventful):
    before = service.scrape()
    results = service.send(stream, eventful)
    eventually(lambda: service.scrape().get(("tickwatch_stream_alarm", stream)))
    grown = {key: value - before.get(key, 0) for key, value in service.scrape().items()}
    assert grown["tickwatch_readings_total", "scored"] == 335
    assert grown["tickwatch_readings_total", "warming_up"] == 15
    assert grown["tickwatch_events_total", "opened", "anomaly"] == 2
    held = [result["held_back"] for result in results]
    assert grown["tickwatch_held_back_total", "persistence"] == held.count("persistence") > 0
    assert grown["tickwatch_stream_score", stream] == pytest.approx(results[-1]["score"])


def test_probes_and_the_api_description(service):
    assert service.get("/healthz") == {"status": "ok"}
    assert f"Device: {service.get('/readyz')['device']}" in " ".join(service.banner)
    body = service.get("/openapi.json")["paths"]["/v1/streams/{id}/readings"]["post"]["requestBody"]
    assert len(body["content"]["application/json"]["schema"]["anyOf"]) == 3
