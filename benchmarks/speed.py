"""Tickwatch against its baselines, on one machine. docs/benchmarks/speed.md has the method.

python benchmarks/speed.py [http] [streams] [offline] [training] [--device cuda] [--seconds N]
python benchmarks/speed.py --against REVISION
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import revisions
from rig import (
    SENSORS,
    SERVER_CORE,
    STREAMS,
    TICKWATCH,
    Case,
    Row,
    compared,
    history,
    in_turn,
    serving,
)
from tabulation import print_table

from tickwatch import Detector
from tickwatch_training import train

MANY_STREAMS = 10_000
MILLION = 1_000_000
RIVER_ROWS = 50_000


class Bench:
    def __init__(self, folder: Path, device: str, seconds: int) -> None:
        self.folder = folder
        self.device = device
        self.seconds = seconds
        self.bundle = folder / "plant.tw"
        train(history(5000)).save(self.bundle)

    def http(self) -> Iterator[Row]:
        with (
            serving("textbook", self.bundle, self.device, self.folder / "a") as textbook,
            serving("tickwatch", self.bundle, self.device, self.folder / "b") as ours,
        ):
            ours.make_streams(STREAMS, 20)
            while textbook.redis.llen(f"textbook:s{STREAMS - 1}") < 16:
                textbook.load(Case(connections=64), seconds=1)
            usual, busy = in_turn([textbook, ours], Case(connections=64), self.seconds)
            usual_alone, alone = in_turn([textbook, ours], Case(connections=1), self.seconds)
            [tables] = in_turn([ours], Case(connections=4, rows=500), self.seconds)
            assert ours.scored_share() == 1, "some readings were late or repeated"
        case = "One reading a request, 64 connections"
        yield compared(case, "ticks a second", busy.ticks_a_second, usual.ticks_a_second)
        yield compared("", "p99, ms", busy.p99_ms, usual.p99_ms)
        yield [
            "",
            "share of a core: server, wrk",
            *(f"{x.server_busy:.2f}, {x.wrk_busy:.2f}" for x in (busy, usual)),
            "",
        ]
        yield compared(
            "One reading a request, one connection",
            "median, ms",
            alone.median_ms,
            usual_alone.median_ms,
        )
        yield compared(
            "500 rows a request", "ticks a second", tables.ticks_a_second, usual.ticks_a_second
        )

    def streams(self) -> Iterator[Row]:
        with (
            serving("tickwatch", self.bundle, self.device, self.folder / "c") as few,
            serving("tickwatch", self.bundle, self.device, self.folder / "d") as many,
        ):
            few.make_streams(STREAMS, 20)
            many.make_streams(MANY_STREAMS, 220)
            many.load(Case(connections=64), seconds=10)  # until Redis has room for each to grow
            before = many.redis_work()
            base, wide = in_turn([few, many], Case(connections=64), self.seconds)
            ticks, seconds = (
                now - then for now, then in zip(many.redis_work(), before, strict=True)
            )
            resident = many.process.memory_info().rss
            stored = many.redis.info()["used_memory"]
        yield compared(
            "10,000 streams, against 200",
            "ticks a second",
            wide.ticks_a_second,
            base.ticks_a_second,
        )
        yield ["", "worker, MB", f"{resident / 1e6:.0f}", "", ""]
        yield [
            "",
            "Redis for a stream, KB",
            f"{stored / MANY_STREAMS / 1e3:.0f}",
            "",
            "",
        ]
        yield ["", "ticks for a second of Redis's core", f"{ticks / seconds:,.0f}", "", ""]

    def offline(self) -> Iterator[Row]:
        from river import anomaly, preprocessing

        os.sched_setaffinity(0, {SERVER_CORE})
        table = history(MILLION)
        detector = Detector(self.bundle, device=self.device)
        started = time.perf_counter()
        detector.detect(table)
        ours = MILLION / (time.perf_counter() - started)

        trees = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
        rows = table.select(SENSORS).head(RIVER_ROWS).to_dicts()
        started = time.perf_counter()
        for row in rows:
            trees.score_one(row)
            trees.learn_one(row)
        theirs = RIVER_ROWS / (time.perf_counter() - started)
        yield compared(
            "`Detector.detect` on a million rows, against River", "rows a second", ours, theirs
        )

    def training(self) -> Iterator[Row]:
        small_seconds, _ = self._train(MILLION // 10)
        seconds, peak = self._train(MILLION)
        yield compared(
            "Training on a million rows, against 100,000", "seconds", seconds, small_seconds
        )
        yield ["", "peak memory, MB", f"{peak / 1e6:,.0f}", "", ""]

    def _train(self, rows: int) -> tuple[float, int]:
        """The whole command, from a CSV file."""
        file = self.folder / "history.csv"
        history(rows).write_csv(file)
        command = [*TICKWATCH, "train", file, "-o", self.folder / "trained.tw"]
        # By way of a small process, since a child's peak starts at its parent's.
        script = "import resource, subprocess, sys; subprocess.check_call(sys.argv[1:]); "
        script += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        started = time.perf_counter()
        output = subprocess.check_output([TICKWATCH[0], "-c", script, *command], text=True)
        return time.perf_counter() - started, int(output.split()[-1]) * 1024


def main() -> None:
    parts = ["training", "http", "streams", "offline"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--seconds", type=int, default=5, help="for each round of load")
    parser.add_argument(
        "--against", metavar="REVISION", help="compare with this git revision, not the baselines"
    )
    options = parser.parse_args()
    if options.against and options.parts:
        parser.error("--against has cases of its own; name no parts")
    if set(options.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if not (shutil.which("wrk") and shutil.which("taskset")):
        parser.error("this needs Linux with wrk and taskset: apt-get install wrk util-linux")
    # Beside the project: a temporary folder may be in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=".") as folder:
        bench = Bench(Path(folder).resolve(), options.device, options.seconds)
        rows: list[Row] = []
        if options.against:
            rows += revisions.compare(options.against, bench.folder, bench.device, bench.seconds)
        else:
            for part in parts:
                if not options.parts or part in options.parts:
                    rows += getattr(bench, part)()
    print_table([["case", "figure", "Tickwatch", options.against or "baseline", "ratio"], *rows])


if __name__ == "__main__":
    main()
