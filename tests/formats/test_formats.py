"""What users stored in any format so far still opens, whole."""

import base64
import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from formats.record import record, times_and_values
from formats.released import CHECKSUMS, differences
from plants import assert_same_results, shifted, stamped
from processes import refusal, tickwatch
from receivers import Receiver, serving, standing
from tickwatch import AlarmSettings, Bundle, Detector
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import Ticks
from tickwatch_service.access import Keyring
from tickwatch_service.settings import serve_settings, train_settings
from tickwatch_service.store import keys

FOLDERS = sorted(Path(__file__).parent.glob("[0-9]*"))
each_format = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


@pytest.mark.parametrize("name", CHECKSUMS)
def test_a_released_folder_is_as_it_was_released(name):
    assert differences(Path(__file__).parent / name) == []


def test_a_changed_an_added_and_a_removed_file_are_each_named(tmp_path):
    folder = shutil.copytree(FOLDERS[0], tmp_path / "1")
    (folder / "run.csv").write_bytes((folder / "run.csv").read_bytes().replace(b"\n", b"\r\n"))
    (folder / "more").mkdir()
    (folder / "more" / "new.tw").touch()
    (folder / "keys.json").unlink()
    assert differences(folder) == [
        "keys.json was removed",
        "more/new.tw was added",
        "run.csv was changed",
    ]


@pytest.mark.parametrize("spelling", ["1", "1/more", "2/../1"])
def test_the_recorder_refuses_a_released_folder(spelling, tmp_path, monkeypatch):
    monkeypatch.setattr("formats.released.HOME", tmp_path)  # so that a failure spoils nothing
    (tmp_path / "1").mkdir()
    with pytest.raises(SystemExit, match="is released"):
        record(tmp_path / spelling)
    assert list((tmp_path / "1").iterdir()) == []


@each_format
def test_a_stored_bundle_gives_its_stored_results(folder):
    got = Detector(folder / "pump.tw").detect(folder / "run.csv")
    assert_same_results(got, pl.read_csv(folder / "results.csv"))
    detector = Detector(folder / "network.tw")
    assert_same_results(detector.detect(folder / "run.csv"), pl.read_csv(folder / "network.csv"))
    assert detector.explain(detector.events[0], folder / "run.csv").sentence.startswith("flow")


def test_a_bundle_of_format_1_keeps_its_alarms_through_a_save_until_its_user_opts_in(tmp_path):
    Bundle.load(FOLDERS[0] / "pump.tw").save(tmp_path / "pump.tw")
    random = np.random.default_rng(1)
    values = random.normal(size=(600, 1)) + random.normal(0, 0.1, (600, 2))
    frame = shifted(stamped(values, ["flow", "pressure"]), 100, None, 8, "flow")

    def stands(**settings):
        detector = Detector(tmp_path / "pump.tw", alarms=AlarmSettings(standing=100, **settings))
        detector.detect(frame)
        return detector.events[0].standing

    assert not stands()
    assert stands(reference="both")


@pytest.mark.parametrize("folder", FOLDERS[1:], ids=lambda folder: folder.name)
def test_a_stored_state_carries_on_with_a_drift_a_standing_anomaly_and_a_newer_one(folder):
    frame = pl.read_csv(folder / "lasting.csv", try_parse_dates=True)
    pipeline = Pipeline(Bundle.load(folder / "lasting.tw"))
    state = (folder / "lasting.state").read_bytes()
    step = pipeline.step([state], Ticks.of(*times_and_values(frame)))
    np.testing.assert_allclose(step.results.score, frame["score"], atol=1e-4)
    assert step.results.event.tolist() == frame["event"].to_list()
    last = {change.event.sensors[0].name: change.event for change in step.changes[0]}
    assert [(name, event.state, event.standing) for name, event in last.items()] == [
        ("winding_temp", "closed", False),
        ("pressure", "closed", True),
        ("bearing_temp", "open", False),
    ]
    assert last["bearing_temp"].drift.trends[0].change == pytest.approx(12, abs=1)


@each_format
def test_stored_redis_data_carries_on_in_the_middle_of_an_event(folder, valkey, tmp_path):
    for line in (folder / "redis.jsonl").read_text().splitlines():
        valkey.client.execute_command(*map(base64.b64decode, json.loads(line)))
    frame = pl.read_csv(folder / "run.csv", try_parse_dates=True)
    with (
        Receiver() as receiver,
        serving(
            tmp_path, folder / "pump.tw", {"hook": receiver.webhook("")}, "--redis-url", valkey.url
        ) as service,
    ):
        assert service.get("/v1/streams/pump-1/actions")["actions"][-1]["action"] == "confirmed"
        assert standing(service, "hook")["undelivered"] == 1
        stream = service.get("/v1/streams/pump-1")
        got = service.send("pump-1", frame[stream["ticks"] :])
        assert_same_results(got, pl.read_csv(folder / "results.csv")[stream["ticks"] :])
        assert got[0]["event_id"] == stream["open_event"]["id"]
        assert [event["state"] for event in service.events("pump-1")] == ["closed", "closed"]
        explained = service.get(f"/v1/events/{stream['confirmed'][0]}/explanation")
        assert explained["sentence"].startswith("flow was 7.72")
        violations = {each["name"]: each["value"] for each in explained["rankings"]["violations"]}
        assert violations["flow"] == 12, "ten faulty ticks, and two forecast from them"
        assert all(event["acknowledged"] for event in service.events("pump-1"))
        assert service.events("pump-1")[-1]["feedback"]["event"] == stream["confirmed"][0]
        with service.subscribe("0") as (alerts, _):
            assert next(alerts)[1]["subject"] == service.events("pump-1")[-1]["id"]


@each_format
def test_a_stored_configuration_is_read(folder):
    assert serve_settings(folder / "tickwatch.toml", {}).port == 8123
    assert len(serve_settings(folder / "tickwatch.toml", {}).destinations) == 4
    assert train_settings(folder / "tickwatch.toml").alarms.on_delay == 4


@each_format
def test_a_stored_key_still_opens(folder):
    key = Keyring(folder / "keys.json").identify(b"an example")
    assert (key.name, key.scopes, key.prefix) == ("line-1", ["ingest"], "pump-")


def test_data_from_a_later_release_is_refused_and_left_alone(valkey):
    valkey.client.set(keys.FORMAT, 99)
    assert "format 99" in refusal(tickwatch("serve", "--port", 0, "--redis-url", valkey.url))
    assert valkey.client.get(keys.FORMAT) == b"99"
