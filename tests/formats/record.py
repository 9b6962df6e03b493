"""Write the fixture of the current formats into a folder: `python tests/formats/record.py FOLDER`.

A folder of a released format is never written again. A new format gets a new folder.
"""

import base64
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

sys.path.insert(0, str(Path(__file__).parents[1]))

from formats.released import is_released
from plants import altered, shifted, stamped
from processes import Valkey, eventually
from pump import NAMES, pump
from receivers import Receiver, change, serving, standing
from tickwatch import AlarmSettings, Detector, PrepareSettings
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.windows import Ticks
from tickwatch_training import NetworkSettings, train

STORED_ROWS = 130


def text(raw):
    return base64.b64encode(raw).decode()


def commands(client):
    """The data as commands, since the format of DUMP belongs to the server's release."""
    for key in sorted(client.scan_iter()):
        match client.type(key):
            case b"string":
                yield [b"SET", key, client.get(key)]
            case b"hash":
                yield from ([b"HSET", key, *item] for item in client.hgetall(key).items())
            case b"list":
                yield [b"RPUSH", key, *client.lrange(key, 0, -1)]
            case b"zset":
                for member, rank in client.zrange(key, 0, -1, withscores=True):
                    yield [b"ZADD", key, repr(rank).encode(), member]
            case b"stream":
                for id, fields in client.xrange(key):
                    yield [b"XADD", key, id, *(part for item in fields.items() for part in item)]
            case other:
                raise AssertionError(other)


def record_lasting(folder):
    """A stream's state with a drift, a standing anomaly and a newer one, and what follows it."""
    bundle = train(pump(1000, seed=0), alarms=AlarmSettings(standing=600 * 200))
    frame = shifted(pump(4100), 0, None, np.linspace(0, 12, 4100), "bearing_temp")
    frame = shifted(shifted(frame, 3300, 3850, 0.4, "pressure"), 3650, 3750, 8, "winding_temp")
    frame = frame.with_columns(pl.exclude("timestamp").round(3))
    pipeline = Pipeline(bundle)
    before = pipeline.run(*times_and_values(frame[:3700]))
    after = pipeline.step(before.states, Ticks.of(*times_and_values(frame[3700:])))
    bundle.save(folder / "lasting.tw")
    (folder / "lasting.state").write_bytes(before.states[0])
    results = {name: getattr(after.results, name) for name in ("score", "alarm", "event")}
    frame[3700:].with_columns(**results).write_csv(folder / "lasting.csv", float_precision=6)


def times_and_values(frame):
    values = np.ascontiguousarray(frame.select(NAMES).to_numpy())
    return frame["timestamp"].dt.epoch("us").to_numpy().copy(), values


def record(folder):
    if is_released(folder):
        sys.exit(f"{folder} is released, and never changes; name the folder of a new format")
    record_lasting(folder)
    random = np.random.default_rng(0)
    values = random.normal(size=(400, 1)) + random.normal(0, 0.1, (400, 2))
    history = stamped(values[:200].round(3), ["flow", "pressure"])
    bundle = train(history, alarms=AlarmSettings(merge=10))  # so that its two faults stay apart
    frame = stamped(values[200:].round(3), ["flow", "pressure"])
    for first, end in ((20, 30), (120, 150)):
        frame = altered(frame, "flow", first, end, lambda flow: (flow + 8).round(3))
    bundle.save(folder / "pump.tw")
    frame.write_csv(folder / "run.csv")
    network = train(
        history,
        model="multiview+seq2seq",
        network=NetworkSettings(window=4, hidden=4, epochs=1),
        prepare={
            "flow": PrepareSettings(scale="quantile"),
            "pressure": PrepareSettings(difference=True),
        },
    )
    network.save(folder / "network.tw")
    Detector(network).detect(frame).write_csv(folder / "network.csv", float_precision=6)
    Detector(bundle).detect(frame).write_csv(folder / "results.csv", float_precision=6)
    with (
        tempfile.TemporaryDirectory() as scratch,
        Valkey(scratch) as valkey,
        Receiver() as receiver,
        serving(
            Path(scratch),
            folder / "pump.tw",
            {"hook": receiver.webhook("")},
            "--redis-url",
            valkey.url,
        ) as service,
    ):
        receiver.answer = lambda _, alert: 422 if change(alert) == "closed" else 204
        service.make("pump-1", "pump")
        service.send("pump-1", frame[:STORED_ROWS])
        event = service.events("pump-1")[-1]["id"]
        service.call("POST", f"/v1/events/{event}/feedback", json={"verdict": "confirmed"})
        service.act("streams/pump-1/ack")
        service.act(f"events/{event}/shelve", seconds=1e5, reason="known", author="operator")
        eventually(lambda: standing(service, "hook")["lag_seconds"] == 0)
        lines = [json.dumps(list(map(text, command))) for command in commands(valkey.client)]
    (folder / "redis.jsonl").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
