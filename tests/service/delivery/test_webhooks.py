"""Delivery in general, as a webhook sees it."""

import itertools
import signal

import pytest
from standardwebhooks import Webhook

from plants import run
from processes import eventually, free_port, problem, refusal, tickwatch
from receivers import OLD_SECRET, SECRET, Receiver, change, serving, standing
from tickwatch import InputError
from tickwatch_service.delivery.posting import Poster
from tickwatch_service.delivery.webhook import WebhookSender
from tickwatch_service.settings import serve_settings
from tickwatch_service.store import keys

ONE_FAULT = run(40, (20, "bearing"), 30)


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture(scope="module")
def service(receiver, tmp_path_factory, bundle_file):
    folder = tmp_path_factory.mktemp("hooks")
    (folder / "token").write_text("Bearer opens-the-door\n")
    destinations = {
        "all": receiver.webhook(
            "all",
            secret=["env:TICKWATCH_HOOK_SECRET", OLD_SECRET],
            headers={"Authorization": f"file:{folder / 'token'}"},
        ),
        "some": receiver.webhook("some", streams="line2-*", kinds="anomaly", severity="medium"),
        "moody": receiver.webhook("moody", streams="moody-*"),
        "hasty": receiver.webhook("hasty", streams="hasty-*", give_up_hours=1e-5),
        "down": receiver.webhook("", url=f"http://127.0.0.1:{free_port()}/hidden-path"),
    }
    with serving(folder, bundle_file, destinations, TICKWATCH_HOOK_SECRET=SECRET) as running:
        yield running


def logged(service, stream):
    with service.subscribe("0", stream=stream) as (alerts, _):
        before = list(itertools.takewhile(lambda a: change(a) != "closed", (a for _, a in alerts)))
    return [alert["id"] for alert in before]


def fault(service, stream, frame=ONE_FAULT, **settings):
    service.make(stream, **settings)
    service.send(stream, frame)


def closings(receiver, path, stream):
    return [alert for alert in receiver.taken(path, stream) if change(alert) == "closed"]


def test_alerts_arrive_signed_and_in_order_while_another_destination_is_down(
    service, receiver, name
):
    fault(service, name)
    eventually(lambda: closings(receiver, "all", name))
    assert [alert["id"] for alert in receiver.taken("all", name)][:-1] == logged(service, name)
    *_, headers, body = next(r for r in receiver.requests if r[0] == "/all")
    assert Webhook(OLD_SECRET).verify(body, dict(headers))["specversion"] == "1.0"
    assert headers["Content-Type"].startswith("application/cloudevents+json")
    assert headers["Authorization"] == "Bearer opens-the-door"
    assert "." not in headers["webhook-id"]

    down = eventually(lambda: (now := standing(service, "down"))["failures"] > 1 and now)
    assert not down["up"]
    assert "cannot be reached" in down["error"]
    assert "hidden-path" not in str(down)
    eventually(lambda: standing(service, "all")["lag_seconds"] == 0)
    metrics = service.scrape()
    assert metrics["tickwatch_delivery_lag_seconds", "down"] > 0
    assert [metrics["tickwatch_delivery_up", name] for name in ("all", "down")] == [1, 0]


def test_filters_on_stream_kind_and_severity(service, receiver):
    fault(service, "line1-a")
    fault(service, "line2-silent", run(20), silence=0.01)
    fault(service, "line2-mild", run(40, (20, "meter"), 30), sensitivity=1)
    fault(service, "line2-a")
    eventually(lambda: len(closings(receiver, "all", "line")) == 3)
    eventually(lambda: receiver.taken("all", "line2-silent"))
    eventually(lambda: standing(service, "some")["lag_seconds"] == 0)
    wanted = [
        alert["id"]
        for alert in receiver.taken("all", "line2-")
        if alert["data"]["kind"] == "anomaly" and alert["data"]["severity"] != "low"
    ]
    assert sorted(alert["id"] for alert in receiver.taken("some")) == sorted(wanted) != []
    assert "low" in {alert["data"]["severity"] for alert in receiver.taken("all", "line2-")}


def test_a_failure_is_retried_under_the_same_id_and_nothing_overtakes_it(service, receiver):
    trouble = iter([500, 503, 302, 401, 429])
    receiver.answer = lambda path, _: next(trouble, 204) if path == "/moody" else 204
    fault(service, "moody-1")
    eventually(lambda: closings(receiver, "moody", "moody-1"))
    attempts = [r for r in receiver.requests if r[0] == "/moody"]
    assert len({headers["webhook-id"] for *_, headers, _ in attempts[:6]}) == 1
    assert [a["id"] for a in receiver.taken("moody", "moody-1")][:-1] == logged(service, "moody-1")
    assert "/elsewhere" not in [path for path, *_ in receiver.requests]


