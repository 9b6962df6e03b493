import numpy as np
import pytest

from plants import assert_same_results, run
from processes import problem
from tickwatch import Detector
from tickwatch_training import train


@pytest.fixture
def model(service, name, bundle):
    assert service.call("PUT", f"/v1/models/{name}", content=bundle.to_bytes())["version"] == 1
    return name


def test_a_streams_life(service, name, eventful):
    path = f"/v1/streams/{name}"
    made = service.http.put(path, content='{"model": "plant"}')
    assert made.status_code == 201
    assert made.json().items() >= {"status": "warming_up", "ticks": 0, "score": None}.items()
    last = service.send(name, eventful)[-1]
    again = service.http.put(path, json={"model": "plant"})
    assert again.status_code == 200
    wanted = {"status": "scored", "ticks": 350, "score": last["score"], "version": 1, "alarm": True}
    assert again.json().items() >= wanted.items()
    assert again.json()["open_event"]["id"] == last["event_id"]

    service.call("DELETE", path)
    problem(service.http.get(path), 404)
    problem(service.http.delete(path), 404)
    closed = service.get(f"/v1/events/{last['event_id']}")
    assert (closed["state"], closed["close_reason"]) == ("closed", "stream_deleted")

    service.make(name)
    assert service.send(name, eventful)[-1]["event_id"] != last["event_id"]
    assert len(service.events(name)) == 4


def test_streams_are_listed_in_pages(service, name):
    ids = [f"{name}-{index}" for index in range(5)]
    for id in ids:
        service.make(id)
    first = service.get("/v1/streams", cursor=name, limit=3)
    second = service.get("/v1/streams", cursor=first["next"], limit=2)
    assert [stream["id"] for stream in first["streams"] + second["streams"]] == ids


@pytest.mark.parametrize(
    ("id", "body", "status", "message"),
    [
        ("s", {"model": "plnat"}, 404, "no model 'plnat'; did you mean 'plant'"),
        ("s", {"model": "plant", "version": 9}, 404, "has no version 9"),
        ("s", {"model": "plant", "colour": 1}, 422, "'colour' is not a known setting"),
        ("s", {"model": 5}, 422, "model: Input should be a valid string"),
        ("a{b}", {"model": "plant"}, 422, "cannot name a stream"),
    ],
)
def test_a_bad_stream_is_not_made(service, id, body, status, message):
    assert message in problem(service.http.put(f"/v1/streams/{id}", json=body), status)
    assert id not in [stream["id"] for stream in service.get("/v1/streams")["streams"]]


def test_a_damaged_upload_changes_nothing(service, model, bundle):
    before = service.get(f"/v1/models/{model}")
    response = service.http.put(f"/v1/models/{model}", content=bundle.to_bytes()[:-50])
    assert "damaged" in problem(response, 422)
    assert service.get(f"/v1/models/{model}") == before
    new = f"/v1/models/{model}-new"
    assert "damaged" in problem(service.http.put(new, content=bundle.to_bytes()[:-50]), 422)
    problem(service.http.get(new), 404)


def test_streams_follow_a_new_version_with_no_warm_up_unless_pinned(service, model, history):
    frame = run(100, (60, "bearing"))
    newer = train(history[1000:].select(history.columns[::-1]))
    service.make(f"{model}-free", model)
    service.make(f"{model}-pinned", model, version=1)
    before = service.send(f"{model}-free", frame[:120])[-1]
    assert service.call("PUT", f"/v1/models/{model}", content=newer.to_bytes())["version"] == 2

    after = service.send(f"{model}-free", frame[120:])
    assert {(r["status"], r["event_id"]) for r in after} == {("scored", before["event_id"])}
    assert after[-1]["score"] == pytest.approx(Detector(newer).detect(frame)[-1, "score"], rel=0.02)
    [event] = service.events(f"{model}-free")
    assert (event["version"], event["sensors"][0]["name"]) == (2, "pump_vibration")
    assert service.get(f"/v1/streams/{model}-pinned")["version"] == 1


def test_the_same_bundle_as_a_new_version_changes_no_score(service, model, bundle, eventful):
    service.make(model, model)
    got = service.send(model, eventful[:130])
    service.call("PUT", f"/v1/models/{model}", content=bundle.to_bytes())
    got += service.send(model, eventful[130:])
    assert_same_results(got, Detector(bundle).detect(eventful))


def test_a_version_with_other_sensors_is_taken_only_on_request(service, model, eventful):
    service.make(model, model)
    service.send(model, eventful)
    other = train(np.random.default_rng(0).normal(size=(200, 2)))
    service.call("PUT", f"/v1/models/{model}", content=other.to_bytes())
    assert service.get(f"/v1/streams/{model}")["version"] == 1
    moved = service.make(model, model)
    assert (moved["version"], moved["alarm"], moved["ticks"]) == (2, False, 350)
    assert service.events(model)[0]["close_reason"] == "model_changed"


def test_a_model_in_use_cannot_be_removed(service, model):
    service.make(model, model)
    assert "is used by" in problem(service.http.delete(f"/v1/models/{model}"), 409)
    service.call("DELETE", f"/v1/streams/{model}")
    service.call("DELETE", f"/v1/models/{model}")
    assert model not in [found["name"] for found in service.get("/v1/models")["models"]]
