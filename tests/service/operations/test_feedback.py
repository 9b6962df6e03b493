"""Verdicts, from the request to the swapped version, with real worker processes."""

import subprocess
from contextlib import contextmanager

import psutil
import pytest

from plants import assert_same_results, run, shifted
from processes import COMMAND, Service, environment, eventually, has_ended, problem
from tickwatch import AlarmSettings, Detector
from tickwatch_service.store import keys
from tickwatch_training import Episode, tune


def harmless(*periods, rows=1000):
    frame = run(rows, seed=2)  # on which no kind of model alarms by itself
    for first, end in periods:
        frame = shifted(frame, first, end, 0.8)
    return frame


def give(service, event, verdict="false_alarm", **more):
    response = service.http.post(f"/v1/events/{event}/feedback", json={"verdict": verdict, **more})
    assert response.status_code == 202, response.text
    return response.json()["job"]


def finished(service, job):
    def over():
        found = service.get(f"/v1/jobs/{job}")
        return found["state"] not in ("queued", "running") and found

    return eventually(over)


@pytest.fixture
def own(service, name, bundle):
    """A stream with a model of its own, both of this name."""
    service.call("PUT", f"/v1/models/{name}", content=bundle.to_bytes())
    service.make(name, name)
    return name


def test_a_false_alarm_is_closed_learned_and_swapped_in_with_no_tick_lost(
    service, name, any_bundle
):
    service.call("PUT", f"/v1/models/{name}", content=any_bundle.to_bytes())
    for stream in (name, neighbour := f"{name}-b"):
        service.make(stream, name)
    frame = harmless((100, None), rows=3000)
    note = "<b>new coupling</b> 'ok'"
    event = service.send(name, frame[:160], 1)[-1]["event_id"]
    with service.subscribe(stream=name) as (alerts, _):
        job = give(service, event, author="shift B", note=note)
        told = next(alerts)[1]
    assert (told["type"], told["data"]["close_reason"]) == ("tickwatch.event.closed", "false_alarm")
    assert give(service, event) == job

    during = service.send(name, frame[160:400], 1)
    outcome = finished(service, job)
    assert (outcome["state"], outcome["version"]) == ("promoted", 2), outcome["reason"]
    after = service.send(name, frame[400:1000])
    assert {(result["status"], result["alarm"]) for result in during + after} == {("scored", False)}
    assert "dismissed" not in {result["held_back"] for result in after}

    described = service.get(f"/v1/streams/{name}")
    assert (described["ticks"], described["version"], described["warnings"]) == (1000, 2, [])
    assert service.send(neighbour, frame[:160])[-1]["alarm"]
    assert service.make(f"{name}-c", name)["version"] == 1
    assert service.make(name, name)["version"] == 2
    version = service.get(f"/v1/models/{name}")["versions"][-1]
    assert (version["parent"], version["stream"]) == (1, name)
    wanted = {"verdict": "false_alarm", "author": "shift B", "note": note, "event": event}
    assert version["feedback"].items() >= wanted.items()
    assert service.get(f"/v1/events/{event}")["feedback"] == version["feedback"]

    assert service.call("POST", f"/v1/streams/{name}/rollback")["version"] == 1
    assert service.send(name, frame[1000:1020])[-1]["alarm"]
    assert "no version before 1" in problem(service.http.post(f"/v1/streams/{name}/rollback"), 409)


@pytest.mark.parametrize("size", [1, 37, 10_000])
def test_a_verdict_long_after_learns_what_python_would(service, own, bundle, size):
    frame = harmless((100, 160), (2100, 2200), rows=2400)
    detector = Detector(bundle)
    service.send(own, frame[:200], size)
    service.send(own, frame[200:2000])
    [event] = service.events(own)
    assert finished(service, give(service, event["id"]))["state"] == "promoted"

    detector.detect(frame[:2000])
    detector.resume(tune(bundle, Episode.of(detector.events[0], frame, bundle)).bundle)
    got = service.send(own, frame[2000:])
    assert_same_results(got, detector.detect(frame[2000:]))
    assert not any(result["alarm"] for result in got)


def test_a_very_long_event_is_learned_as_it_is_now(service, own):
    frame = shifted(harmless((100, None), rows=2600), 1500, None, 1.0)
    service.call("PATCH", f"/v1/streams/{own}", json={"reference": "trained"})  # so it is one event
    job = give(service, service.send(own, frame[:2000], 500)[-1]["event_id"])
    assert finished(service, job)["state"] == "promoted"
    assert not any(result["alarm"] for result in service.send(own, frame[2000:]))