@pytest.mark.parametrize(("to", "status"), [("moody", 422), ("hasty", 503)])
def test_what_cannot_be_delivered_is_kept_and_can_be_sent_again(service, receiver, to, status):
    def undelivered():
        return service.get(f"/v1/destinations/{to}/undelivered")["undelivered"]

    receiver.answer = lambda path, a: status if (path, change(a)) == (f"/{to}", "opened") else 204
    fault(service, stream := f"{to}-2")
    eventually(lambda: closings(receiver, to, stream))
    [kept] = undelivered()
    assert (change(kept["alert"]), str(status) in kept["reason"]) == ("opened", True)

    receiver.answer = lambda path, _: 410 if path == f"/{to}" else 204
    assert service.act(f"destinations/{to}/resend") == {"alerts": 1}
    eventually(lambda: "410" in undelivered()[0]["reason"])
    receiver.answer = lambda *_: 204
    service.act(f"destinations/{to}/resend")
    eventually(lambda: not undelivered())
    assert receiver.taken(to, stream)[-1] == kept["alert"]
    assert "did you mean" in problem(service.http.post(f"/v1/destinations/{to}x/resend"), 404)


def test_an_alert_that_breaks_its_receiver_does_not_hold_up_its_stream_for_good(service, receiver):
    def breaks(path, alert):
        return (path, alert["data"]["stream"], change(alert)) == ("/moody", "moody-3", "opened")

    receiver.answer = lambda *request: 500 if breaks(*request) else 204
    fault(service, "moody-3")
    others = (f"moody-x{n}" for n in itertools.count())
    while not closings(receiver, "moody", "moody-3"):
        if keys.shard_of(other := next(others)) != keys.shard_of("moody-3"):
            fault(service, other)
            eventually(lambda other=other: closings(receiver, "moody", other))
    assert standing(service, "moody")["undelivered"] == 1
    service.call("DELETE", "/v1/destinations/moody/undelivered")
    assert standing(service, "moody")["undelivered"] == 0


def test_a_suppressed_alarm_is_not_sent_until_it_is_released(service, receiver, name):
    service.make(name)
    service.act(f"streams/{name}/out-of-service", reason="overhaul")
    service.send(name, run(40, (20, "bearing"), 60, (20, "bearing")))
    service.act(f"streams/{name}/in-service")
    [alert] = eventually(lambda: receiver.taken("all", name))
    assert (alert["subject"], alert["data"]["alarm_state"]) == (
        service.events(name)[0]["id"],
        "unacknowledged",
    )


def test_replicas_deliver_once_and_one_takes_over_from_another(tmp_path, valkey, bundle_file):
    with Receiver() as receiver:
        options = bundle_file, {"hook": receiver.webhook("hook")}, "--redis-url", valkey.url
        with serving(tmp_path, *options) as first:
            fault(first, "a")
            eventually(lambda: closings(receiver, "hook", "a"))
            with serving(tmp_path, *options) as second:
                for n in range(4):
                    fault([first, second][n % 2], f"b{n}")
                eventually(lambda: len(closings(receiver, "hook", "b")) == 4)
                eventually(lambda: standing(second, "hook")["lag_seconds"] == 0)

                receiver.answer = lambda *_: 503
                fault(second, "c")
                eventually(lambda: not standing(second, "hook")["up"])
                for process in first.children():
                    process.kill()
                first.stop(signal.SIGKILL)
                receiver.answer = lambda *_: 204
                eventually(lambda: closings(receiver, "hook", "c"))
                ids = [alert["id"] for alert in receiver.taken("hook")]
                assert len(set(ids)) == len(ids)
                assert [a["id"] for a in receiver.taken("hook", "c")][:-1] == logged(second, "c")
    assert valkey.client.ttl(keys.delivery("hook")) > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('secret = "hunter2"', "not 24 or more bytes in base64"),
        ('secret = "env:NOWHERE"', "NOWHERE is not set"),
        ('secret = "file:/no/such"', "cannot read /no/such"),
        ("", "secret: Field required"),
        (f'secret = "{SECRET}"\nseverity = "grave"', "'low', 'medium' or 'high'"),
        (f'secret = "{SECRET}"\nsteams = "a"', "steams' is not a known setting"),
        (f'secret = "{SECRET}"\nca_cert = "/no/such"', "cannot use the certificate /no/such"),
        (f'secret = "{SECRET}"\nheaders = {{ A = "hunter2\\nB: c" }}', "stray characters"),
    ],
)
def test_a_mistake_is_named_and_shows_no_secret(tmp_path, settings, message):
    (file := tmp_path / "t.toml").write_text(
        f'[destinations.hook]\ntype = "webhook"\nurl = "http://127.0.0.1:1/hunter2"\n{settings}'
    )
    with pytest.raises(InputError, match=message) as caught:
        WebhookSender(serve_settings(file, {}).destinations["hook"])
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("url", ["ftp://localhost", "localhost:80", "http://", "http://[::1"])
def test_a_url_that_cannot_work_is_refused(url):
    given = f'{{"a": {{"type": "alertmanager", "url": "{url}"}}}}'
    with pytest.raises(InputError, match="write it like https://host:443"):
        Poster(serve_settings(None, {"TICKWATCH_DESTINATIONS": given}).destinations["a"])


def test_the_service_does_not_start_with_a_destination_that_cannot_work(tmp_path):
    (file := tmp_path / "t.toml").write_text(
        '[destinations.scada]\ntype = "opcua"\nurl = "opc.tcp://0.0.0.0:4840"'
    )
    done = tickwatch("serve", "--port", 0, "--data-dir", tmp_path, "--config", file)
    assert "destination scada: with no keys" in refusal(done)
