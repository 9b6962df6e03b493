"""The commands that use a bundle on files."""

# ruff: noqa: FBT002 (typer makes a flag of each boolean parameter, and passes it by name)

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from tickwatch_service.cli.flags import BundlePath, Faults, Label, alarming, reading, with_flags

if TYPE_CHECKING:
    from tickwatch import Bundle, Detector
    from tickwatch.tables import ReadOptions, Table


def inspect(
    bundle: BundlePath,
    as_json: Annotated[bool, Option("--json", help="Print the whole manifest.")] = False,
    graph: Annotated[bool, Option("--graph", help="Draw which sensors act on which.")] = False,
    events: Annotated[
        Path | None, Option(metavar="EVENTS.json", help="From detect: mark suspects in the graph.")
    ] = None,
    event: Annotated[str | None, Option(metavar="ID", help="Its number. [the largest]")] = None,
) -> None:
    """Show what a bundle was trained on."""
    from tickwatch import Detector, InputError
    from tickwatch_service.cli.drawing import drawn, marks_from
    from tickwatch_service.cli.output import print_lines, print_summary

    loaded = Detector(bundle).bundle  # which also shows that the graph runs
    if event and not events:
        raise InputError("--event needs --events, the file that detect wrote")
    if as_json:
        print(loaded.manifest.model_dump_json(indent=2))
    elif graph or events:
        print_lines(drawn(loaded, marks_from(events, event) if events else {}))
    else:
        print_summary(loaded.manifest)