def test_a_confirmed_event_is_protected_and_a_rejection_lets_the_alarm_come_back(service, own):
    frame = harmless((100, 200), (400, None))
    first = service.send(own, frame[:130])[-1]["event_id"]
    assert service.get(f"/v1/jobs/{give(service, first, 'confirmed')}")["state"] == "done"
    second = service.send(own, frame[130:460])[-1]["event_id"]
    assert service.get(f"/v1/events/{first}")["verdict"] == "confirmed"

    outcome = finished(service, give(service, second))
    assert outcome["state"] == "rejected"
    assert f"the confirmed event {first} would no longer alarm" in outcome["reason"]
    assert service.get(f"/v1/streams/{own}")["version"] == 1
    assert service.send(own, frame[460:470])[-1]["alarm"]

    assert finished(service, give(service, first))["state"] == "promoted"  # a change of mind
    assert service.get(f"/v1/streams/{own}")["confirmed"] == []


def test_an_upload_leaves_a_tuned_stream_until_it_is_moved_and_can_be_rolled_back(
    service, own, bundle
):
    finished(
        service, give(service, service.send(own, harmless((100, 200), rows=150))[-1]["event_id"])
    )
    assert service.call("PUT", f"/v1/models/{own}", content=bundle.to_bytes())["version"] == 3
    assert service.get(f"/v1/streams/{own}")["version"] == 2
    assert service.make(own, own)["version"] == 3
    back = service.call("POST", f"/v1/streams/{own}/rollback")
    assert (back["version"], back["pinned"]) == (1, True)


def test_bad_feedback_is_refused(service, stream):
    event = service.send(stream, harmless((100, 200), rows=150))[-1]["event_id"]
    path = f"/v1/events/{event}/feedback"
    assert "'false_alarm', 'new_normal' or 'confirmed'" in problem(
        service.http.post(path, json={"verdict": "no"}), 422
    )
    problem(service.http.post(path, content=rb'{"verdict": "confirmed", "note": "\ud800"}'), 422)
    assert service.get(f"/v1/events/{event}")["state"] == "open"
    problem(service.http.post("/v1/events/x~1/feedback", json={"verdict": "confirmed"}), 404)
    problem(service.http.get("/v1/jobs/nothing"), 404)
    service.call("DELETE", f"/v1/streams/{stream}")
    service.make(stream)
    assert "deleted" in problem(service.http.post(path, json={"verdict": "false_alarm"}), 409)


def test_sensitivity_is_changed_on_one_live_stream(service, stream, bundle):
    frame = shifted(run(300), 100, None, 0.3)
    path = f"/v1/streams/{stream}"
    detector = Detector(bundle)
    service.make(other := f"{stream}-b", sensitivity=5)
    for first, sensitivity in ((0, 0.2), (200, None)):
        service.call("PATCH", path, json={"sensitivity": sensitivity})
        detector.alarms = AlarmSettings().changed(sensitivity=sensitivity)
        part = frame[first : first + 200]
        got = service.send(stream, part)
        wanted = detector.detect(part)
        assert_same_results(got, wanted)
        assert [result["held_back"] for result in got] == wanted["held_back"].to_list()
        assert got[-1]["alarm"] == (sensitivity is None)
    assert service.make(other)["alarms"]["sensitivity"] == 5
    for body, message in (
        ({"sensitivity": 0}, "greater than or equal to 0.1"),
        ({"running": "sped > 1"}, "no sensor of the model"),
        ({"threshold": "youden"}, "needs labels"),
    ):
        assert message in problem(service.http.patch(path, json=body), 422)
    assert service.get(path)["alarms"] == AlarmSettings().model_dump()


@contextmanager
def worker(*arguments):
    with subprocess.Popen([*COMMAND, "worker", *map(str, arguments)], env=environment()) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_a_job_whose_worker_is_killed_is_taken_up_by_another(valkey, bundle_of, tmp_path):
    bundle_of("lstm").save(slow := tmp_path / "plant.tw")
    with Service("--redis-url", valkey.url, "--no-worker", slow) as service:
        service.make("pump")
        job = give(service, service.send("pump", harmless((100, None), rows=160))[-1]["event_id"])
        assert "held back until its job ends" in service.get("/v1/streams/pump")["warnings"][0]
        assert "tickwatch_jobs_waiting 1.0" in service.http.get("/metrics").text
        with worker("--redis-url", valkey.url) as first:
            eventually(lambda: service.get(f"/v1/jobs/{job}")["state"] == "running")
            first.kill()
        with worker("--redis-url", valkey.url) as second:
            outcome = finished(service, job)
        assert (outcome["state"], outcome["attempts"], second.returncode) == ("promoted", 2, 0)
    assert valkey.client.ttl(keys.job(job)) > 0


def test_the_services_own_worker_is_started_again(service, own):
    [child] = [child for child in service.children() if "worker" in child.cmdline()]
    child.kill()
    job = give(service, service.send(own, harmless((100, None), rows=160))[-1]["event_id"])
    assert finished(service, job)["state"] == "promoted"
    assert has_ended(child)
    assert "libtorch" not in str(
        getattr(psutil.Process(service.process.pid), "memory_maps", list)()
    )
