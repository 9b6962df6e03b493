"""The states of ISA-18.2, and the record of who did what."""

import pytest

from plants import run
from processes import eventually, problem

# A fault that is back so soon counts as intermittent, and is slow to close.
FAULTS = run(40, (20, "bearing"), 70, (20, "bearing"), 300)
FIRST = 55
CALM = 100
SECOND = 145


def states(service, stream):
    return [event["alarm_state"] for event in reversed(service.events(stream))]


def record(service, stream):
    return service.get(f"/v1/streams/{stream}/actions")["actions"][::-1]


def test_an_acknowledgement_lasts_through_later_ticks_and_is_for_one_event(service, stream):
    id = service.send(stream, FAULTS[:45])[-1]["event_id"]
    assert states(service, stream) == ["unacknowledged"]
    first = service.act(f"events/{id}/ack", author="Ana", note="<b>seen</b>")["acknowledged"]
    assert (first["author"], first["note"]) == ("Ana", "<b>seen</b>")
    assert service.call("POST", f"/v1/events/{id}/ack")["acknowledged"] == first
    service.send(stream, FAULTS[45:FIRST], 1)
    assert states(service, stream) == ["acknowledged"]
    service.send(stream, FAULTS[FIRST:])
    assert states(service, stream) == ["normal", "returned_unacknowledged"]
    assert service.get(f"/v1/events/{id}")["acknowledged"] == first
    assert record(service, stream) == [first]


def test_what_awaits_acknowledgement_is_listed_and_outlives_its_stream(service, stream):
    def awaiting():
        return service.get("/v1/events", stream=stream, state="unacknowledged")["events"]

    service.send(stream, FAULTS[:SECOND])
    service.call("DELETE", f"/v1/streams/{stream}")
    assert len(awaiting()) == 2
    assert service.act(f"streams/{stream}/ack") == {"acknowledged": 2}
    assert (awaiting(), states(service, stream)) == ([], ["normal", "normal"])
    assert [a["action"] for a in record(service, stream)] == ["delete", *["acknowledge"] * 2]


def test_a_shelf_covers_later_events_and_ends_by_itself(service, stream):
    id = service.send(stream, FAULTS[:FIRST])[-1]["event_id"]
    assert (
        service.act(f"events/{id}/shelve", seconds=3600, reason="known")["suppressed"] == "shelved"
    )
    assert service.send(stream, FAULTS[FIRST:SECOND])[-1]["alarm"]  # it is still scored
    assert states(service, stream) == ["normal", "shelved"]
    assert [event["withheld"] for event in service.events(stream)] == [True, False]
    assert service.get(f"/v1/streams/{stream}")["shelves"]["anomaly"]["note"] == "known"

    service.act(f"events/{id}/shelve", seconds=0.2, reason="a moment more")
    eventually(lambda: states(service, stream) == ["normal", "unacknowledged"])
    assert not service.events(stream)[0]["withheld"]
    assert [a["action"] for a in record(service, stream)] == ["shelve", "shelve", "unshelve"]


def test_out_of_service_covers_every_kind_and_survives_a_new_setting(service, stream):
    shown = service.act(f"streams/{stream}/out-of-service", reason="overhaul", author="Ana")
    assert shown["out_of_service"]["author"] == "Ana"
    service.call("PATCH", f"/v1/streams/{stream}", json={"silence": 0.01})
    service.send(stream, FAULTS[:FIRST])
    eventually(lambda: states(service, stream) == ["out_of_service"] * 2)
    assert service.act(f"streams/{stream}/in-service")["out_of_service"] is None
    assert states(service, stream) == ["unacknowledged"] * 2


def test_a_verdict_acknowledges(service, stream):
    id = service.send(stream, FAULTS[:FIRST])[-1]["event_id"]
    service.act(f"events/{id}/feedback", verdict="confirmed", author="Ana")
    assert service.get(f"/v1/events/{id}")["acknowledged"]["author"] == "Ana"


def test_severity_rises_with_duration(service, name):
    severities = []
    for escalate in (0, 10):
        service.make(stream := f"{name}-{escalate}", escalate=escalate)
        service.send(stream, run(40, (30, "meter")))
        severities.append(["low", "medium", "high"].index(service.events(stream)[0]["severity"]))
    assert severities[1] == severities[0] + 1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"seconds": 60}, "reason: Field required"),
        ({"seconds": 60, "reason": " "}, "reason"),
        ({"reason": "x"}, "say when the shelf ends"),
        ({"reason": "x", "until": "2020-01-01"}, "within the next 7 d"),
        ({"reason": "x", "seconds": 1e7}, "take the stream out of service"),
        ({"reason": "x", "until": "soon"}, "is not a time"),
    ],
)
def test_a_shelf_needs_a_reason_and_an_end(service, stream, body, message):
    id = service.send(stream, FAULTS[:FIRST])[-1]["event_id"]
    assert message in problem(service.http.post(f"/v1/events/{id}/shelve", json=body), 422)
    assert states(service, stream) == ["unacknowledged"]


def test_the_overview_puts_the_worst_first(service, name):
    wanted = ["unacknowledged", "acknowledged", "returned_unacknowledged", "shelved", "normal"]
    for letter, rows in zip("edcba", (FIRST, FIRST, CALM, FIRST, 30), strict=True):
        service.make(f"{name}-{letter}")
        service.send(f"{name}-{letter}", FAULTS[:rows])
    service.act(f"streams/{name}-d/ack")
    service.act(f"events/{service.events(f'{name}-b')[0]['id']}/shelve", seconds=60, reason="x")

    def rows(**query):
        return service.get("/v1/overview", **{"search": name.upper()} | query)["streams"]

    eventually(lambda: [row["alarm_state"] for row in rows()] == wanted)
    assert rows()[0]["recent"][-1] > 1 > rows()[0]["recent"][20]
    assert rows()[0]["recent"][:15] == [None] * 15  # the warm-up
    assert [row["id"] for row in rows(offset=1, limit=2)] == [f"{name}-d", f"{name}-c"]
    assert [row["id"] for row in rows(search=f"shelved {name}")] == [f"{name}-b"]


def test_charts_show_the_stored_scores_and_what_was_expected(service, stream):
    results = service.send(stream, FAULTS)
    chart = service.get(f"/v1/streams/{stream}/chart", ticks=350)
    assert chart["score"] == pytest.approx([r["score"] for r in results[-350:]], abs=1e-3)
    assert [event["id"] for event in chart["events"]] == [service.events(stream)[0]["id"]]

    event = service.events(stream)[0]
    chart = service.get(f"/v1/events/{event['id']}/chart")
    [period] = chart["events"]
    first = chart["sensors"][0]
    onset = chart["times"].index(period["start"])
    assert (onset, first["name"]) == (48, "pump_vibration")
    assert chart["times"][-1] > period["end"]
    assert first["observed"][onset] == FAULTS[130, "pump_vibration"]
    errors = [abs(a - b) for a, b in zip(first["observed"], first["expected"], strict=True)]
    assert max(errors[:onset]) < 1.2 * first["margin"] < min(errors[onset : onset + 20])

    response = service.http.get(f"/v1/streams/{stream}/chart", params={"sensor": "temperatur"})
    assert "did you mean 'temperature'" in problem(response, 422)
