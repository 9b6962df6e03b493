import json
import os
import pwd
import subprocess
from contextlib import contextmanager

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from lasting import WEAR
from plants import run, shifted
from processes import Server, eventually, free_port, needed
from receivers import change, serving, standing

FAULT = run(40, (20, "bearing"), 30)
ONSET = 55


@pytest.fixture(scope="module")
def broker(tmp_path_factory, certificates):
    folder = tmp_path_factory.mktemp("broker")
    port = free_port()
    program = needed("mosquitto", "mosquitto")
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", folder / "users", "plant", "sesame"], check=True
    )
    (folder / "conf").write_text(
        f"user {pwd.getpwuid(os.getuid()).pw_name}\nlistener {port} 127.0.0.1\n"
        f"certfile {certificates}/cert.pem\nkeyfile {certificates}/key.pem\n"
        f"password_file {folder}/users\n"
    )
    with Server(port, program, "-c", folder / "conf") as server:
        server.ca = str(certificates / "ca.pem")
        yield server


@pytest.fixture(scope="module")
def alertmanager(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alertmanager")
    port = free_port()
    (folder / "conf").write_text("route: {receiver: none}\nreceivers: [{name: none}]\n")
    with Server(
        port,
        needed("prometheus-alertmanager", "prometheus-alertmanager"),
        *(f"--config.file={folder}/conf", f"--storage.path={folder}"),
        *(f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="),
    ) as server:
        yield server


@pytest.fixture(scope="module")
def service(broker, alertmanager, tmp_path_factory, bundle_file):
    mqtt = {
        "type": "mqtt",
        "url": f"mqtts://127.0.0.1:{broker.port}",
        "username": "plant",
        "password": "sesame",
        "retry_seconds": 0.01,
    }
    destinations = {
        "broker": mqtt | {"ca_cert": broker.ca, "topic": "site/tw", "state_seconds": 0.2},
        "distrusted": mqtt,
        "locked": mqtt | {"ca_cert": broker.ca, "password": "guess"},
        "pager": {
            "type": "alertmanager",
            "url": alertmanager.url,
            "labels": {"site": "north"},
            "resend_seconds": 1,
            "retry_seconds": 0.01,
            "console_url": "https://plant.example/",
        },
    }
    with serving(tmp_path_factory.mktemp("service"), bundle_file, destinations) as running:
        yield running


@contextmanager
def listening(broker, topic, session=""):
    """Gives the list to which messages are added."""
    client = Client(CallbackAPIVersion.VERSION2, session, clean_session=not session)
    messages = []
    subscribed = []
    client.tls_set(broker.ca)
    client.username_pw_set("plant", "sesame")
    client.on_message = lambda _, __, message: messages.append(message)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect("127.0.0.1", broker.port)
    client.subscribe(f"site/tw/{topic}", qos=2)
    client.loop_start()
    eventually(lambda: subscribed)
    try:
        yield messages
    finally:
        client.disconnect()
        client.loop_stop()


def last(messages):
    return json.loads(messages[-1].payload or "{}") if messages else {}


def test_mqtt_gets_alerts_at_qos_1_and_keeps_each_streams_state(service, broker, stream):
    with listening(broker, f"{stream}/events") as events:
        with listening(broker, f"{stream}/state") as states:
            service.send(stream, FAULT[:ONSET])
            eventually(lambda: last(states).get("alarm"))
        with listening(broker, f"{stream}/state") as states:
            assert eventually(lambda: states)[0].retain
            assert last(states)["suspects"][0] == "pump_vibration"
            assert last(states)["score"] > last(states)["threshold"]
            service.send(stream, FAULT[ONSET:])
            eventually(lambda: last(states)["alarm_state"] == "returned_unacknowledged")
            service.call("DELETE", f"/v1/streams/{stream}")
            eventually(lambda: states[-1].payload == b"")
        eventually(lambda: change(last(events)) == "closed")
    assert change(last(events[:1])) == "opened"
    assert {(message.qos, message.retain) for message in events} == {(1, False)}


def test_a_broker_that_is_not_trusted_or_refuses_the_password_shows_why(service):
    for name, cause in (("distrusted", "certificate verify failed"), ("locked", "Not authorized")):
        eventually(lambda name=name, cause=cause: cause in standing(service, name)["error"])


def firing(alertmanager, stream):
    return alertmanager.get("/api/v2/alerts", filter=f'stream="{stream}"').json()


def test_alertmanager_has_one_alert_that_is_repeated_and_then_resolved(
    service, alertmanager, stream
):
    service.send(stream, FAULT[:41])
    [first] = eventually(lambda: firing(alertmanager, stream))
    [event] = service.events(stream)
    assert first["labels"] == {
        "alertname": "TickwatchAnomaly",
        "stream": stream,
        "kind": "anomaly",
        "event": event["id"],
        "site": "north",
    }
    assert "pump_vibration = " in first["annotations"]["summary"]
    assert first["generatorURL"] == f"https://plant.example/#/events/{event['id']}"
    eventually(lambda: firing(alertmanager, stream)[0]["endsAt"] > first["endsAt"])

    service.send(stream, FAULT[41:ONSET])
    service.act(f"events/{event['id']}/ack")
    eventually(
        lambda: firing(alertmanager, stream)[0]["annotations"]["alarm_state"] == "acknowledged"
    )
    assert [alert["fingerprint"] for alert in firing(alertmanager, stream)] == [
        first["fingerprint"]
    ]

    def settled():
        eventually(lambda: standing(service, "pager")["lag_seconds"] == 0)
        return firing(alertmanager, stream)

    service.act(f"events/{event['id']}/shelve", seconds=600, reason="known")
    assert not settled()
    service.act(f"events/{event['id']}/unshelve")
    assert settled()
    service.send(stream, FAULT[ONSET:])
    assert not settled()


def test_a_fault_during_a_drift_comes_and_goes_beside_it(service, broker, alertmanager, stream):
    def names():
        return sorted(alert["labels"]["alertname"] for alert in firing(alertmanager, stream))

    frame = shifted(WEAR, 15_000, 15_050, 4.0, "outlet_flow")
    with listening(broker, f"{stream}/state") as states:
        service.send(stream, frame[:15_040])
        eventually(lambda: names() == ["TickwatchAnomaly", "TickwatchDrift"])
        eventually(lambda: last(states).get("alarm"))
        assert (len(last(states)["open_events"]), last(states)["suspects"][0]) == (2, "outlet_flow")
        service.send(stream, frame[15_040:15_200])
        eventually(lambda: names() == ["TickwatchDrift"])
        eventually(lambda: (last(states)["alarm"], last(states)["drifts"]) == (False, 1))
    assert "pump_vibration is up" in firing(alertmanager, stream)[0]["annotations"]["summary"]


def test_both_catch_up_after_they_were_down(service, broker, alertmanager, stream):
    broker.kill()
    alertmanager.kill()
    service.send(stream, FAULT[:ONSET])
    eventually(lambda: not any(standing(service, name)["up"] for name in ("broker", "pager")))
    sent = standing(service, "broker")["sent"]
    broker.start()
    alertmanager.start()
    with listening(broker, f"{stream}/state") as states:
        eventually(lambda: last(states).get("alarm"))
    eventually(lambda: standing(service, "broker")["sent"] > sent)
    eventually(lambda: firing(alertmanager, stream))


def test_mqtt_says_offline_after_a_crash_and_after_a_stop(service, broker):
    with listening(broker, "status") as status:
        eventually(lambda: status and status[-1].payload == b"online")
        next(child for child in service.children() if "deliver" in child.cmdline()).kill()
        eventually(lambda: len(status) == 3)
        assert service.stop() == 0
        eventually(lambda: len(status) == 4)
    assert [message.payload for message in status] == [b"online", b"offline"] * 2
