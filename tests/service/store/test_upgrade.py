"""What the service makes of the data that release 1 stored."""

import base64
import json
from pathlib import Path

import numpy as np
import polars as pl

from plants import altered, stamped
from processes import Service, eventually
from receivers import Receiver, serving
from tickwatch_service.store import keys

RELEASE_1 = Path(__file__).parents[2] / "formats/1"


def load(valkey):
    for line in (RELEASE_1 / "redis.jsonl").read_text().splitlines():
        valkey.client.execute_command(*map(base64.b64decode, json.loads(line)))


def test_it_is_marked_as_format_2_and_served_with_the_new_fields(valkey, tmp_path):
    load(valkey)
    assert valkey.client.get(keys.FORMAT) == b"1"
    with (
        Receiver() as receiver,
        serving(
            tmp_path,
            RELEASE_1 / "pump.tw",
            {"hook": receiver.webhook("")},
            "--redis-url",
            valkey.url,
        ) as service,
    ):
        assert valkey.client.get(keys.FORMAT) == b"2"
        still_open, confirmed = service.events("pump-1")
        with service.subscribe("0") as (alerts, _):
            logged = next(alerts)[1]["data"]
        [given_up] = service.get("/v1/destinations/hook/undelivered")["undelivered"]
        service.act("destinations/hook/resend")
        resent = eventually(lambda: receiver.taken(""))[0]["data"]
        for event in (still_open, confirmed, logged, given_up["alert"]["data"], resent):
            assert (event["standing"], event["drift"]) == (False, None)
            assert event["headline"].startswith("Anomaly on pump-1: ")

        job = service.get(f"/v1/jobs/{confirmed['feedback']['job']}")
        assert (job["losses"], job["next_step"], job["overridable"]) == ([], None, False)
        assert job["feedback"]["override"] is False


def test_a_shelved_anomaly_stays_on_its_shelf(valkey):
    load(valkey)
    handling = json.loads(valkey.client.hget(keys.stream("pump-1"), "handling"))
    handling["shelves"]["anomaly"]["until"] = "2200-01-01T00:00:00Z"
    valkey.client.hset(keys.stream("pump-1"), "handling", json.dumps(handling))
    frame = pl.read_csv(RELEASE_1 / "run.csv", try_parse_dates=True)
    with Service("--redis-url", valkey.url, "--no-worker") as service:
        service.send("pump-1", frame[130:140], 5)
        assert service.events("pump-1")[0]["alarm_state"] == "shelved"


def test_a_stream_is_warned_of_its_long_alarm_and_retraining_opts_it_in(valkey):
    load(valkey)
    random = np.random.default_rng(0)
    values = random.normal(size=(1500, 1)) + random.normal(0, 0.1, (1500, 2))
    days_later = stamped(values, ["flow", "pressure"], 200_000 + np.arange(1500))
    with Service("--redis-url", valkey.url) as service:
        service.send("pump-1", altered(days_later[:30], "flow", 0, None, lambda flow: flow + 8))
        stream = service.get("/v1/streams/pump-1")
        assert stream["reference"] == "trained"
        assert any('set `reference` to "both"' in warning for warning in stream["warnings"])

        service.send("pump-1", days_later[30:])
        path = f"/v1/jobs/{service.act('streams/pump-1/retrain')['job']}"
        job = eventually(lambda: (job := service.get(path))["reason"] and job)
        assert job["state"] == "promoted", job["reason"]
        assert service.get("/v1/streams/pump-1")["reference"] == "both"
