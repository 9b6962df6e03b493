"""Tickwatch and its baselines on labelled public data. docs/benchmarks/accuracy.md has the method.

python benchmarks/accuracy.py DATA [SET...] [--no-peers] [--no-operator] [--seed N]
"""

import argparse
import multiprocessing
import os
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import polars as pl
from control_room import operate
from tabulation import print_table

from tickwatch import Bundle
from tickwatch.tables import as_table
from tickwatch_training import Run, read_runs, train
from tickwatch_training.evaluation import Tally, detect_each, figures, tally
from tickwatch_training.evaluation.events import count_events, openings
from tickwatch_training.evaluation.labels import spans

CONTEXT = "cmd"
"""The spacecraft's commands."""
OURS = "Tickwatch"
OPERATED = ("smd", "msl")
OPERATORS = {"dismisses": False, "dismisses and confirms": True}

MAIN_COLUMNS = ("told", "told_f1", "calls/1k", "far", "repeats", "delay")
ALARM_COLUMNS = ("found", "false/1k", "per_fault", "event_f1")
ROW_COLUMNS = ("recall", "f1", "fc1", "auc_pr", "roc_auc", "s")
SUSPECT_COLUMNS = ("top1", "top3")
DECIMALS = {"delay": 0, "calls/1k": 2, "false/1k": 2, "repeats": 1, "per_fault": 1}


@dataclass
class Measured:
    """On one plant."""

    tallies: dict[str, Tally]
    """By detector."""
    unclosed: list[int]
    """For each run that ends normal: for how many rows Tickwatch has by then been in alarm."""
    feedback: dict[str, Counter[str]] = field(default_factory=dict)
    """By operator."""


def measure(options: argparse.Namespace, plant: Path) -> Measured:
    history = as_table(plant / "train.csv")
    runs = read_runs([plant])
    sensors = [name for name in history.names if not name.startswith(CONTEXT)]
    context = [f"{CONTEXT}*"] if sensors != history.names else []
    bundle = train(history, context=context, model=options.model, seed=options.seed)
    results = {OURS: detect_each(bundle, runs)}
    if options.peers:
        import peers  # needs the extra `bench`

        values = [run.table.select(sensors) for run in runs]
        for peer in peers.PEERS:
            results[peer] = peers.detect(peer, sensors, history.select(sensors), values)
    if options.results:
        for detector, own in results.items():
            save(runs, own, options.results / detector / plant.parent.name / plant.name)

    measured = Measured(
        tallies={detector: tally(runs, own) for detector, own in results.items()},
        unclosed=unclosed_alarms(runs, results[OURS]),
    )
    if options.operator and plant.parent.name in OPERATED:
        for operator, confirms in OPERATORS.items():
            count = Counter[str]()
            for run, before in zip(runs, results[OURS], strict=True):
                count += with_operator(bundle, run, before, confirms=confirms)
            measured.feedback[operator] = count
    return measured


def save(runs: Sequence[Run], results: Sequence[pl.DataFrame], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for run, result in zip(runs, results, strict=True):
        # The pattern matches nothing for a peer, which does not number its events.
        columns = result.select("score", pl.col("alarm").cast(int), "sensors", pl.col("^event$"))
        columns.write_csv(folder / run.table.files[0])


def unclosed_alarms(runs: Sequence[Run], results: Sequence[pl.DataFrame]) -> list[int]:
    lengths = []
    for run, result in zip(runs, results, strict=True):
        alarm = result["alarm"].to_numpy()
        if run.truth(len(alarm))[-1]:
            continue
        if alarm[-1]:
            first, end = spans(alarm)[-1]
            lengths.append(end - first)
        else:
            lengths.append(0)
    return lengths


def with_operator(
    bundle: Bundle, run: Run, results: pl.DataFrame, *, confirms: bool
) -> Counter[str]:
    """`results` are those with no operator."""
    operated, count = operate(bundle, run, confirms=confirms)
    before = openings(results)
    after = openings(operated)
    count["needless_before"] = count_events(before, run.faults)["needless"]
    count["needless_after"] = count_events(after, run.faults)["needless"]
    for fault in run.faults:
        is_told = count_events(after, [fault])["told"]
        if count_events(before, [fault])["told"]:
            count.update(told_before=1, still_told=is_told)
        else:
            count.update(newly_told=is_told)
    return count


def cell(column: str, value: float | None) -> str:
    return "" if value is None else f"{value:.{DECIMALS.get(column, 3)}f}"


def figures_table(by_set: dict[str, list[Measured]], columns: Sequence[str]) -> list[list[str]]:
    rows = [["set", "detector", *columns]]
    for name, plants in by_set.items():
        for detector in plants[0].tallies:
            pooled = figures([plant.tallies[detector] for plant in plants])
            rows.append([name, detector, *(cell(column, pooled[column]) for column in columns)])
    return rows


def unclosed_table(by_set: dict[str, list[Measured]]) -> list[list[str]]:
    rows = [["set", "runs that end normal", "of those, still in alarm", "the longest, in rows"]]
    for name, plants in by_set.items():
        lengths = [length for plant in plants for length in plant.unclosed]
        unclosed = [length for length in lengths if length > 0]
        if unclosed:
            rows.append([name, str(len(lengths)), str(len(unclosed)), f"{max(unclosed):,}"])
    return rows


def operator_table(by_set: dict[str, list[Measured]]) -> list[list[str]]:
    columns = {
        "needless_before": "needless events before",
        "needless_after": "after",
        "told_before": "faults told before",
        "still_told": "still told",
        "newly_told": "newly told",
        "promoted": "promoted",
        "rejected": "rejected",
    }
    rows = [["set", "operator", *columns.values()]]
    for name, plants in by_set.items():
        for operator in plants[0].feedback:
            count = sum((plant.feedback[operator] for plant in plants), Counter[str]())
            rows.append([name, operator, *(str(count[column]) for column in columns)])
    return rows


def report(by_set: dict[str, list[Measured]]) -> None:
    tables = {
        "Faults told and needless calls": figures_table(by_set, MAIN_COLUMNS),
        "Alarms that are still on": unclosed_table(by_set),
        "With a simulated operator": operator_table(by_set),
        "Further figures": figures_table(by_set, ALARM_COLUMNS + ROW_COLUMNS + SUSPECT_COLUMNS),
    }
    for heading, rows in tables.items():
        if len(rows) > 1:
            print(f"\n{heading}\n")
            print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds SET/PLANT/train.csv, faults.csv and runs")
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--model", default="multiview")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--peers", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--operator", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    parser.add_argument("--results", type=Path, help="write DETECTOR/SET/PLANT/RUN.csv there too")
    options = parser.parse_args()
    plants = [path.parent for path in sorted(options.data.glob("*/*/train.csv"))]
    if options.sets:
        plants = [plant for plant in plants if plant.parent.name in options.sets]
    if not plants:
        parser.error(f"{options.data} has no SET/PLANT/train.csv; see docs/benchmarks/accuracy.md")

    os.environ["OMP_NUM_THREADS"] = "1"  # a process for each core instead
    by_set: dict[str, list[Measured]] = {}
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
        for plant, measured in zip(
            plants, pool.map(partial(measure, options), plants), strict=True
        ):
            by_set.setdefault(plant.parent.name, []).append(measured)
    report(by_set)


if __name__ == "__main__":
    main()
