"""The main job on public data, as a user would do it."""

import json
import signal
import subprocess

import polars as pl
import pytest

from plants import as_body, assert_same_results
from processes import COMMAND, Service, environment, eventually, tickwatch
from tickwatch import Detector
from tickwatch.tables import ReadOptions, as_table
from tickwatch_training import train


def succeed(*arguments):
    done = tickwatch(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def opened_until(feed, last_stream):
    """The events that a subscriber sees open, up to the first one on `last_stream`."""
    events = []
    for line in feed.stdout:
        if not line.startswith("data:"):
            continue
        alert = json.loads(line.removeprefix("data:"))
        if alert["type"].endswith("opened"):
            if alert["data"]["stream"] == last_stream:
                return events
            events.append(alert["data"])
    raise AssertionError("the feed ended")


def outlines(service, stream):
    """The start, the end and the first suspect of each event."""
    return [
        (event["started_at"], event["ended_at"], event["sensors"][0]["name"])
        for event in service.events(stream)
    ]


def check_against_detect(service, bundle, data, tmp_path):
    """Kill the service halfway through a run. Its results must still be those of `detect`."""
    succeed("detect", bundle, data, "-o", tmp_path / "result.csv")
    frame = pl.read_csv(data, try_parse_dates=True, infer_schema_length=None)
    service.make("killed", bundle.stem)
    got = service.send("killed", frame[: len(frame) // 2], 25)
    service.stop(signal.SIGKILL)
    service.start()
    got += service.post("killed", as_body(frame[len(frame) // 2 :]))
    assert_same_results(got, pl.read_csv(tmp_path / "result.csv", infer_schema_length=None))
    return got


@pytest.mark.parametrize("kind", ["multiview", "lstm"])
def test_tennessee_eastman(public_data, tmp_path, kind):
    plant = public_data / "tep/plant"
    bundle = tmp_path / "tep.tw"
    succeed("train", plant / "train.csv", "-o", bundle, "--model", kind)
    with Service("--no-worker", "--data-dir", tmp_path / "data", bundle) as service:
        curl = ["curl", "-sN", "--noproxy", "*", "--max-time", "120", f"{service.url}/v1/alerts"]
        with subprocess.Popen(curl, stdout=subprocess.PIPE, text=True) as feed:
            feed.stdout.readline()
            for run, stream in (("fault04", "faulty"), ("normal", "normal"), ("fault01", "last")):
                succeed("replay", plant / f"{run}.csv", "--stream", stream, "--url", service.url)
            [event] = opened_until(feed, "last")
            feed.terminate()
        row = pl.read_csv(plant / "fault04.csv", columns=[0])["timestamp"].index_of(
            event["started_at"]
        )
        assert event["stream"] == "faulty"
        assert 160 <= row <= 170
        assert "XMV10" in [sensor["name"] for sensor in event["sensors"][:3]]
        check_against_detect(service, bundle, plant / "fault04.csv", tmp_path)


def test_a_skab_pump_with_replay_riding_out_a_kill(public_data, tmp_path):
    plant = public_data / "skab/valve1-13"
    bundle = tmp_path / "pump.tw"
    succeed("train", plant / "train.csv", "-o", bundle)
    with Service("--no-worker", "--data-dir", tmp_path / "data", bundle) as service:
        service.make("pump", "pump")
        options = "--stream", "pump", "--url", service.url, "--speed", "200"
        command = [*COMMAND, "replay", plant / "test.csv", *options]
        with subprocess.Popen(command, env=environment(), stdout=subprocess.DEVNULL) as replay:
            eventually(lambda: service.get("/v1/streams/pump")["ticks"] > 50)
            results = check_against_detect(service, bundle, plant / "test.csv", tmp_path)
        assert replay.returncode == 0
        assert service.get("/v1/streams/pump")["ticks"] == len(results)
        sent = outlines(service, "killed")
        assert outlines(service, "pump") == sent
        assert "Volume Flow RateRMS" in [event[2] for event in sent]
        assert all(result["alarm"] for result in results[250:450])


def test_every_real_export_trains_and_detects(public_data):
    files = [path for path in (public_data.parent / "exports").glob("*") if path.suffix != ".md"]
    if not files:
        pytest.skip("there is no folder of exports beside the data")
    for path in files:
        table = as_table(path, ReadOptions(missing=["-200"]))
        bundle = train(table)
        assert not {"anomaly", "ATT_FLAG", "RECORD"} & set(bundle.manifest.names)
        assert (Detector(bundle).detect(path)["status"] == "scored").mean() > 0.85, path.name
