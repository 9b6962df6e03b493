import json
import socket

import pytest

from plants import as_body, run
from processes import Service, eventually, problem, refusal, tickwatch
from tickwatch import InputError
from tickwatch_service.access import Keyring, create_key, revoke_key
from tickwatch_service.errors import Unauthorised
from tickwatch_service.store.connection import client_for

SCOPES = ["ingest", "read", "operate", "admin"]
READERS = {"read", "operate", "admin"}
WHO_MAY = {
    "POST /v1/streams/{id}/readings": {"ingest", "admin"},
    "GET /v1/streams/{id}": set(SCOPES),
    "PUT /v1/streams/{id}": {"admin"},
    "DELETE /v1/streams/{id}": {"admin"},
    "PATCH /v1/streams/{id}": {"operate", "admin"},
    "POST /v1/streams/{id}/rollback": {"operate", "admin"},
    "POST /v1/events/{id}/feedback": {"operate", "admin"},
    "POST /v1/streams/{id}/retrain": {"operate", "admin"},
    **{
        f"POST /v1/{path}": {"operate", "admin"}
        for path in (
            *(f"events/{{id}}/{verb}" for verb in ("ack", "shelve", "unshelve")),
            *(f"streams/{{id}}/{verb}" for verb in ("ack", "out-of-service", "in-service")),
            "destinations/{name}/resend",
        )
    },
    "DELETE /v1/destinations/{name}/undelivered": {"admin"},
    "GET /v1/caller": set(SCOPES),
    "POST /api/v2/write": {"ingest", "admin"},
    "PUT /v1/models/{name}": {"admin"},
    "DELETE /v1/models/{name}": {"admin"},
    **{
        f"GET {path}": READERS
        for path in (
            *("/v1/streams", "/v1/models", "/v1/models/{name}", "/v1/events", "/v1/events/{id}"),
            *("/v1/alerts", "/v1/jobs/{id}", "/metrics", "/v1/overview", "/v1/destinations"),
            *("/v1/streams/{id}/chart", "/v1/events/{id}/chart", "/v1/streams/{id}/actions"),
            *("/v1/streams/{id}/forecast", "/v1/events/{id}/explanation"),
            "/v1/destinations/{name}/undelivered",
        )
    },
}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, certificates, bundle_file):
    folder = tmp_path_factory.mktemp("guarded")
    secrets = {scope: create_key(folder / "keys.json", scope, [scope]) for scope in SCOPES}
    secrets["north"] = create_key(folder / "keys.json", "north", ["admin"], "north-")
    tls = "--tls-cert", certificates / "cert.pem", "--tls-key", certificates / "key.pem"
    options = "--data-dir", folder, *tls, "--log-format", "json", bundle_file
    with (
        (folder / "log").open("w") as log,
        Service(*options, trusting=certificates / "ca.pem", stderr=log) as service,
    ):
        service.folder = folder
        service.secrets = secrets
        yield service


def using(service, name):
    service.http.headers["Authorization"] = f"Bearer {service.secrets.get(name, name)}"
    return service


def status(service, route, id="x"):
    method, path = route.format(id=id, name="x").split()
    return service.http.request(method, path, params={"after": "bad"}).status_code


def test_every_route_takes_only_its_scopes(guarded):
    paths = guarded.get("/openapi.json")["paths"]
    routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert routes == {*WHO_MAY, "GET /healthz", "GET /readyz"}
    for route, allowed in WHO_MAY.items():
        assert status(using(guarded, "tw_guess"), route) == 401
        passed = {
            scope for scope in SCOPES if status(using(guarded, scope), route) not in (401, 403)
        }
        assert passed == allowed, route
        if "{id}" in route or allowed == {"admin"} or "destinations/" in route:
            assert status(using(guarded, "north"), route, "south-1~0") == 403


def test_with_no_key_only_the_probes_answer(guarded):
    guarded.http.headers.pop("Authorization", None)
    response = guarded.http.get("/v1/streams")
    assert "Authorization: Bearer" in problem(response, 401)
    assert response.headers["WWW-Authenticate"] == "Bearer"
    assert guarded.http.get("/readyz", headers={"Host": "pod.example"}).is_success
    assert guarded.http.get(
        "/v1/streams", headers={"X-API-Key": guarded.secrets["read"]}
    ).is_success


def test_a_key_with_a_prefix_sees_nothing_of_other_streams(guarded, eventful):
    for stream in ("east-1", "north-1", "north-2", "south-1"):
        using(guarded, "admin").make(stream)
        guarded.send(stream, eventful)
    for stream, key in (("south-1", "admin"), ("north-1", "north")):
        path = f"/v1/events/{using(guarded, key).events(stream)[0]['id']}/feedback"
        job = guarded.call("POST", path, json={"verdict": "false_alarm"})["job"]
        eventually(lambda job=job: guarded.get(f"/v1/jobs/{job}")["state"] == "promoted")

    first = guarded.get("/v1/events", limit=3)
    rest = guarded.get("/v1/events", cursor=first["next"])
    assert (len(first["events"] + rest["events"]), rest["next"]) == (4, None)
    with guarded.subscribe("0") as (alerts, _):
        heard = [next(alerts) for _ in range(7)]
    model = guarded.get("/v1/models")
    listed = guarded.get("/v1/streams")
    assert [stream["id"] for stream in listed["streams"]] == ["north-1", "north-2"]
    assert model["models"][0]["versions"][-1]["feedback"]["author"] == "north"
    overview = guarded.get("/v1/overview")
    metrics = guarded.http.get("/metrics").text
    seen = json.dumps([first, rest, heard, model, overview, metrics])
    assert "south-" not in seen
    assert "east-" not in seen
    for path in ("/v1/events", "/v1/alerts"):
        problem(guarded.http.get(path, params={"stream": "south-1"}), 403)