@with_flags(alarms=alarming, form=reading)
def detect(
    bundle: BundlePath,
    data: Annotated[Path, Argument(metavar="DATA", help="The table to score.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="RESULT.csv", help="One row for each tick.")
    ],
    alarms: dict[str, Any],
    form: "ReadOptions",
    events: Annotated[
        Path | None, Option(metavar="EVENTS.json", help="Also write the events.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="REPORT.html", help="Also write a page of charts.")
    ] = None,
    device: Annotated[str, Option(help="auto, cpu or cuda.")] = "cpu",
) -> None:
    """Score a table, exactly as the service would."""
    from collections import Counter

    from tickwatch import Detector
    from tickwatch.diagnosis.drifts import drift_sentence
    from tickwatch.diagnosis.wording import Wording
    from tickwatch_service.cli import output as out
    from tickwatch_service.cli.alarm_flags import flagged
    from tickwatch_service.cli.runs import print_run

    out.check_targets([path for path in (output, events, report) if path], [bundle, data])
    detector = Detector(bundle, device=device)  # type: ignore[arg-type]
    table = _read(data, form, detector.bundle)
    detector.alarms = flagged(detector.alarms, alarms)
    results, values = detector.detect_with_values(table)
    numbered = detector.numbered()
    found = [{"id": str(number), **event.to_json()} for number, event in numbered]
    if events or report:
        explained = detector.explain_each([event for _, event in numbered], results, values)
        for event, explanation in zip(found, explained, strict=True):
            event["explanation"] = explanation.model_dump(exclude={"graph"})
    out.write_results(results, output)
    if events:
        out.write_json({"format": 1, "events": found}, events)

    notes = _notes_on(table, detector)
    if report:
        from tickwatch_service.console.report import write_report

        write_report(report, detector.bundle, results, values, found, notes, (bundle, data))
    wording = Wording(detector.bundle.manifest)
    sentences = {e["id"]: drift_sentence(e, wording) for e in found if e["kind"] == "drift"}
    print_run(Counter(results["status"]), found, sentences, notes, len(found))


@with_flags(alarms=alarming, form=reading)
def evaluate(
    paths: Annotated[
        list[Path],
        Argument(
            metavar="BUNDLE... RUN...", help="Bundles, then labelled runs or folders of them."
        ),
    ],
    alarms: dict[str, Any],
    form: "ReadOptions",
    faults: Faults = None,
    label: Label = None,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Measure bundles on runs with labelled faults."""
    import itertools
    import json

    import tickwatch_training
    from tickwatch import Bundle, InputError
    from tickwatch.bundle import is_bundle
    from tickwatch_service.cli.alarm_flags import flagged
    from tickwatch_service.cli.output import print_figures

    named = [paths[0], *itertools.takewhile(is_bundle, paths[1:])]
    bundles = {str(path): Bundle.load(path) for path in named}
    runs = tickwatch_training.read_runs(paths[len(named) :], faults, label, form)
    if not runs:
        raise InputError(
            "there is no run to measure on; give CSV files or a folder after the bundles"
        )
    figures = {
        name: tickwatch_training.evaluate(bundle, runs, flagged(bundle.manifest.alarms, alarms))
        for name, bundle in bundles.items()
    }
    if as_json:
        print(json.dumps(figures, indent=2))
    else:
        print_figures(figures, len(runs), sum(len(run.faults) for run in runs))


@with_flags(form=reading)
def forecast(
    bundle: BundlePath,
    data: Annotated[Path, Argument(metavar="DATA", help="The table to go on from.")],
    form: "ReadOptions",
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE.csv", help="[standard output]")
    ] = None,
    steps: Annotated[int | None, Option(metavar="N", help="[the bundle's horizon]")] = None,
    level: Annotated[int, Option(help="Of the intervals: 50, 80, 90 or 95 percent.")] = 90,
    reliable: Annotated[
        bool, Option("--reliable", help="Stop each sensor where its forecast stops being useful.")
    ] = False,
) -> None:
    """Forecast the ticks after a table's last, with intervals."""
    import sys

    from tickwatch import Detector
    from tickwatch.forecasting import LEVELS
    from tickwatch_service.cli import output as out

    out.check_targets([output] if output else [], [bundle, data])
    detector = Detector(bundle)
    detector.detect(_read(data, form, detector.bundle))
    forecasts = detector.forecast(steps, level, reliable=reliable)
    out.write_table(forecasts, output)
    known = detector.bundle.manifest.forecasting
    assert known
    covered = known.coverage[LEVELS.index(level)]
    notes = [f"On held-out history, {covered:.1%} of values fell within these intervals."]
    if forecasts.is_empty():
        notes.append("No sensor can be forecast clearly better than by its mean.")
    if any(event.state == "open" for event in detector.events):
        notes.append("The table ends with an event open, so they may not hold now.")
    print(*notes, file=sys.stdout if output else sys.stderr)


@with_flags(form=reading)
def denoise(
    bundle: BundlePath,
    data: Annotated[Path, Argument(metavar="DATA", help="The table to filter.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE.csv", help="The file to write.")
    ],
    form: "ReadOptions",
    direction: Annotated[str, Option(help="forward, backward or both.")] = "both",
) -> None:
    """Filter the noise out of a table, with a state-space bundle."""
    import tickwatch_training
    from tickwatch import Bundle
    from tickwatch_service.cli import output as out

    out.check_targets([output], [bundle, data])
    loaded = Bundle.load(bundle)
    table = _read(data, form, loaded)
    out.write_table(tickwatch_training.denoise(loaded, table, direction), output)
    print(f"Wrote {output}")


def _notes_on(table: "Table", detector: "Detector") -> list[str]:
    """What the user should know about a table that the detector has scored."""
    from tickwatch.errors import listed
    from tickwatch_service.cli.output import notes_on_settings

    manifest = detector.bundle.manifest
    notes = list(table.notes)
    if unknown := table.unknown([*manifest.names, *manifest.dropped]):
        notes.append(f"the model does not know {listed(unknown)}, so that was left out")
    read = table.named_as(manifest.columns).recoded(manifest.states)
    if table.given is None and (incomplete := read.incomplete(manifest.names)):
        notes.append(f"values are missing in {listed(incomplete)}; a missing value never alarms")
    return notes + detector.warnings + notes_on_settings(manifest, detector.alarms)


def _read(data: Path, form: "ReadOptions", bundle: "Bundle") -> "Table":
    from tickwatch.tables import as_table

    missing = [*form.missing, *map(repr, bundle.manifest.sentinels)]
    return as_table(data, form.of(**dict(form) | {"missing": missing}))
