"""What the commands print and write."""

import contextlib
import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import polars as pl
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from tickwatch import InputError
from tickwatch.bundle.manifest import Manifest, Trial
from tickwatch.errors import counted
from tickwatch.saving import write_whole
from tickwatch.settings import AlarmSettings
from tickwatch.times import format_span, format_times
from tickwatch_training import settings
from tickwatch_training.evaluation import FURTHER_MEANINGS, MAIN_MEANINGS, Figures

WIDTH = 100
MOST_NAMES = 60
MOST_TRIALS = 25
NOISY_ALARM_RATE = 0.05
"""With more of the held-out history than this in alarm, the summary advises on the history."""
FORMULA_START = r"[=+\-@\t\r]"
"""A spreadsheet runs a cell that starts with one of these."""


def check_targets(targets: Sequence[Path], sources: Sequence[Path]) -> None:
    """Before the work starts, so that it is not lost to a typing mistake."""
    taken = [path.resolve() for path in sources]
    for target in targets:
        if target.resolve() in taken:
            raise InputError(
                f"{target} is given twice and would be overwritten; choose another name"
            )
        if target.is_dir():
            raise InputError(f"{target} is a folder; give the name of a file")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {target}: there is no folder {target.parent}")
        taken.append(target.resolve())


@contextlib.contextmanager
def progress_bar() -> Iterator[settings.Progress]:
    """Appears with the first epoch, so a model that has none prints nothing."""
    text = TextColumn("{task.description}")
    bar = Progress(
        "Epoch",
        MofNCompleteColumn(),
        BarColumn(),
        text,
        TimeElapsedColumn(),
        console=Console(stderr=True),
    )
    task = bar.add_task("")
    with contextlib.ExitStack() as stack:

        def show(epoch: settings.Epoch) -> None:
            if not bar.live.is_started:
                stack.enter_context(bar)
            loss = f"{epoch.label} held-out loss {epoch.held_out_loss:.4f}".strip()
            bar.update(task, completed=epoch.number, total=epoch.most, description=loss)

        yield show


def print_summary(manifest: Manifest) -> None:
    _print_trials(manifest.provenance.trials)
    for label, text in _summary_lines(manifest):
        print(
            textwrap.fill(
                shown(text), WIDTH, initial_indent=f"{label:12}", subsequent_indent=" " * 12
            )
        )


def _summary_lines(manifest: Manifest) -> list[tuple[str, str]]:
    """Each is a label and its text."""
    origin = manifest.provenance
    period = f", {origin.first} to {origin.last}" if origin.first else ""
    lines = [
        ("Model", f"{manifest.kind}, with a window of {manifest.window} ticks"),
        ("Rows", f"{origin.rows:,}{period}"),
        ("Interval", format_span(manifest.interval)),
        ("Sensors", _names(manifest.names[: manifest.watched])),
    ]
    if context := manifest.names[manifest.watched :]:
        lines.append(("Context", _names(context)))
    prepared = {
        name: _settings(how.model_dump(exclude_defaults=True))
        for name, how in manifest.preparation.items()
    }
    lines += [("Prepared", text) for text in _by_reason(prepared)]
    lines += [("Dropped", text) for text in _by_reason(manifest.dropped) or ["none"]]
    lines.append(("Reference", _reference(manifest)))
    alarms = manifest.alarms
    if changed := alarms.model_dump(exclude_defaults=True, exclude={"reference", "limits"}):
        lines.append(("Alarms", _settings(changed)))
    limits = {
        f"{name}.{side}": f"{value:.15g}"
        for name, limit in alarms.limits.items()
        for side, value in limit.model_dump(exclude_none=True).items()
    }
    if limits:
        lines.append(("Limits", _settings(limits)))

    held_out = origin.held_out
    rate = held_out.alarmed / max(held_out.ticks, 1)
    counts = f"{counted(held_out.events, 'event')} in {counted(held_out.ticks, 'tick')}"
    lines.append(("Alarm rate", f"{rate:.2%} on held-out history ({counts})"))

    notes = [*origin.notes, *notes_on_settings(manifest, alarms)]
    if origin.verdicts:
        notes.append(f"it has since been tuned on {counted(origin.verdicts, 'false alarm')}")
    if rate > NOISY_ALARM_RATE:
        notes.append("parts of the history are unlike the rest; cut out faults, or give more of it")
    return lines + [("Note", note) for note in notes]


def _reference(manifest: Manifest) -> str:
    if manifest.reference(manifest.alarms) == "both":
        return "both: the trained and the recent behaviour; slow change is told as drift"
    return "trained: one anomaly at a time, which may hide a later fault, and no drifts"


