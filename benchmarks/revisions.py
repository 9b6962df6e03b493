"""This checkout against an earlier revision, in turns, with the same installed packages."""

import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeAlias

from rig import HERE, SERVER_CORE, STREAMS, Case, Row, compared, history, in_turn, pinned, serving

Environment: TypeAlias = dict[str, str]

PACKAGES = ("models", "training", "service")
ROUNDS = 7
ROWS = 100_000

# Each prints its seconds. They use only the public interface, which every release has.
TIMED = """
import sys, time, polars
from tickwatch import Detector
from tickwatch_training import train
table = polars.read_parquet(sys.argv[1])
bundle = train(table.head(2000))
Detector(bundle).detect(table.head(100))
started = time.perf_counter()
{}
print(time.perf_counter() - started)
"""
DETECT = TIMED.format("Detector(bundle).detect(table)")
TRAIN = TIMED.format("train(table)")


def compare(revision: str, folder: Path, device: str, seconds: int) -> Iterator[Row]:
    ours = _running(HERE.parent.resolve())
    theirs = _running(_check_out(revision, folder / "earlier"))
    table = folder / "history.parquet"
    history(ROWS).write_parquet(table)

    # The earlier revision trains the bundle, since only a later one is sure to open the other's.
    bundle = folder / "plant.tw"
    command = [sys.executable, "-m", "tickwatch_service", "train", table, "-o", bundle]
    subprocess.run(command, env=theirs, check=True, stdout=subprocess.DEVNULL)

    with (
        serving("tickwatch", bundle, device, folder / "a", ours) as new,
        serving("tickwatch", bundle, device, folder / "b", theirs) as old,
    ):
        servers = [new, old]
        for server in servers:
            server.make_streams(STREAMS, 220)
        busy = in_turn(servers, Case(connections=64), seconds, ROUNDS)
        alone = in_turn(servers, Case(connections=1), seconds, ROUNDS)
        tables = in_turn(servers, Case(connections=4, rows=500), seconds, ROUNDS)
        assert new.scored_share() == old.scored_share() == 1, "some readings were late or repeated"
    yield compared(
        "One reading a request, 64 connections",
        "ticks a second",
        *(load.ticks_a_second for load in busy),
    )
    yield compared("", "p99, ms", *(load.p99_ms for load in busy))
    yield compared(
        "One reading a request, one connection", "median, ms", *(load.median_ms for load in alone)
    )
    yield compared(
        "500 rows a request", "ticks a second", *(load.ticks_a_second for load in tables)
    )

    for case, program in (("`Detector.detect`", DETECT), ("`train`", TRAIN)):
        measure = _timer(program, table)
        rounds = [(measure(ours), measure(theirs)) for _ in range(ROUNDS)]
        medians = map(statistics.median, zip(*rounds, strict=True))
        yield compared(f"{case} on {ROWS:,} rows", "seconds", *medians)


def _check_out(revision: str, folder: Path) -> Path:
    archive = subprocess.run(
        ["git", "archive", "--end-of-options", revision, *PACKAGES],
        cwd=HERE.parent,
        capture_output=True,
    )
    if archive.returncode:
        sys.exit(f"cannot check out {revision}: {archive.stderr.decode().strip()}")
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def _running(checkout: Path) -> Environment:
    """The environment in which Python imports Tickwatch from this checkout."""
    path = os.pathsep.join(str(checkout / package) for package in PACKAGES)
    return {**os.environ, "PYTHONPATH": path, "ORT_DISABLE_TELEMETRY": "1"}


def _timer(program: str, table: Path) -> Callable[[Environment], float]:
    def seconds(environment: Environment) -> float:
        command = pinned(SERVER_CORE, sys.executable, "-c", program, table)
        return float(subprocess.check_output(command, env=environment))

    return seconds
