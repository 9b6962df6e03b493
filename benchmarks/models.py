"""Every kind of model on labelled public data, and the papers' own experiments.

docs/benchmarks/models.md has the method.

python benchmarks/models.py DATA [--air-quality FILE] [--all-plants]
"""

import argparse
import multiprocessing
import os
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any

import papers
from kinds import Tried, try_kinds
from tabulation import print_table

from tickwatch_training.choosing.auto import best
from tickwatch_training.evaluation import figures
from tickwatch_training.kinds import AUTO, KINDS, NETWORKS, WITH_DEFAULT
from tickwatch_training.settings import DEFAULT_KIND

SETS = ("batadal", "msl", "skab", "smap", "smd", "tep")
EVERY = {"skab": 6, "msl": 3, "smd": 4}
"""Unless all are asked for, only every so many of these sets' plants, in order of name."""

# What each kind's paper reports: event F1 on msl, F1 on smap, and mean error on air quality.
ON_ALL_OF_MSL = {"lstm-ae": 0.50, "evidential": 0.70, "gdn": 0.88, "mtad-gat": 0.91}
ON_SMAP = {"seq2seq": 0.67, "attention": 0.55, "temporal-attention": 0.65, "gan": 0.82}
ON_AIR = {
    "persistence": "",
    "seasonal naive": "",
    DEFAULT_KIND: "",
    "seq2seq": "114",
    "attention": "114",
    "temporal-attention": "82",
}

PARTS = ("refinement", "spatial", "temporal")
"""Of STADN, each of which its ablation leaves out in turn."""

Plants = list[dict[str, Tried]]


def pooled(plants: Plants, kind: str, figure: str) -> float:
    return figures([plant[kind].tally for plant in plants])[figure] or 0


def table(heading: str, rows: Iterable[list[Any]]) -> None:
    print(f"\n{heading}\n")
    print_table([[f"{c:.3f}" if isinstance(c, float) else str(c) for c in row] for row in rows])


def report_kinds(sets: dict[str, Plants]) -> None:
    chosen: dict[str, Counter[str]] = {name: Counter() for name in sets}
    for name, plants in sets.items():
        for plant in plants:
            merits = [each.merits for each in plant.values()]
            kind = list(plant)[best(merits, plant["lstm"].rows)]
            plant[AUTO] = plant[kind]
            chosen[name][kind] += 1

    def by_set(kinds: list[str], cell: Callable[[Plants, str], Any]) -> list[list[Any]]:
        return [["kind", *sets], *([k, *(cell(p, k) for p in sets.values())] for k in kinds)]

    def alarms(plants: Plants, kind: str) -> str:
        return f"{pooled(plants, kind, 'f1'):.2f} at {pooled(plants, kind, 'far'):.2f}"

    def cost(plants: Plants, kind: str) -> str:
        seconds = fmean(plant[kind].seconds for plant in plants)
        tick_seconds = fmean(plant[kind].tick_seconds for plant in plants)
        return f"{seconds:.1f} s, {1e6 * tick_seconds:.0f} µs"

    ensembles = [WITH_DEFAULT + kind for kind in NETWORKS]
    table("auc_pr", by_set([*KINDS, AUTO], lambda p, k: pooled(p, k, "auc_pr")))
    table("roc_auc", by_set(KINDS, lambda p, k: pooled(p, k, "roc_auc")))
    table("f1 at far", by_set([*KINDS, AUTO], alarms))
    table("auc_pr of ensembles", by_set(ensembles, lambda p, k: pooled(p, k, "auc_pr")))
    table("Time to fit, and for each tick", by_set(KINDS, cost))
    table("What auto chose", [["set", "kinds"], *([n, dict(c)] for n, c in chosen.items())])