def notes_on_settings(manifest: Manifest, alarms: AlarmSettings) -> list[str]:
    """On what the trained reference alone leaves undone, where the user may not expect it."""
    if manifest.reference(alarms) == "both":
        return []
    notes = []
    if not (alarms.reference or manifest.alarms.reference):
        notes.append(
            "release 1 trained this bundle, so it keeps the alarms that it had; to be told of "
            'drifts and of a fault under an open event, use --reference both, or "reference": '
            '"both" in a stream\'s alarms, or train again'
        )
    if alarms.limits:
        notes.append("the limits do nothing without drifts, which need --reference both")
    return notes


def _print_trials(trials: Sequence[Trial]) -> None:
    if not trials:
        return
    print("Merit is the share of injected faults' ticks found, with 1% of normal ticks flagged.\n")
    print("  merit  seconds  model")
    for trial in sorted(trials, key=lambda trial: (not trial.chosen, -trial.merit))[:MOST_TRIALS]:
        what = shown(f"{trial.kind}  {_settings(trial.settings)}".strip())
        print(f"{'*' if trial.chosen else ' '} {trial.merit:5.3f}  {trial.seconds:7.1f}  {what}")
    if len(trials) > MOST_TRIALS:
        print(f"  and {len(trials) - MOST_TRIALS} more")
    if any(trial.merit > kept.merit for trial in trials for kept in trials if kept.chosen):
        print("\nThose with more merit were not ahead by enough to rule out luck.")
    print()


def _settings(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def print_figures(by_bundle: Mapping[str, Figures], runs: int, faults: int) -> None:
    print(f"{counted(runs, 'run')} with {counted(faults, 'fault')}\n")
    width = max(8, *map(len, by_bundle)) + 2
    print(" " * 10 + "".join(f"{shown(name):>{width}}" for name in by_bundle))
    _print_figure_lines(MAIN_MEANINGS, by_bundle, width)
    print("\nFurther figures")
    _print_figure_lines(FURTHER_MEANINGS, by_bundle, width)
    for name, rows in by_bundle.items():
        print(f"\n{shown(name):{width + 6}}{'alarm':>10}{'no alarm':>10}")
        print(f"{'faulty rows':{width + 6}}{rows['tp']:>10,}{rows['fn']:>10,}")
        print(f"{'normal rows':{width + 6}}{rows['fp']:>10,}{rows['tn']:>10,}")


def _print_figure_lines(
    meanings: Mapping[str, str], by_bundle: Mapping[str, Figures], width: int
) -> None:
    for figure, meaning in meanings.items():
        cells = [_figure_text(figure, figures[figure]) for figures in by_bundle.values()]
        print(f"{figure:10}{''.join(cell.rjust(width) for cell in cells)}  {meaning}")


def _figure_text(figure: str, value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:g}" if figure == "delay" else f"{value:.3f}"


def write_results(results: pl.DataFrame, path: Path) -> None:
    table = results.with_columns(pl.col("alarm").cast(pl.Int8), pl.col("sensors").replace("", None))
    write_table(table, path, float_precision=6)


def write_table(table: pl.DataFrame, path: Path | None, float_precision: int | None = None) -> None:
    """With no path, to standard output. Text that a spreadsheet would run is kept as text."""
    table = table.with_columns(
        pl.col(pl.String).str.replace(f"^({FORMULA_START})", "'$1"),
        timestamp=pl.Series(
            format_times(table["timestamp"].dt.epoch("us").to_numpy()), dtype=pl.String
        ),
    ).rename(lambda name: f"'{name}" if re.match(FORMULA_START, name) else name)
    text = table.write_csv(float_precision=float_precision)
    if path:
        write_whole(path, text.encode())
    else:
        print_lines(text.removesuffix("\n").split("\n"))


def print_lines(lines: Sequence[str]) -> None:
    print("\n".join(map(shown, lines)))


def write_json(content: object, path: Path) -> None:
    write_whole(path, (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode())


def _by_reason(reasons: Mapping[str, str]) -> list[str]:
    """One line for each reason, with the sensors that have it."""
    sensors: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        sensors.setdefault(reason, []).append(name)
    return [f"{', '.join(names)}: {reason}" for reason, names in sensors.items()]


def _names(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return f"{len(names)}: {', '.join(names[:MOST_NAMES])}{more}"


def shown(text: str) -> str:
    """Control characters in a user's names are shown, not sent to the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
