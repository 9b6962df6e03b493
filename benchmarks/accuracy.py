"""Tickwatch and its peers on labelled public data. docs/accuracy.md has the protocol.

python benchmarks/accuracy.py DATA [SET...] [--no-peers] [--no-operator] [--seed N]
"""

import argparse
import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from control_room import PATIENCE, operate
from tabulation import print_table

from tickwatch import Bundle
from tickwatch.arrays import Flags
from tickwatch.tables import as_table
from tickwatch_training import Run, read_runs, train
from tickwatch_training.evaluation import Tally, detect_each, figures, tally

CONTEXT = "cmd"
"""The spacecraft's commands."""
OPERATED = ("smd", "msl")
COLUMNS = (
    *("auc_pr", "roc_auc", "f1", "fc1", "recall", "far", "found", "event_f1"),
    *("false/1k", "per_fault", "delay", "s", "top1", "top3"),
)
OURS = "Tickwatch"
OPERATORS = {"dismisses": False, "dismisses and confirms": True}


@dataclass
class Measured:
    tallies: dict[str, Tally]
    feedback: dict[str, Counter[str]] = field(default_factory=dict)


def measure(options: argparse.Namespace, plant: Path) -> Measured:
    history, runs = as_table(plant / "train.csv"), read_runs([plant])
    sensors = [name for name in history.names if not name.startswith(CONTEXT)]
    context = [f"{CONTEXT}*"] if sensors != history.names else []
    bundle = train(history, context=context, model=options.model, seed=options.seed)
    results = detect_each(bundle, runs)
    measured = Measured({OURS: tally(runs, results)})

    if options.operator and plant.parent.name in OPERATED:
        for operator, confirms in OPERATORS.items():
            told = measured.feedback[operator] = Counter()
            for run, before in zip(runs, results, strict=True):
                told += with_operator(bundle, run, before["alarm"].to_numpy(), confirms)
    if options.peers:
        import peers

        values = [run.table.select(sensors) for run in runs]
        for peer in peers.PEERS:
            found = peers.detect(peer, sensors, history.select(sensors), values)
            measured.tallies[peer] = tally(runs, found)
    return measured


def with_operator(bundle: Bundle, run: Run, before: Flags, confirms: bool) -> Counter[str]:
    results, told = operate(bundle, run, confirms)
    after, normal = results["alarm"].to_numpy(), ~run.truth(len(before))
    told.update(before=int(before[normal].sum()), after=int(after[normal].sum()))
    for fault in run.faults:
        was, still = (alarm[fault.first : fault.last + 1].any() for alarm in (before, after))
        told.update(found=int(was), kept=int(was and still))
        if was and not before[max(fault.first - PATIENCE, 0) : fault.first].all():
            told.update(own=1, own_kept=int(still))  # not merely under a standing alarm
    return told


def cell(column: str, value: float | None) -> str:
    digits = {"delay": 0, "false/1k": 1, "per_fault": 1}.get(column, 3)
    return "" if value is None else f"{value:.{digits}f}"


def report(by_set: dict[str, list[Measured]]) -> None:
    rows = [["set", "detector", *COLUMNS]]
    for name, plants in by_set.items():
        for detector in plants[0].tallies:
            found = figures([plant.tallies[detector] for plant in plants])
            rows.append([name, detector, *(cell(column, found[column]) for column in COLUMNS)])
    print_table(rows)

    rows = [
        [
            "set",
            "operator",
            "false alarm rows",
            "still found",
            "of those not under a standing alarm",
            "promoted",
            "rejected",
        ]
    ]
    for name, plants in by_set.items():
        for operator in plants[0].feedback:
            told = sum((plant.feedback[operator] for plant in plants), Counter[str]())
            fewer = 1 - told["after"] / max(told["before"], 1)
            false = f"{told['before']:,} to {told['after']:,} ({fewer:.0%} fewer)"
            kept = [f"{told['kept']} of {told['found']}", f"{told['own_kept']} of {told['own']}"]
            rows.append(
                [name, operator, false, *kept, str(told["promoted"]), str(told["rejected"])]
            )
    if len(rows) > 1:
        print()
        print_table(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds SET/PLANT/train.csv, faults.csv and runs")
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--model", default="multiview")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--peers", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--operator", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    plants = [path.parent for path in sorted(options.data.glob("*/*/train.csv"))]
    if not (plants := [p for p in plants if p.parent.name in (options.sets or [p.parent.name])]):
        parser.error(f"{options.data} has no SET/PLANT/train.csv; see docs/accuracy.md")

    os.environ["OMP_NUM_THREADS"] = "1"  # a process for each core instead
    by_set: dict[str, list[Measured]] = {}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for plant, measured in zip(
            plants, pool.map(partial(measure, options), plants), strict=True
        ):
            by_set.setdefault(plant.parent.name, []).append(measured)
    report(by_set)


if __name__ == "__main__":
    main()
