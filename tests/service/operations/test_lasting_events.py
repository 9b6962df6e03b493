"""Several open anomalies, standing ones and drifts, and the verdicts that end them."""

import pytest

from lasting import ONE_OPEN, STACKED, TWO_OPEN, WEAR, WEAR_PER_TICK
from plants import run, shifted
from processes import Service, eventually, problem
from tickwatch_service.operations.retraining import faults_among
from tickwatch_service.store import keys


def give(service, event, verdict, **more):
    return service.act(f"events/{event}/feedback", verdict=verdict, **more)["job"]


def refused(service, event, verdict, status=409, **more):
    body = {"verdict": verdict, **more}
    return problem(service.http.post(f"/v1/events/{event}/feedback", json=body), status)


def finished(service, job):
    eventually(lambda: service.get(f"/v1/jobs/{job}")["state"] not in ("queued", "running"))
    return service.get(f"/v1/jobs/{job}")


def open_events(service, stream, field="id"):
    return [event[field] for event in service.get(f"/v1/streams/{stream}")["open_events"]]


def is_quiet(results):
    return not any(result["event_id"] or result["held_back"] == "dismissed" for result in results)


@pytest.fixture
def own(service, name, bundle):
    """A stream whose tuned versions are nobody else's."""
    service.call("PUT", f"/v1/models/{name}", content=bundle.to_bytes())
    service.make(name, name)
    return name


def test_each_open_anomaly_keeps_its_own_acknowledgement(service, stream):
    service.send(stream, STACKED[:TWO_OPEN])
    older, newer = open_events(service, stream)
    assert service.get(f"/v1/streams/{stream}")["open_event"]["id"] == newer
    service.act(f"events/{older}/ack", author="Ana")
    service.act(f"events/{newer}/ack", author="Bo")
    service.send(stream, STACKED[TWO_OPEN:])
    shown = [(e["state"], e["acknowledged"]["author"]) for e in service.events(stream)]
    assert shown == [("closed", "Bo"), ("open", "Ana")]


def test_a_shelf_does_not_take_a_fault_that_opens_beside_the_shelved_one(service, stream):
    older = service.send(stream, STACKED[:ONE_OPEN])[-1]["event_id"]
    service.act(f"events/{older}/shelve", seconds=3600, reason="gauge moved")
    assert "a shelf holds until" in service.get(f"/v1/streams/{stream}")["warnings"][0]
    newer = service.send(stream, STACKED[ONE_OPEN:TWO_OPEN])[-1]["event_id"]
    assert open_events(service, stream, "alarm_state") == ["shelved", "unacknowledged"]
    assert open_events(service, stream, "withheld") == [False, False]

    service.act(f"events/{newer}/shelve", seconds=0.2, reason="a moment")
    eventually(lambda: open_events(service, stream, "suppressed") == ["shelved", None])
    assert service.get(f"/v1/streams/{stream}")["shelves"]["anomaly"]["event"] == older


@pytest.mark.parametrize("verdict", ["false_alarm", "new_normal"])
def test_a_verdict_on_the_older_anomaly_leaves_the_newer_alone(service, own, verdict):
    service.send(own, STACKED[:TWO_OPEN])
    older, newer = open_events(service, own)
    job = finished(service, give(service, older, verdict))
    assert job["state"] in ("promoted", "done"), job["reason"]
    results = service.send(own, STACKED[TWO_OPEN:])
    assert {(result["alarm"], result["event_id"]) for result in results[:100]} == {(True, newer)}
    assert is_quiet(results[-200:])
    assert [event["close_reason"] for event in service.events(own)] == ["recovered", verdict]


def test_a_dismissal_of_the_newer_anomaly_leaves_the_older_alone(service, own):
    service.send(own, STACKED[:TWO_OPEN])
    older, newer = open_events(service, own)
    job = finished(service, give(service, newer, "false_alarm"))
    assert job["state"] == "promoted"
    assert "1 confirmed" in job["reason"], "the older one is protected"
    assert all(result["alarm"] for result in service.send(own, STACKED[TWO_OPEN:]))
    assert open_events(service, own) == [older]


