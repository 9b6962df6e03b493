"""Tickwatch against its baselines, in turn on one machine. docs/speed.md has the method.

python benchmarks/speed.py [http] [streams] [offline] [training] [--device cuda] [--seconds N]
"""

import argparse
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path
from typing import TypeAlias

from rig import SENSORS, SERVER_CORE, TICKWATCH, Load, Server, history, serving
from tabulation import print_table

from tickwatch import Detector
from tickwatch_training import train

Row: TypeAlias = list[str]
STREAMS, MANY_STREAMS = 200, 10_000
ROUNDS = 3
MILLION, RIVER_ROWS = 1_000_000, 50_000


class Bench:
    def __init__(self, folder: Path, device: str, seconds: int) -> None:
        self.folder, self.device, self.seconds = folder, device, seconds
        self.bundle = folder / "plant.tw"
        train(history(5000)).save(self.bundle)

    def http(self) -> Iterator[Row]:
        with (
            serving("textbook", self.bundle, self.device, self.folder / "a") as textbook,
            serving("tickwatch", self.bundle, self.device, self.folder / "b") as ours,
        ):
            ours.make_streams(STREAMS, 20)
            while textbook.redis.llen(f"textbook:s{STREAMS - 1}") < 16:
                textbook.load(64, STREAMS, 1, 1)
            usual, busy = self._in_turn((textbook, 64, STREAMS, 1), (ours, 64, STREAMS, 1))
            usual_alone, alone = self._in_turn((textbook, 1, STREAMS, 1), (ours, 1, STREAMS, 1))
            [tables] = self._in_turn((ours, 4, STREAMS, 500))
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
            many.load(64, MANY_STREAMS, 1, 10)  # until Redis has made room for each to grow
            before = many.redis_work()
            base, wide = self._in_turn((few, 64, STREAMS, 1), (many, 64, MANY_STREAMS, 1))
            ticks, seconds = (
                now - then for now, then in zip(many.redis_work(), before, strict=True)
            )
            resident, stored = many.process.memory_info().rss, many.redis.info()["used_memory"]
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
        table, detector = history(MILLION), Detector(self.bundle, device=self.device)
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
        (small_seconds, _), (seconds, peak) = (
            self._train(rows) for rows in (MILLION // 10, MILLION)
        )
        yield compared(
            "Training on a million rows, against 100,000", "seconds", seconds, small_seconds
        )
        yield ["", "peak memory, MB", f"{peak / 1e6:,.0f}", "", ""]

    def _train(self, rows: int) -> tuple[float, int]:
        """The whole command, from a CSV file."""
        history(rows).write_csv(file := self.folder / "history.csv")
        command = [*TICKWATCH, "train", file, "-o", self.folder / "trained.tw"]
        # By way of a small process, since a child's peak starts at its parent's.
        script = "import resource, subprocess, sys; subprocess.check_call(sys.argv[1:]); "
        script += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        started = time.perf_counter()
        output = subprocess.check_output([TICKWATCH[0], "-c", script, *command], text=True)
        return time.perf_counter() - started, int(output.split()[-1]) * 1024

    def _in_turn(self, *cases: tuple[Server, int, int, int]) -> list[Load]:
        """The median of each figure over some rounds, so that a slow moment hits both sides."""
        rounds = [
            [server.load(*case, self.seconds) for server, *case in cases] for _ in range(ROUNDS)
        ]
        by_case = (map(astuple, loads) for loads in zip(*rounds, strict=True))
        return [Load(*map(statistics.median, zip(*loads, strict=True))) for loads in by_case]


def compared(case: str, figure: str, ours: float, theirs: float) -> Row:
    shown = (f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (ours, theirs))
    return [case, figure, *shown, f"{ours / theirs:.2f}"]


def main() -> None:
    parts = ["training", "http", "streams", "offline"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--seconds", type=int, default=5, help="for each round of load")
    options = parser.parse_args()
    if set(options.parts) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    if not (shutil.which("wrk") and shutil.which("taskset")):
        parser.error("this needs Linux with wrk and taskset: apt-get install wrk util-linux")
    # Beside the project: a temporary folder may be in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=".") as folder:
        bench = Bench(Path(folder).resolve(), options.device, options.seconds)
        rows = [
            row
            for part in parts
            if part in (options.parts or parts)
            for row in getattr(bench, part)()
        ]
    print_table([["case", "figure", "Tickwatch", "baseline", "ratio"], *rows])


if __name__ == "__main__":
    main()
