"""A real cluster and a real Sentinel failover, both with TLS and an ACL user."""

import subprocess
from contextlib import ExitStack

import pytest
import redis

from plants import as_body, run
from processes import Service, eventually, free_port, needed, problem, refusal, tickwatch
from tickwatch_service.store import keys
from traffic import Traffic

PASSWORD = "p@ss/word"
IN_A_URL = "p%40ss%2Fword"


class Node:
    def __init__(self, folder, certificates, lines, sentinel):
        self.port = free_port()
        (folder := folder / str(self.port)).mkdir()
        settings = f"""
            bind 127.0.0.1
            port 0
            tls-port {self.port}
            tls-cert-file {certificates}/cert.pem
            tls-key-file {certificates}/key.pem
            tls-ca-cert-file {certificates}/ca.pem
            tls-auth-clients no
            tls-replication yes
            tls-cluster yes
            user default {"on >watch" if sentinel else "off"} ~* &* +@all
            user plant on >{PASSWORD} ~* &* +@all
        """
        (folder / "redis.conf").write_text("\n".join([settings, *lines]))
        command = [needed("redis-server", "redis-server"), "redis.conf", *["--sentinel"] * sentinel]
        self.process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        tls = {"ssl": True, "ssl_ca_certs": certificates / "ca.pem", "protocol": 2}
        self.client = redis.Redis(
            "127.0.0.1", self.port, username="plant", password=PASSWORD, **tls
        )

    def ask(self, *command):
        try:
            return self.client.execute_command(*command)
        except redis.ConnectionError:
            return None

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def start(tmp_path, certificates):
    def started(*lines, sentinel=False):
        node = Node(tmp_path, certificates, lines, sentinel)
        stack.callback(node.kill)
        eventually(lambda: node.ask("PING"))
        return node

    with ExitStack() as stack:
        yield started


def url(topology, nodes, certificates, rest=""):
    hosts = ",".join(f"127.0.0.1:{node.port}" for node in nodes)
    return f"rediss{topology}://plant:{IN_A_URL}@{hosts}{rest}?ssl_ca_certs={certificates}/ca.pem"


REPLICATION = (
    "appendonly yes",
    "masteruser plant",
    f"masterauth {PASSWORD}",
    "repl-diskless-sync-delay 0",
)


def test_a_cluster_holds_streams_events_and_jobs_on_every_node(
    start, certificates, bundle, bundle_file
):
    buses = [free_port() for _ in range(6)]
    nodes = [start("cluster-enabled yes", f"cluster-port {bus}", *REPLICATION) for bus in buses]
    masters = nodes[:3]
    for master, slots in zip(masters, [(0, 5460), (5461, 10922), (10923, 16383)], strict=True):
        master.ask("CLUSTER", "ADDSLOTSRANGE", *slots)
    for node in nodes:
        for other, bus in zip(nodes, buses, strict=True):
            node.ask("CLUSTER", "MEET", "127.0.0.1", other.port, bus)
    for master, replica in zip(masters, nodes[3:], strict=True):
        id = master.ask("CLUSTER", "MYID")
        eventually(lambda id=id, replica=replica: id in replica.ask("CLUSTER", "NODES"))
        replica.ask("CLUSTER", "REPLICATE", id)
    eventually(lambda: all(b"cluster_state:ok" in node.ask("CLUSTER", "INFO") for node in nodes))
    eventually(lambda: all(master.ask("WAIT", 1, 10) for master in masters))

    plain = tickwatch("serve", "--port", 0, "--redis-url", url("", nodes[:1], certificates))
    assert "start --redis-url with redis+cluster://" in refusal(plain)
    options = "--redis-url", url("+cluster", nodes[:2], certificates), bundle_file
    with Service(*options, TICKWATCH_REDIS_WAIT="1") as service:
        with Traffic([service], "pump", bundle, streams=12) as traffic:
            masters[0].ask("SCRIPT", "FLUSH")
        assert len(service.get("/v1/streams")["streams"]) == 12
        assert len(service.get("/v1/events")["events"]) == 48
        events = [service.events(stream)[0]["id"] for stream in traffic.frames]
        verdict = {"json": {"verdict": "false_alarm"}}
        jobs = [
            service.call("POST", f"/v1/events/{id}/feedback", **verdict)["job"] for id in events
        ]
        eventually(
            lambda: all(service.get(f"/v1/jobs/{job}")["state"] == "promoted" for job in jobs)
        )
        for kind in ("state:*", "events", "alerts", "job:*"):
            assert all(master.client.keys(f"tickwatch:*}}:{kind}") for master in masters)
        service.call("DELETE", "/v1/streams/pump-0")
        assert not any(master.client.keys(keys.state("pump-0")) for master in masters)


def test_a_sentinel_failover_loses_nothing_that_waited_for_a_replica(
    start, certificates, bundle, bundle_file
):
    master = start(*REPLICATION)
    replicas = [start(*REPLICATION, f"replicaof 127.0.0.1 {master.port}") for _ in "ab"]
    eventually(lambda: master.ask("WAIT", 2, 10) == 2)
    watching = (
        f"sentinel monitor plant 127.0.0.1 {master.port} 2",
        "sentinel auth-user plant plant",
        f"sentinel auth-pass plant {PASSWORD}",
        "sentinel sentinel-pass watch",
        "sentinel down-after-milliseconds plant 1000",
        "sentinel failover-timeout plant 3000",
    )
    sentinels = [start(*watching, sentinel=True) for _ in range(3)]
    address = url("+sentinel", sentinels, certificates, "/plant/0") + "&sentinel_password=watch"
    with Service(
        "--redis-url", address, "--no-worker", bundle_file, TICKWATCH_REDIS_WAIT="1"
    ) as service:
        eventually(lambda: all(len(s.client.sentinel_sentinels("plant")) == 2 for s in sentinels))
        with Traffic([service], "pump", bundle) as traffic:
            master.kill()
        assert traffic.refusals
        [other] = [replica for replica in replicas if replica.ask("ROLE")[0] != b"master"]

        other.kill()
        service.http.put("/v1/streams/late", json={"model": "plant"})
        for _ in "ab":  # sent again it is a duplicate, and no safer than before
            response = service.http.post("/v1/streams/late/readings", json=as_body(run(1)))
            assert "too few of Redis's replicas" in problem(response, 503)