def test_a_standing_anomaly_asks_once_and_gives_way_to_what_is_new(service, name):
    for stream in (standing := f"{name}-a", fresh := f"{name}-b"):
        service.make(stream, standing=100 if stream == standing else 0)
    before = service.scrape()
    with service.subscribe(stream=standing) as (alerts, _):
        last = service.send(standing, STACKED[:ONE_OPEN], 50)[-1]
        service.act(f"events/{last['event_id']}/shelve", seconds=0.01, reason="ends the alerts")
        told = []
        while not (event := next(alerts)[1]["data"])["suppressed"]:
            told.append(event)
    assert not last["alarm"]
    [asked] = [event for event in told if event["standing"]]
    assert asked["headline"].startswith(f"Standing anomaly on {standing}: pump_vibration = ")
    assert asked["headline"].endswith("Is this the new normal?")

    service.send(fresh, STACKED[:ONE_OPEN])
    service.act(f"streams/{fresh}/ack")

    def rows():
        found = service.get("/v1/overview", search=name)["streams"]
        return [(row["id"], row["alarm_state"], row["standing"]) for row in found]

    eventually(lambda: rows() == [(fresh, "acknowledged", 0), (standing, "unacknowledged", 1)])
    metrics = service.scrape()
    assert [metrics["tickwatch_stream_alarm", each] for each in (fresh, standing)] == [1, 0]
    waiting = "tickwatch_standing_anomalies", "none"
    assert metrics[waiting] == before[waiting] + 1

    service.act(f"events/{asked['id']}/shelve", seconds=3600, reason="known")
    give(service, asked["id"], "confirmed")
    assert "?" not in service.get(f"/v1/events/{asked['id']}")["headline"]
    assert service.get(f"/v1/jobs/{give(service, asked['id'], 'new_normal')}")["state"] == "done"
    assert service.get(f"/v1/streams/{standing}")["confirmed"] == []
    assert is_quiet(service.send(standing, STACKED[ONE_OPEN:300]))
    assert service.send(standing, STACKED[300:TWO_OPEN])[-1]["sensors"][0] == "outlet_flow"
    assert open_events(service, standing, "suppressed") == [None]


def test_a_drift_says_when_it_reaches_its_limit_and_takes_two_verdicts(service, name):
    service.make(name, limits={"pump_vibration": {"high": 3}})
    last = service.send(name, WEAR[:15_000])[-1]
    [event] = service.get("/v1/events", stream=name, kind="drift")["events"]
    assert (last["event_id"], last["alarm"]) == (event["id"], False)
    assert service.get("/v1/events", stream=name, kind="anomaly")["events"] == []
    assert {each["kind"] for each in service.get("/v1/events", kind="drift")["events"]} == {"drift"}
    [trend] = event["drift"]["trends"]
    assert trend["per_day"] == pytest.approx(WEAR_PER_TICK * 86_400, rel=0.3)
    assert event["headline"].startswith(f"Drift on {name}: pump_vibration is up 0.")
    assert "it will reach its limit of 3 about 2025-06-01 " in event["headline"]
    left = eventually(
        lambda: service.scrape().get(("tickwatch_stream_time_to_limit_seconds", name))
    )
    assert 0 < left < (3 - WEAR["pump_vibration"][14_000:15_000].mean()) / WEAR_PER_TICK

    assert "give the verdict new_normal" in refused(service, event["id"], "false_alarm")
    give(service, event["id"], "confirmed")
    service.call("PATCH", f"/v1/streams/{name}", json={"limits": {}})
    service.send(name, WEAR[15_000:15_500])
    [event] = service.events(name)
    assert (event["verdict"], event["drift"]["trends"][0]["approach"]) == ("confirmed", None)

    give(service, event["id"], "new_normal")
    assert is_quiet(service.send(name, WEAR[15_500:]))
    assert [each["close_reason"] for each in service.events(name)] == ["new_normal"]


def test_a_drift_does_not_pass_for_recovered_under_a_model_trained_afresh(service, own):
    service.send(own, WEAR[:15_000])
    assert finished(service, service.act(f"streams/{own}/retrain")["job"])["state"] == "promoted"
    assert is_quiet(service.send(own, WEAR[15_000:15_100]))
    assert [(e["kind"], e["close_reason"]) for e in service.events(own)] == [
        ("drift", "model_changed")
    ]


