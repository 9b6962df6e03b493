"""How often each method names the right sensor. docs/benchmarks/diagnosis.md has the method.

python benchmarks/diagnosis.py DATA [--seed N]
"""

import argparse
import itertools
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl
from spoiled import CALM, Spoiled, in_normal_data, in_the_simulator
from tabulation import print_table

from tickwatch import Detector, Event
from tickwatch.arrays import F64
from tickwatch.detection.suspects import RANKINGS
from tickwatch.tables import as_table
from tickwatch_training import read_runs, train
from tickwatch_training.evaluation import detect_each, figures, tally

SETS = ("tep", "batadal", "smd")
FAULTS = 200
"""Injected into the sensors of each set, and of the simulator."""
PROCESS_FAULTS = 50
"""The simulator's own."""


def labelled(plants: list[Path]) -> dict[str, str]:
    trained = [(train(plant / "train.csv"), read_runs([plant])) for plant in plants]
    cells = {}
    for ranking in RANKINGS:
        tallies = []
        for bundle, runs in trained:
            alarms = bundle.manifest.alarms.changed(ranking=ranking)
            tallies.append(tally(runs, detect_each(bundle, runs, alarms)))
        found = figures(tallies)
        cells[ranking] = f"{found['top1']:.2f}, {found['top3']:.2f}"
    return cells


def from_fresh_state(detector: Detector, values: F64) -> tuple[pl.DataFrame, F64]:
    detector.reset()
    frame = pl.DataFrame(values, detector.bundle.manifest.names, orient="row")
    return detector.detect_with_values(frame)


def injected(faults: Iterable[Spoiled]) -> Counter[str]:
    """A fault is found if an event opens during it, and none does in the same run without it."""
    count = Counter[str]()
    detector = None
    for bundle, values, healthy, kind, origins in faults:
        if detector is None or detector.bundle is not bundle:
            detector = Detector(bundle)
        count["injected"] += 1
        without_fault, _ = from_fresh_state(detector, healthy)
        if without_fault[CALM - 1 :, "alarm"].any():
            continue
        results, values = from_fresh_state(detector, values)
        events: list[Event] = [
            e for e in detector.events if e.started_at >= results[CALM, "timestamp"]
        ]
        if not events:
            continue
        [found] = detector.explain_each(events[:1], results, values)
        orders = {name: [each.name for each in own] for name, own in found.rankings.items()}
        orders["combined"] = [suspect.name for suspect in events[0].sensors]
        orders["causes"] = [cause.name for cause in found.causes]
        count.update(["found", f"{kind} found", found.looks_like])
        if set(found.groups[0].sensors) & set(origins):
            count["group"] += 1
        if orders["combined"][0] in origins:
            count[kind] += 1
        for name, order in orders.items():
            count.update(f"{name} {n}" for n in (1, 3) if set(order[:n]) & set(origins))
    return count


def timing(plant: Path) -> str:
    detector = Detector(train(plant / "train.csv"))
    table = as_table(plant / "fault04.csv")
    results, values = detector.detect_with_values(table)
    seconds = []
    for _ in range(6):
        started = time.perf_counter()
        list(detector.explain_each(detector.events[:1], results, values))
        seconds.append(time.perf_counter() - started)
    first = seconds[0]
    later = np.median(seconds[1:])
    return f"At 52 sensors the first explanation took {first:.2f} s, and later ones {later:.2f} s."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    plants = {s: sorted(p.parent for p in options.data.glob(f"{s}/*/train.csv")) for s in SETS}
    print(timing(plants["tep"][0]), end="\n\n")

    cells = {name: labelled(own) for name, own in plants.items()}
    print_table([["top1, top3", *cells], *([r, *(c[r] for c in cells.values())] for r in RANKINGS)])

    faults = defaultdict(list)
    for name, own in plants.items():
        faults[name] = itertools.chain(
            *(in_normal_data(p, FAULTS // len(own), options.seed) for p in own)
        )
    for fault in in_the_simulator(FAULTS, PROCESS_FAULTS, options.seed):
        faults["its own faults" if fault.kind == "process" else "simulator"].append(fault)
    counts = {name: injected(own) for name, own in faults.items()}

    def row(title: str, *keys: str, of: str = "found") -> list[str]:
        shares = (
            ", ".join(f"{c[k] / c[of]:.2f}" for k in keys) if c[of] else "" for c in counts.values()
        )
        return [title, *shares]

    print()
    print_table(
        [
            ["", *counts],
            ["found", *(f"{c['found']} of {c['injected']}" for c in counts.values())],
            *(row(name, f"{name} 1", f"{name} 3") for name in (*RANKINGS, "causes")),
            row("first group", "group"),
            row("called an instrument", "instrument"),
            *(
                row(f"first, for {k}", k, of=f"{k} found")
                for k in ("bias", "drift", "frozen", "noise", "coupling")
            ),
        ]
    )


if __name__ == "__main__":
    main()
