"""Things going wrong under load. `Traffic` checks each against the offline result."""

import contextlib
import re
import socket
import threading

import httpx
import pytest

from plants import as_body, run
from processes import Service, Valkey, eventually, has_ended, problem
from traffic import Traffic


class Relay:
    """Stands between a service and its Valkey, and on request drops replies to writes."""

    def __init__(self, port):
        self._port = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        self.to_cut = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            near = self._listener.accept()[0]
            wrote = threading.Event()
            try:
                far = socket.create_connection(("127.0.0.1", self._port))
            except OSError:
                near.close()
                continue
            for ends in ((near, far, True), (far, near, False)):
                ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._pass, args=(*ends, wrote), daemon=True).start()

    def _pass(self, source, target, outward, wrote):
        with contextlib.suppress(OSError), source:
            while data := source.recv(1 << 20):
                if outward and b"EVALSHA" in data and self.to_cut > 0:
                    wrote.set()
                if not outward and wrote.is_set():
                    self.to_cut -= 1
                    break
                target.sendall(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


@pytest.fixture(scope="module")
def valkey(tmp_path_factory):
    with Valkey(tmp_path_factory.mktemp("valkey")) as server:
        yield server


@pytest.fixture(scope="module")
def relay(valkey):
    return Relay(valkey.port)


@pytest.fixture(scope="module")
def single(relay, bundle_file):
    with Service("--redis-url", relay.url, "--no-worker", bundle_file) as service:
        yield service


@pytest.fixture(scope="module")
def double(valkey, single):
    """A second replica, with two workers."""
    with Service("--redis-url", valkey.url, "--no-worker", "--workers", 2) as service:
        yield service


def scrape(service, series):
    text = httpx.get(f"{service.url}/metrics", trust_env=False).text
    return sum(map(float, re.findall(rf"^tickwatch_{series}\S* (\S+)", text, re.MULTILINE)))


def test_one_scrape_counts_the_readings_of_both_workers(double, name):
    double.make(name)
    before = scrape(double, "readings_total")
    frame = run(100)
    for worker, half in zip(double.children(), frame.iter_slices(50), strict=True):
        worker.suspend()  # so that the other must take them
        try:
            for row in half.iter_slices(1):
                path = f"{double.url}/v1/streams/{name}/readings"
                assert httpx.post(path, json=as_body(row), trust_env=False, timeout=60).is_success
        finally:
            worker.resume()
    assert scrape(double, "readings_total") - before == 100


def test_a_worker_is_killed(double, name, bundle):
    with Traffic([double], name, bundle) as traffic:
        for worker in double.children():
            worker.kill()
            traffic.advance()
            assert has_ended(worker)
    assert len(double.children()) == 2


def test_redis_is_killed_and_started_again(single, double, valkey, name, bundle):
    with Traffic([single, double], name, bundle) as traffic:
        valkey.kill()
        problem(single.http.get("/readyz"), 503)
        assert (single.get("/healthz"), scrape(single, "redis_up")) == ({"status": "ok"}, 0)
        traffic.release()
        eventually(lambda: traffic.refusals)
        valkey.start()
    assert {wait for _, wait in traffic.refusals} == {"1"}
    assert single.get("/readyz")["status"] == "ready"


def test_the_connection_is_cut_between_a_write_and_its_reply(single, relay, name, bundle):
    with Traffic([single], name, bundle) as traffic:
        for cuts in (1, 2):  # the second also cuts the retry
            relay.to_cut = cuts
            traffic.advance()
            eventually(lambda: relay.to_cut <= 0)
    assert traffic.refusals


def test_a_reading_with_no_time_is_not_scored_twice_after_a_lost_reply(single, relay, name):
    single.make(name)
    relay.to_cut = 1
    single.post(name, as_body(run(5)) | {"timestamps": None})
    assert (relay.to_cut, single.get(f"/v1/streams/{name}")["ticks"]) == (0, 5)


def test_workers_race_on_the_same_streams(single, double, name, bundle):
    before = scrape(single, "write_conflicts_total")
    with Traffic([single, double], name, bundle, streams=2, copies=3):
        pass
    assert scrape(single, "write_conflicts_total") > before


def test_a_model_is_swapped_and_a_bad_one_is_uploaded(single, double, name, bundle):
    path = f"/v1/models/{name}"
    content = bundle.to_bytes()
    single.call("PUT", path, content=content)
    with Traffic([single, double], name, bundle, model=name) as traffic:
        double.call("PUT", path, content=content)
        traffic.advance()
        problem(single.http.put(path, content=content[:5000] + content[5100:]), 422)
        traffic.advance()
        single.call("PUT", path, content=content)
    assert {single.get(f"/v1/streams/{stream}")["version"] for stream in traffic.frames} == {3}


def test_redis_runs_out_of_memory(single, double, valkey, name, bundle):
    single.make(spare := f"{name}.spare")
    with Traffic([single, double], name, bundle) as traffic:
        valkey.client.config_set("maxmemory", 1)
        try:
            traffic.release()
            eventually(lambda: traffic.refusals)
            assert single.get(f"/v1/streams/{spare}")["ticks"] == 0
            single.call("DELETE", f"/v1/streams/{spare}")  # which is how to make room
        finally:
            valkey.client.config_set("maxmemory", 0)
    assert all("maxmemory" in detail for detail, _ in traffic.refusals)
