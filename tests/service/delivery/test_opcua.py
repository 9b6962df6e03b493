import datetime

import pytest
from asyncua import ua
from asyncua.crypto import cert_gen
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.sync import Client
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from lasting import STACKED, TWO_OPEN
from plants import run
from processes import eventually, free_port, listens
from receivers import serving
from tickwatch_service.access import create_key, revoke_key
from tickwatch_service.delivery.opcua.conditions import MOST_BRANCHES, Conditions

# A fault that is back so soon counts as intermittent, and is slow to close.
FAULTS = run(40, (20, "bearing"), 70, (20, "bearing"), 300)
FIRST = 55
SECOND = 145
ids = ua.ObjectIds


def certify(folder, name):
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{name}")]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    cert = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
    (folder / f"{name}.der").write_bytes(cert.public_bytes(Encoding.DER))
    (folder / f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    return {"cert": folder / f"{name}.der", "key": folder / f"{name}.pem"}


@pytest.fixture(scope="module")
def service(tmp_path_factory, bundle_file):
    folder = tmp_path_factory.mktemp("opcua")
    port = free_port()
    file = folder / "keys.json"
    url = f"opc.tcp://127.0.0.1:{port}"
    secrets = {scope: create_key(file, scope, [scope]) for scope in ("admin", "read", "ingest")}
    secrets |= {name: create_key(file, name, ["operate"], name) for name in ("north", "gone")}
    scada = {"type": "opcua", "url": url, "state_seconds": 0.1, **certify(folder, "server")}
    with serving(folder, bundle_file, {"scada": scada}) as running:
        running.http.headers["X-API-Key"] = secrets["admin"]
        running.secrets = secrets
        running.endpoint = url
        running.keys = file
        running.identity = certify(folder, "client")
        eventually(lambda: listens(port))
        yield running


class Scada:
    """A client, with the events of its one subscription."""

    def __init__(self, service, key, encrypted=True):
        self.client = Client(service.endpoint, timeout=30)
        self.events = []
        self._service = service
        self._key = key
        self._encrypted = encrypted

    def __enter__(self):
        try:
            self.client.application_uri = "urn:client"
            if self._encrypted:
                files = map(str, self._service.identity.values())
                self.client.set_security(SecurityPolicyBasic256Sha256, *files)
            if self._key:
                self.client.set_user("Ana")
                self.client.set_password(self._service.secrets.get(self._key, self._key))
            self.client.connect()
        except BaseException:
            self.client.tloop.stop()
            raise
        self.subscription = self.client.create_subscription(10, self)
        self.id = self.subscription.aio_obj.subscription_id
        alarms = self.subscription.aio_obj.subscribe_alarms_and_conditions
        self.client.tloop.post(alarms(ids.Server, ids.AlarmConditionType))
        return self

    def __exit__(self, *_):
        self.client.disconnect()

    def event_notification(self, event):
        self.events.append(event)

    def node(self, path):
        return self.client.get_node(f"ns=2;s={path}")

    def value(self, path):
        return self.node(path).read_data_value(raise_on_bad_status=False)

    def told(self, stream):
        return [event for event in self.events if event.SourceName == stream]

    def acknowledge(self, event, id=None):
        method = ua.NodeId(ids.AcknowledgeableConditionType_Acknowledge)
        arguments = id or event.EventId, ua.LocalizedText("on my way")
        self.client.get_node(event.NodeId).call_method(method, *arguments)

    def refresh(self, id=None):
        self.events.clear()
        subscription = ua.Variant(id or self.id, ua.VariantType.UInt32)
        method = ua.NodeId(ids.ConditionType_ConditionRefresh)
        self.client.get_node(ids.ConditionType).call_method(method, subscription)
        end = ua.NodeId(ids.RefreshEndEventType)
        eventually(lambda: end in [event.EventType for event in self.events])
        assert ua.NodeId(ids.RefreshStartEventType) in [event.EventType for event in self.events]


def state(event):
    return getattr(event, "ActiveState/Id"), getattr(event, "AckedState/Id"), event.Retain


def test_variables_follow_the_stream_and_say_when_there_is_no_score(service, stream):
    with Scada(service, "read") as scada:
        eventually(lambda: scada.value(f"{stream}/Status").Value.Value == "warming_up")
        assert not scada.value(f"{stream}/Score").StatusCode.is_good()
        assert not scada.value(f"{stream}/Alarm").StatusCode.is_good()
        result = service.send(stream, FAULTS[:FIRST])[-1]
        found = scada.client.nodes.objects.get_child(["2:Tickwatch", f"2:{stream}"])
        eventually(lambda: scada.value(f"{stream}/Alarm").Value.Value)
        values = {v.read_browse_name().Name: v.read_value() for v in found.get_variables()}
        assert values["Score"] == pytest.approx(result["score"])
        assert values["Threshold"] == pytest.approx(result["threshold"])
        assert values["Suspects"][0] == "pump_vibration"
        stamp = scada.value(f"{stream}/Score").SourceTimestamp
        assert stamp == datetime.datetime.fromisoformat(result["timestamp"])
        with pytest.raises(ua.UaStatusCodeError):
            scada.node(f"{stream}/Alarm").write_value(False)
        service.call("DELETE", f"/v1/streams/{stream}")
        eventually(lambda: scada.value(f"{stream}/Score").StatusCode.name == "BadNodeIdUnknown")


def test_conditions_are_refreshed_and_acknowledged_with_their_branches(service, stream):
    with Scada(service, "admin") as scada:
        service.send(stream, FAULTS[:SECOND])
        eventually(lambda: any(not event.BranchId.is_null() for event in scada.told(stream)))
        states = list(dict.fromkeys(map(state, scada.told(stream))))
        assert states == [(True, False, True), (False, False, True)]

        scada.refresh()
        branch, current = scada.told(stream)[-2:]
        assert (state(branch), state(current)) == ((False, False, True), (True, False, True))
        assert (branch.NodeId, current.BranchId) == (current.NodeId, ua.NodeId())
        assert "pump_vibration" in current.Message.Text
        with pytest.raises(ua.uaerrors.BadEventIdUnknown):
            scada.acknowledge(current, b"no such event")
        scada.acknowledge(current)
        with pytest.raises(ua.uaerrors.BadConditionBranchAlreadyAcked):
            scada.acknowledge(current)
        newer, older = service.events(stream)
        who = newer["acknowledged"]
        assert (who["author"], who["key"], who["note"]) == ("Ana", "admin", "on my way")
        assert older["acknowledged"] is None
        eventually(lambda: state(scada.told(stream)[-1]) == (True, True, True))

        service.send(stream, FAULTS[SECOND:])
        eventually(lambda: state(scada.told(stream)[-1]) == (False, True, True))  # for its branch
        service.act(f"events/{older['id']}/ack")
        eventually(lambda: [e.Retain for e in scada.told(stream)[-2:]] == [False, False])
        scada.refresh()
        assert not scada.told(stream)


def test_a_condition_stays_active_while_any_of_its_events_is_open(service, stream):
    def shown():
        """What a client holds: by branch, the first suspect and whether it is active."""
        latest = {event.BranchId.is_null(): event for event in scada.told(stream)}
        return {
            "main" if is_main else "branch": (event.Message.Text.split()[3], state(event)[0])
            for is_main, event in latest.items()
            if event.Retain
        }

    with Scada(service, "read") as scada:
        service.send(stream, STACKED[:TWO_OPEN])
        both = {"main": ("outlet_flow", True), "branch": ("pump_vibration", True)}
        eventually(lambda: shown() == both)
        service.act(f"streams/{stream}/ack")
        service.send(stream, STACKED[TWO_OPEN:])
        eventually(lambda: shown() == {"main": ("pump_vibration", True)})
        assert all(state(event)[0] for event in scada.told(stream) if event.BranchId.is_null())


@pytest.mark.parametrize("key", [None, "tw_guess", "ingest"])
def test_a_session_needs_a_key_that_may_read(service, key):
    with pytest.raises(ua.uaerrors.BadUserAccessDenied), Scada(service, key):
        pass


def test_with_a_certificate_there_is_no_session_in_the_clear(service):
    with pytest.raises(ua.UaError), Scada(service, "admin", encrypted=False):
        pass


def test_a_key_sees_and_does_only_what_it_may_over_http(service):
    with Scada(service, "north") as north, Scada(service, "read") as reader:
        for stream in ("south-1", "north-1"):
            service.make(stream)
            service.send(stream, FAULTS[:FIRST])
        eventually(lambda: north.told("north-1") and reader.told("south-1"))
        eventually(
            lambda: all(reader.value(f"{s}-1/Alarm").Value.Value for s in ("south", "north"))
        )
        assert not north.told("south-1")
        north.refresh()
        assert {event.SourceName for event in north.events} == {"Server", "north-1"}

        folder = north.client.nodes.objects.get_child("2:Tickwatch")
        assert [child.read_browse_name().Name for child in folder.get_children()] == ["north-1"]
        assert north.value("south-1/Score").StatusCode.name == "BadNodeIdUnknown"
        for attempt in (
            lambda: folder.get_child("2:south-1"),
            lambda: north.subscription.subscribe_data_change(north.node("south-1/Score")),
            lambda: north.acknowledge(reader.told("south-1")[-1]),
            lambda: north.refresh(reader.id),
            lambda: reader.acknowledge(reader.told("south-1")[-1]),
        ):
            with pytest.raises(ua.UaStatusCodeError):
                attempt()
    assert service.events("south-1")[0]["acknowledged"] is None


def test_a_revoked_key_loses_its_session(service):
    def refused():
        try:
            return not scada.client.nodes.server.read_browse_name()
        except (ua.UaError, ConnectionError):
            return True

    with Scada(service, "gone") as scada:
        assert not refused()
        revoke_key(service.keys, "gone")
        eventually(refused)


def test_a_condition_keeps_a_bounded_number_of_branches():
    conditions = Conditions()
    shown = {}
    for n in range(50):
        event = {"id": f"a~{n:02}", "stream": "a", "kind": "anomaly", "state": "closed"}
        for notice in conditions.take(event | {"alarm_state": "returned_unacknowledged"}, n):
            shown[notice.is_branch and notice.event["id"]] = notice
    kept = list(conditions.retained())
    assert len(kept) == MOST_BRANCHES + 1
    assert {notice.id for notice in shown.values() if notice.retain} == {n.id for n in kept}
