"""Servers and load for the speed benchmark. The server has a core; Valkey and wrk share one."""

import contextlib
import json
import os
import re
import resource
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import TypeAlias

import httpx
import numpy as np
import polars as pl
import psutil
import redis

from tickwatch.arrays import F64
from tickwatch_service.store.embedded import embedded_valkey

HERE = Path(__file__).parent
SENSORS = [f"sensor{number}" for number in range(52)]
STREAMS = 200
SERVER_CORE = min(os.sched_getaffinity(0))
OTHER_CORE = max(os.sched_getaffinity(0))
TICKWATCH = [sys.executable, "-m", "tickwatch_service"]

Row: TypeAlias = list[str]


def normal_rows(count: int, seed: int) -> F64:
    """Coupled sensors with no memory, so that rows are normal in any order."""
    couplings = np.random.default_rng(0).normal(size=(8, 52))
    random = np.random.default_rng(seed)
    return (
        50 + random.normal(size=(count, 8)) @ couplings + random.normal(size=(count, 52))
    ).round(4)


def history(count: int) -> pl.DataFrame:
    times = pl.Series(1_700_000_000_000 + 1000 * np.arange(count)).cast(pl.Datetime("ms", "UTC"))
    return pl.DataFrame(normal_rows(count, 1), SENSORS).insert_column(0, times.alias("timestamp"))


def pinned(core: int, *command: object) -> list[str]:
    return ["taskset", "--cpu-list", str(core), *map(str, command)]


@dataclass(frozen=True, kw_only=True)
class Case:
    connections: int
    rows: int = 1
    """In each request."""


@dataclass(frozen=True)
class Load:
    ticks_a_second: float
    median_ms: float
    p99_ms: float
    server_busy: float
    wrk_busy: float
    """Both as shares of a core. wrk is not the limit while its own is low."""


class Server:
    def __init__(self, process: psutil.Process, url: str, redis_url: str, folder: Path) -> None:
        self.process = process
        self.url = url
        self._folder = folder
        self._clock = 0
        self._streams = STREAMS
        self.redis = redis.from_url(redis_url, protocol=2)
        self.http = httpx.Client(base_url=url, trust_env=False, timeout=60)

    def make_streams(self, count: int, ticks: int) -> None:
        """Each is filled with this many ticks, so that it is warm and has its full history."""
        self._streams = count
        stamps = 1_735_689_600_000 - np.arange(ticks, 0, -1)
        table = {
            "sensors": SENSORS,
            "timestamps": stamps.tolist(),
            "rows": normal_rows(ticks, 3).tolist(),
        }
        body = json.dumps(table)
        for stream in range(count):
            self.http.put(f"/v1/streams/s{stream}", json={"model": "plant"}).raise_for_status()
            self.http.post(f"/v1/streams/s{stream}/readings", content=body).raise_for_status()

    def scored_share(self) -> float:
        counts = dict(
            re.findall(r'readings_total{status="(\w+)"} (\S+)', self.http.get("/metrics").text)
        )
        return float(counts["scored"]) / sum(
            float(n) for s, n in counts.items() if s != "warming_up"
        )

    def redis_work(self) -> tuple[float, float]:
        """Ticks scored so far, and the processor time that Valkey has used."""
        scored = re.findall(
            r'readings_total{status="scored"} (\S+)', self.http.get("/metrics").text
        )
        used = self.redis.info("cpu")
        return float(scored[0]), used["used_cpu_sys"] + used["used_cpu_user"]

    def load(self, case: Case, seconds: int) -> Load:
        """Send to each of its streams in turn."""
        rows = case.rows
        pool = normal_rows(5000, 2).tolist()
        lines = [
            json.dumps(dict(zip(SENSORS, row, strict=True)) if rows == 1 else row) for row in pool
        ]
        file = self._folder / "rows.jsonl"
        file.write_text("\n".join(lines))
        options = (
            "-t1",
            f"-c{case.connections}",
            f"-d{seconds}s",
            "--timeout",
            "30s",
            "-s",
            HERE / "load.lua",
        )
        arguments = file, self._streams, rows, self._clock, json.dumps(SENSORS)
        before = self._busy()
        command = pinned(OTHER_CORE, "wrk", *options, self.url, "--", *arguments)
        output = subprocess.check_output(command, text=True)
        server, wrk = (now - then for now, then in zip(self._busy(), before, strict=True))
        requests, micros, median, p99, errors = map(int, output.partition("RESULT")[2].split())
        if errors:
            raise RuntimeError(f"{errors} of {requests} requests failed")
        self._clock += ((requests + 2 * case.connections) // self._streams + 2) * rows
        elapsed = micros / 1e6
        return Load(
            requests * rows / elapsed, median / 1e3, p99 / 1e3, server / elapsed, wrk / elapsed
        )

    def _busy(self) -> tuple[float, float]:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return sum(self.process.cpu_times()[:2]), children.ru_utime + children.ru_stime


def in_turn(servers: Sequence[Server], case: Case, seconds: int, rounds: int = 3) -> list[Load]:
    """The median of each figure over some rounds, so that a slow moment hits every side."""
    loads: dict[Server, list[Load]] = {server: [] for server in servers}
    for _ in range(rounds):
        for server in servers:
            loads[server].append(server.load(case, seconds))
    return [_median(loads[server]) for server in servers]


def _median(loads: Sequence[Load]) -> Load:
    by_figure = zip(*map(astuple, loads), strict=True)
    return Load(*map(statistics.median, by_figure))


def compared(case: str, figure: str, ours: float, theirs: float) -> Row:
    shown = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (ours, theirs))
    return [case, figure, *shown, f"{ours / theirs:.2f}"]


@contextlib.contextmanager
def serving(
    design: str,
    bundle: Path,
    device: str,
    folder: Path,
    environment: Mapping[str, str] | None = None,
) -> Iterator[Server]:
    """Both designs get a new Valkey that syncs every write to disk."""
    os.sched_setaffinity(0, {OTHER_CORE})  # Valkey inherits it
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with embedded_valkey(folder) as redis_url:
        if design == "textbook":
            command = [sys.executable, HERE / "textbook.py", bundle, redis_url, port, device]
        else:
            options = "--redis-url", redis_url, "--port", port, "--device", device, "--no-worker"
            command = [*TICKWATCH, "serve", *options, bundle]
        command = pinned(SERVER_CORE, *command)
        with psutil.Popen(command, stdout=subprocess.DEVNULL, env=environment) as process:
            try:
                server = Server(process, f"http://127.0.0.1:{port}", redis_url, folder)
                while not _answers(server):
                    time.sleep(0.1)
                yield server
            finally:
                process.terminate()


def _answers(server: Server) -> bool:
    if server.process.status() == psutil.STATUS_ZOMBIE:
        raise RuntimeError("the server did not start")
    try:
        return server.http.get("/openapi.json").is_success
    except httpx.TransportError:
        return False