def test_keys_are_made_and_revoked_while_the_service_runs(
    guarded, certificates, tmp_path, eventful
):
    where = "--data-dir", guarded.folder
    secret = tickwatch("keys", "create", "line-2", "--scope", "ingest,read", *where).stdout.strip()
    listing = tickwatch("keys", "list", *where).stdout
    assert "line-2" in listing
    assert secret not in listing + (guarded.folder / "keys.json").read_text()
    assert "already" in refusal(tickwatch("keys", "create", "line-2", "--scope", "read", *where))

    using(guarded, "admin").make("line")
    eventually(lambda: using(guarded, secret).http.get("/v1/streams").is_success)
    eventful[:200].write_csv(tmp_path / "run.csv")
    options = "--stream", "line", "--url", guarded.url, "--ca-cert", certificates / "ca.pem"
    done = tickwatch(
        "replay", tmp_path / "run.csv", *options, TICKWATCH_API_KEY=guarded.secrets["ingest"]
    )
    assert "1 event\nNote: the key may not read events" in done.stdout

    with guarded.subscribe() as (alerts, _):
        assert tickwatch("keys", "revoke", "line-2", *where).returncode == 0
        eventually(lambda: guarded.http.get("/v1/streams").status_code == 401)
        using(guarded, "admin").send("line", eventful[200:])
        assert list(alerts) == []


def test_logs_are_json_and_hold_no_secret(guarded):
    [valkey] = [child for child in guarded.children() if "valkey" in child.name()]
    using(guarded, "admin").make("logged")
    valkey.kill()
    guarded.http.post("/v1/streams/logged/readings", json=as_body(run(1)))
    eventually(lambda: "starting it again" in (guarded.folder / "log").read_text())
    eventually(lambda: guarded.http.get("/readyz").is_success)
    lines = guarded.banner + (guarded.folder / "log").read_text().splitlines()
    assert {json.loads(line)["level"] for line in lines} == {"info", "warning"}
    assert not any(secret in line for secret in guarded.secrets.values() for line in lines)


def test_revoking_the_last_key_or_spoiling_the_file_opens_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("tickwatch_service.access.RELOAD_SECONDS", 0)
    keyring = Keyring(path := tmp_path / "keys.json")
    assert keyring.identify(None).scopes == ["admin"]
    secret = create_key(path, "only", ["read"]).encode()
    assert keyring.identify(secret).name == "only"
    whole = path.read_text()
    path.write_text(whole[:50])
    assert keyring.identify(secret).name == "only"
    path.write_text(whole)
    revoke_key(path, "only")
    for ring, attempt in ((keyring, secret), (keyring, None), (Keyring(path), None)):
        with pytest.raises(Unauthorised):
            ring.identify(attempt)


def test_with_no_keys_the_service_will_not_listen_beyond_loopback(tmp_path):
    assert "loopback only" in refusal(tickwatch("serve", "--host", "0.0.0.0", cwd=tmp_path))


def test_a_bad_certificate_is_refused(tmp_path, certificates):
    done = tickwatch("serve", "--tls-cert", certificates / "ca.pem", cwd=tmp_path)
    assert "cannot use the certificate" in refusal(done)


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, True),
        ({"Host": "[::1]:8000"}, True),
        ({"Host": "plant.example"}, False),
        ({"Host": "localhost.plant.example"}, False),
        ({"Host": "plant.example@localhost"}, False),
        ({"Origin": "https://plant.example"}, False),
        ({"Origin": "http://127.0.0.1:1"}, False),
        ({"Origin": "null"}, False),
    ],
)
def test_with_no_keys_foreign_hosts_and_origins_are_refused(service, stream, headers, allowed):
    posted = service.http.post(
        f"/v1/streams/{stream}/readings", json=as_body(run(1)), headers=headers
    )
    listed = service.http.get("/v1/streams", headers=headers)
    assert posted.status_code == listed.status_code == (200 if allowed else 403)


@pytest.mark.parametrize(
    ("request_line", "size"),
    [
        ("POST /v1/streams/s/readings", 17 << 20),
        ("PUT /v1/streams/s", 1 << 20),
        ("PUT /v1/models/m", 1 << 30),
    ],
)
def test_a_body_that_is_too_large_is_refused_before_it_is_sent(service, request_line, size):
    with socket.create_connection(("127.0.0.1", service.port), timeout=60) as connection:
        head = f"{request_line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {size}\r\n\r\n"
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (lambda: iter([b" " * (1 << 20)] * 17), 413),
        (lambda: json.dumps({"values": {f"s{n}": 1 for n in range(5000)}}), 413),
        (lambda: '{"values": {"pump_flow": ' + "[" * 1000 + "]" * 1000 + "}}", 422),
        (lambda: json.dumps({"values": {"x" * 100_000: 1}}), 422),
    ],
)
def test_other_limits(service, stream, body, code):
    response = service.http.post(f"/v1/streams/{stream}/readings", content=body())
    assert len(problem(response, code)) < 500
    assert "cannot name a stream" in problem(service.http.get(f"/v1/streams/{'s' * 129}"), 422)


@pytest.mark.parametrize(
    "url",
    ["redis://:1234/hush@host", "redis://:hush@host:port", "redis+sentinel://:hush@host", "hush"],
)
def test_a_bad_redis_address_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="not a Redis address") as refused:
        client_for(url)
    assert "hush" not in str(refused.value)


def test_an_endless_header_is_cut_off(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=60) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nX-Long: ")
        with pytest.raises(ConnectionError):  # noqa: PT012
            for _ in range(64):
                connection.sendall(b"a" * (1 << 20))
    assert service.get("/healthz") == {"status": "ok"}