def test_retraining_learns_a_lasting_change_but_not_the_fault_on_top_of_it():
    def event(id, kind, state, verdict=None):
        return {"id": id, "kind": kind, "state": state, "verdict": verdict}

    events = [
        event("a", "anomaly", "closed"),
        event("b", "anomaly", "closed", "new_normal"),
        event("c", "drift", "open"),
        event("d", "drift", "open", "confirmed"),
        event("e", "anomaly", "open"),
        event("f", "anomaly", "open"),
    ]
    assert sorted(each["id"] for each in faults_among(events)) == ["a", "d", "f"]


def test_settings_of_lasting_events_are_checked(service, stream):
    path = f"/v1/streams/{stream}"
    assert service.get(path)["reference"] == "both"
    assert service.call("PATCH", path, json={"reference": "trained"})["reference"] == "trained"
    for body, message in (
        ({"reference": "recent"}, "'both' or 'trained'"),
        ({"standing": -1}, "greater than or equal to 0"),
        ({"limits": {"vibration": {"high": 3}}}, "not a sensor that this model watches"),
        ({"limits": {"pump_flow": {"low": 3, "high": 2}}}, "`low` must be below `high`"),
        ({"limits": {"pump_flow": None}}, "send the others without it"),
    ):
        assert message in problem(service.http.patch(path, json=body), 422)


TWICE = shifted(shifted(run(1400, seed=2), 100, 200, 0.8), 600, None, 0.8)


@pytest.fixture
def rejected(service, own):
    """A dismissal that the gate rejects, since the same behaviour was once confirmed."""
    give(service, service.send(own, TWICE[:130])[-1]["event_id"], "confirmed")
    event = service.send(own, TWICE[130:660])[-1]["event_id"]
    job = finished(service, give(service, event, "false_alarm"))
    assert (job["state"], job["overridable"]) == ("rejected", True)
    assert "the confirmed event" in job["losses"][0]
    assert "new normal" in job["next_step"]
    return event


@pytest.mark.parametrize("ticks_between", [0, 30], ids=["before it is back", "once it is back"])
@pytest.mark.parametrize("override", [False, True], ids=["new normal", "override"])
def test_a_verdict_after_a_rejection_ends_the_excursion(
    service, own, rejected, ticks_between, override
):
    service.send(own, TWICE[660 : 660 + ticks_between])
    assert len(open_events(service, own)) == bool(ticks_between)
    verdict = "false_alarm" if override else "new_normal"
    job = give(service, rejected, verdict, override=override)
    assert open_events(service, own) == []

    outcome = finished(service, job)
    assert outcome["state"] == ("promoted" if override else "done")
    assert bool(outcome["losses"]) == override
    assert is_quiet(service.send(own, TWICE[660 + ticks_between :]))
    assert {event["verdict"] for event in service.events(own)[:-1]} == {verdict}
    recorded = service.get(f"/v1/streams/{own}/actions")["actions"][0]
    assert recorded["action"] == ("override" if override else "new_normal")
    assert give(service, rejected, verdict, override=override) == job


def test_an_event_that_is_over_is_no_new_normal_and_leaves_a_later_fault_alone(service, stream):
    service.send(stream, TWICE[:660])
    later, over = (event["id"] for event in service.events(stream))
    detail = refused(service, over, "new_normal")
    assert "there is nothing to change" in detail
    assert later in detail
    assert "goes with false_alarm" in refused(service, later, "new_normal", 422, override=True)
    assert open_events(service, stream, "verdict") == [None]


def test_a_new_normal_needs_no_worker_and_ends_a_tuning_that_waits(valkey, bundle_file):
    with Service("--redis-url", valkey.url, "--no-worker", bundle_file) as service:
        service.make("pump", standing=100)
        event = service.send("pump", STACKED[:ONE_OPEN])[-1]["event_id"]
        assert valkey.client.ttl(keys.episode(event)) == -1, "it is kept while it stands"
        tuning = give(service, event, "false_alarm")
        give(service, event, "new_normal")
        assert "nothing was tuned" in service.get(f"/v1/jobs/{tuning}")["reason"]
        assert service.get("/v1/streams/pump")["warnings"] == []
        assert is_quiet(service.send("pump", STACKED[ONE_OPEN:300]))
        metrics = service.scrape()
    assert metrics["tickwatch_jobs_waiting",] == 0
    assert metrics["tickwatch_verdicts_total", "new_normal"] == 1
    assert min(valkey.client.ttl(key(event)) for key in (keys.episode, keys.tallies)) > 0
