"""The commands that work on files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tickwatch_service.cli import reading

BundlePath = Annotated[Path, Argument(metavar="BUNDLE", help="A file written by train.")]
Config = Annotated[
    Path | None, Option(metavar="FILE", envvar="TICKWATCH_CONFIG", help="Settings, in TOML.")
]
Sensitivity = Annotated[
    float | None, Option(metavar="X", help="From 0.1 to 10. Higher alarms sooner. [1]")
]
Threshold = Annotated[
    str | None, Option(metavar="KIND", help="adaptive (the default), dynamic, fixed or youden.")
]
Running = Annotated[
    str | None, Option(metavar="CONDITION", help="Alarm only while this holds: 'speed > 100'.")
]
Faults = Annotated[
    Path | None, Option(metavar="FILE", help="The runs' faults. [faults.csv beside each run]")
]
Label = Annotated[str | None, Option(metavar="COLUMN", help="Or a column that is 1 in a fault.")]


def train(
    history: Annotated[
        list[Path], Argument(metavar="HISTORY...", help="Tables of normal running.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="BUNDLE", help="The file to write.")],
    model: Annotated[
        str | None, Option(metavar="KIND", help="multiview (the default) or lstm.")
    ] = None,
    config: Config = None,
    seed: Annotated[int | None, Option(metavar="N", help="For repeatable training.")] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="GLOB", help="Columns to leave out. Repeatable.")
    ] = None,
    context: Annotated[
        list[str] | None,
        Option(metavar="GLOB", help="Columns that help to predict and never alarm. Repeatable."),
    ] = None,
    sensitivity: Sensitivity = None,
    threshold: Threshold = None,
    running: Running = None,
    labelled: Annotated[
        list[Path] | None, Option(metavar="RUN", help="For the youden threshold. Repeatable.")
    ] = None,
    faults: Faults = None,
    label: Label = None,
    exclude: Annotated[
        list[str] | None,
        Option(metavar="FROM..TO", help="A period to leave out, in ISO times. Repeatable."),
    ] = None,
    missing: reading.Missing = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    time_column: reading.TimeColumn = None,
    sheet: reading.Sheet = None,
) -> None:
    """Learn normal running from history, and write a bundle."""
    import tickwatch_training
    from tickwatch.tables import as_table
    from tickwatch_service.cli import output as out
    from tickwatch_service.settings import train_settings

    settings = train_settings(config, model=model, seed=seed, ignore=ignore, context=context)
    alarms = settings.alarms.changed(sensitivity=sensitivity, threshold=threshold, running=running)
    out.check_targets([output], [*history, *(labelled or [])])
    form = reading.options(missing, timezone, date_order, decimal, encoding, time_column, sheet)
    runs = tickwatch_training.read_runs(labelled or [], faults, label, form)
    options = dict(settings) | {"alarms": alarms, "labelled": runs, "exclude": exclude or []}
    with out.progress_bar() as progress:
        bundle = tickwatch_training.train(as_table(history, form), progress=progress, **options)
    bundle.save(output)
    out.print_summary(bundle.manifest)
    print(f"Wrote {output}")


def inspect(
    bundle: BundlePath,
    as_json: Annotated[bool, Option("--json", help="Print the whole manifest.")] = False,
) -> None:
    """Show what a bundle was trained on."""
    from tickwatch import Detector
    from tickwatch_service.cli.output import print_summary

    manifest = Detector(bundle).bundle.manifest  # which also shows that the graph runs
    if as_json:
        print(manifest.model_dump_json(indent=2))
    else:
        print_summary(manifest)


def detect(
    bundle: BundlePath,
    data: Annotated[Path, Argument(metavar="DATA", help="The table to score.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="RESULT.csv", help="One row for each tick.")
    ],
    events: Annotated[
        Path | None, Option(metavar="EVENTS.json", help="Also write the events.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="REPORT.html", help="Also write a page of charts.")
    ] = None,
    device: Annotated[str, Option(help="auto, cpu or cuda.")] = "cpu",
    sensitivity: Sensitivity = None,
    threshold: Threshold = None,
    running: Running = None,
    missing: reading.Missing = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    time_column: reading.TimeColumn = None,
    sheet: reading.Sheet = None,
) -> None:
    """Score a table, exactly as the service would."""
    from collections import Counter

    from tickwatch import Detector
    from tickwatch.errors import listed
    from tickwatch.tables import as_table
    from tickwatch_service.cli import output as out

    out.check_targets([path for path in (output, events, report) if path], [bundle, data])
    detector = Detector(bundle, device=device)  # type: ignore[arg-type]
    missing = [*(missing or []), *map(repr, detector.bundle.manifest.sentinels)]
    form = reading.options(missing, timezone, date_order, decimal, encoding, time_column, sheet)
    table = as_table(data, form)
    detector.alarms = detector.alarms.changed(
        sensitivity=sensitivity, threshold=threshold, running=running
    )
    manifest, (results, values) = detector.bundle.manifest, detector.detect_with_values(table)
    in_order = sorted(detector.events + detector.data_faults, key=lambda event: event.started_at)
    found = [{"id": str(number), **event.to_json()} for number, event in enumerate(in_order, 1)]
    out.write_results(results, output)
    if events:
        out.write_json({"format": 1, "events": found}, events)

    notes = list(table.notes)
    if unknown := table.unknown([*manifest.names, *manifest.dropped]):
        notes.append(f"the model does not know {listed(unknown)}, so that was left out")
    read = table.named_as(manifest.columns).recoded(manifest.states)
    if table.given is None and (incomplete := read.incomplete(manifest.names)):
        notes.append(f"values are missing in {listed(incomplete)}; a missing value never alarms")
    notes += detector.warnings
    if report:
        from tickwatch_service.report import write_report

        write_report(report, detector.bundle, results, values, found, notes, (bundle, data))
    out.print_run(Counter(results["status"]), found, notes, len(found))


def evaluate(
    paths: Annotated[
        list[Path],
        Argument(
            metavar="BUNDLE... RUN...", help="Bundles, then labelled runs or folders of them."
        ),
    ],
    faults: Faults = None,
    label: Label = None,
    sensitivity: Sensitivity = None,
    threshold: Threshold = None,
    running: Running = None,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    missing: reading.Missing = None,
    timezone: reading.Timezone = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    time_column: reading.TimeColumn = None,
    sheet: reading.Sheet = None,
) -> None:
    """Measure bundles on runs with labelled faults."""
    import itertools
    import json

    import tickwatch_training
    from tickwatch import Bundle, InputError
    from tickwatch.bundle import is_bundle
    from tickwatch_service.cli.output import print_figures

    form = reading.options(missing, timezone, date_order, decimal, encoding, time_column, sheet)
    named = [paths[0], *itertools.takewhile(is_bundle, paths[1:])]
    bundles = {str(path): Bundle.load(path) for path in named}
    if not (runs := tickwatch_training.read_runs(paths[len(named) :], faults, label, form)):
        raise InputError(
            "there is no run to measure on; give CSV files or a folder after the bundles"
        )
    changes = {"sensitivity": sensitivity, "threshold": threshold, "running": running}
    figures = {
        name: tickwatch_training.evaluate(bundle, runs, bundle.manifest.alarms.changed(**changes))
        for name, bundle in bundles.items()
    }
    if as_json:
        print(json.dumps(figures, indent=2))
    else:
        print_figures(figures, len(runs), sum(len(run.faults) for run in runs))