def report_papers(sets: dict[str, Plants], msl: Plants, later: dict[str, Future[Any]]) -> None:
    rows: list[list[Any]] = [["kind", "data", "figure", "paper", "own score", "ours"]]

    def add(kind: str, data: str, figure: str, paper: float, plants: Plants) -> None:
        own = [plant[kind].published for plant in plants]
        found = sum(each.fewest_mistakes[0] for each in own)
        wrong = sum(each.fewest_mistakes[1] for each in own)
        theirs = {
            "roc_auc": fmean(each.roc_auc for each in own),
            "f1": fmean(each.best_smoothed_f1 for each in own),
            "event_f1": 2 * found / (2 * found + wrong),
        }[figure]
        rows.append([kind, data, figure, f"{paper:.2f}", theirs, pooled(plants, kind, figure)])

    add("state-space", "synthetic", "roc_auc", 0.95, [{"state-space": later["series"].result()}])
    add("lstm-ae", "tep", "roc_auc", 0.89, sets["tep"])
    for kind, paper in ON_SMAP.items():
        add(kind, "smap", "f1", paper, sets["smap"])
    for kind, paper in ON_ALL_OF_MSL.items():
        add(kind, "msl", "event_f1", paper, msl)
    table("The papers' experiments", rows)

    stadn = {"whole": sets["batadal"][0]["stadn"]} | {f"no {p}": later[p].result() for p in PARTS}
    table(
        "STADN on BATADAL",
        [["", "best f1 of its own score", "auc_pr", "f1"]]
        + [
            [name, t.published.best_f1, t.tally.auc_pr, figures([t.tally])["f1"]]
            for name, t in stadn.items()
        ],
    )
    errors = later["filtering"].result()
    table("Filtering: root mean square error", [list(errors), list(errors.values())])
    if DEFAULT_KIND in later:
        air = [["forecast", "MAE", "paper", "held by 90% intervals", "reliable steps"]]
        for kind, paper in ON_AIR.items():
            got = later[kind].result()
            air.append(
                [kind, f"{got['mae']:.0f}", paper, got.get("coverage", ""), got.get("reliable", "")]
            )
        table("Air quality, ten hours ahead", air)


def measure(pool: Executor, data: Path, air_quality: Path | None, every: dict[str, int]) -> None:
    plants = {name: sorted(p.parent for p in data.glob(f"{name}/*/train.csv")) for name in SETS}
    jobs = {
        name: [
            pool.submit(try_kinds, plant, list(NETWORKS), ensembles=True)
            for plant in own[:: every.get(name, 1)]
        ]
        for name, own in plants.items()
        if own
    }
    later = {part: pool.submit(papers.ablation, plants["batadal"][0], part) for part in PARTS}
    later["series"] = pool.submit(papers.state_space_on_its_series)
    later["filtering"] = pool.submit(papers.filtering)
    if air_quality:
        for kind in ON_AIR:
            later[kind] = pool.submit(papers.air_quality, air_quality, kind)
    rest_of_msl = [p for n, p in enumerate(plants["msl"]) if n % every.get("msl", 1) != 0]
    more = [pool.submit(try_kinds, p, list(ON_ALL_OF_MSL), ensembles=False) for p in rest_of_msl]

    sets = {name: [job.result() for job in own] for name, own in jobs.items()}
    report_papers(sets, sets["msl"] + [job.result() for job in more], later)
    report_kinds(sets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds SET/PLANT/train.csv, faults.csv and runs")
    parser.add_argument("--air-quality", type=Path, help="the UCI Air Quality file")
    parser.add_argument("--all-plants", action="store_true", help="which takes about two hours")
    options = parser.parse_args()
    if missing := [s for s in ("batadal", "msl", "smap", "tep") if not (options.data / s).is_dir()]:
        parser.error(f"{options.data} has no set {missing[0]}; see docs/benchmarks/accuracy.md")
    os.environ["OMP_NUM_THREADS"] = "1"  # a process for each core instead
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        measure(pool, options.data, options.air_quality, {} if options.all_plants else EVERY)


if __name__ == "__main__":
    main()
