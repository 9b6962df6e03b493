"""`detect --report`: the console's charts in one HTML file that needs nothing else."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import orjson
import polars as pl

from tickwatch import Bundle
from tickwatch.arrays import F64, I64
from tickwatch.detection.pipeline import Pipeline
from tickwatch.diagnosis.explaining import graph_of
from tickwatch.events import OF_THE_PROCESS
from tickwatch.saving import write_whole
from tickwatch.tables.results import taken_rows
from tickwatch.times import format_time, parse_time
from tickwatch_service.console.assets import FILES
from tickwatch_service.events.charts import Chart, Stretch, chart, drift_chart
from tickwatch_service.store.events import Document

MOST_POINTS = 4000
MOST_LISTED = 1000
MOST_CHARTED = 50
BEFORE = 48
LONGEST = 400
AFTER = 24
"""In ticks: around each event."""

_MODULES = (
    "dom.js",
    "words.js",
    "periods.js",
    "charts.js",
    "drift.js",
    "graph.js",
    "explanation.js",
    "report.js",
)
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'unsafe-inline' data:">
<title>Tickwatch report</title>
<link rel="icon" href="data:,">
<style>{style}</style>
<main id="main"><noscript>The charts need JavaScript.</noscript></main>
<script type="application/json" id="report">{data}</script>
<script>{plotly}</script>
<script type="module">{code}</script>
</html>
"""


def write_report(
    path: Path,
    bundle: Bundle,
    results: pl.DataFrame,
    values: F64,
    events: Sequence[Document],
    notes: Sequence[str],
    sources: tuple[Path, Path],
) -> None:
    """`values` has a row for each of `results`. `sources` are the bundle's file and the data's."""
    pipeline = Pipeline(bundle)
    run = Stretch(
        results["timestamp"].dt.epoch("us").to_numpy(),
        results["score"].to_numpy(),
        results["threshold"].to_numpy(),
        values,
    ).cut(np.flatnonzero(taken_rows(results)))
    largest = sorted(events, key=_importance, reverse=True)[:MOST_LISTED]
    charted = [event for event in largest[:MOST_CHARTED] if event["kind"] in OF_THE_PROCESS]
    bundle_file, data_file = sources
    content = {
        "bundle": _name(bundle_file),
        "data": _name(data_file),
        "ticks": len(run.times),
        "first": format_time(int(run.times[0])) if len(run.times) else None,
        "last": format_time(int(run.times[-1])) if len(run.times) else None,
        "graph": graph_of(bundle).model_dump(),
        "notes": notes,
        "total": len(events),
        "events": sorted(largest, key=lambda event: parse_time(event["started_at"])),
        "whole": chart(pipeline, run.cut(_peaks(run.score)), largest, names=[]).model_dump(),
        "charts": {
            event["id"]: _chart_of(pipeline, run, event, largest).model_dump() for event in charted
        },
    }
    modules = "".join(_text(name) for name in _MODULES)
    page = _PAGE.format(
        style=_text("style.css"),
        data=orjson.dumps(content).decode().replace("<", r"\u003c"),  # so no name ends the script
        plotly=_text("plotly.min.js"),
        code=re.sub(r"^(import [^;]*;|export )", "", modules, flags=re.MULTILINE),
    )
    write_whole(path, page.encode())


def _importance(event: Document) -> tuple[bool, float]:
    """A drift's score is low for all its length, so what lasts comes before what peaks."""
    return event["kind"] == "drift" or event["standing"], event["peak_score"] or 0


def _name(path: Path) -> str:
    return path.name.encode(errors="replace").decode()


def _text(name: str) -> str:
    return FILES[name].read_text(encoding="utf-8")


def _peaks(score: F64) -> I64:
    """The highest tick of each stretch, so that thinning a long run hides no peak."""
    size = max(math.ceil(len(score) / MOST_POINTS), 1)
    padded = np.pad(np.nan_to_num(score, nan=-1), (0, -len(score) % size), constant_values=-2)
    peaks: I64 = padded.reshape(-1, size).argmax(axis=1) + np.arange(0, len(score), size)
    return peaks


def _chart_of(
    pipeline: Pipeline, run: Stretch, event: Document, others: Sequence[Document]
) -> Chart:
    if event["kind"] == "drift":
        return drift_chart(pipeline.manifest, event, others)
    start = int(run.times.searchsorted(parse_time(event["started_at"])))
    ended = event["ended_at"]
    end = int(run.times.searchsorted(parse_time(ended))) if ended else len(run.times)
    shown = max(start - BEFORE, 0)
    first = max(shown - pipeline.manifest.window, 0)
    ticks = slice(first, min(end + AFTER, start + LONGEST))
    return chart(pipeline, run.cut(ticks), [event], first=shown - first, others=others)
