"""The commands that make a bundle."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from tickwatch_service.cli.flags import (
    Config,
    Faults,
    Label,
    alarming,
    learning,
    reading,
    with_flags,
)

if TYPE_CHECKING:
    from tickwatch import Bundle
    from tickwatch.tables import ReadOptions

History = Annotated[list[Path], Argument(metavar="HISTORY...", help="Tables of normal running.")]
Output = Annotated[Path, Option("--output", "-o", metavar="BUNDLE", help="The file to write.")]


@with_flags(choices=learning, alarms=alarming, form=reading)
def train(
    history: History,
    output: Output,
    choices: dict[str, Any],
    alarms: dict[str, Any],
    form: "ReadOptions",
    config: Config = None,
    labelled: Annotated[
        list[Path] | None, Option(metavar="RUN", help="For the youden threshold. Repeatable.")
    ] = None,
    faults: Faults = None,
    label: Label = None,
) -> None:
    """Learn normal running from history, and write a bundle."""
    from tickwatch_service.cli.output import check_targets
    from tickwatch_training import read_runs, train

    check_targets([output], [*history, *(labelled or [])])
    runs = read_runs(labelled or [], faults, label, form)
    _make(train, history, output, config, choices, alarms, form, labelled=runs)


@with_flags(choices=learning, alarms=alarming, form=reading)
def search(
    history: History,
    output: Output,
    choices: dict[str, Any],
    alarms: dict[str, Any],
    form: "ReadOptions",
    config: Config = None,
    method: Annotated[str | None, Option(help="tpe, random or grid. [tpe]")] = None,
    trials: Annotated[int | None, Option(metavar="N", help="At most. [100]")] = None,
    study: Annotated[
        Path | None, Option(metavar="FILE", help="Keeps the trials, to go on from them later.")
    ] = None,
) -> None:
    """Try settings for one kind of model, and write the best bundle."""
    from tickwatch_service.cli.output import check_targets
    from tickwatch_service.settings import search_settings
    from tickwatch_training import search

    check_targets([output, study] if study else [output], history)
    settings = search_settings(config, method=method, trials=trials)
    _make(search, history, output, config, choices, alarms, form, search=settings, study=study)


def _make(
    make: Callable[..., "Bundle"],
    history: list[Path],
    output: Path,
    config: Path | None,
    choices: dict[str, Any],
    alarms: dict[str, Any],
    form: "ReadOptions",
    **more: Any,
) -> None:
    from tickwatch.tables import as_table
    from tickwatch_service.cli.alarm_flags import flagged
    from tickwatch_service.cli.output import print_summary, progress_bar
    from tickwatch_service.settings import train_settings

    settings = train_settings(config, **choices)
    options = dict(settings) | {"alarms": flagged(settings.alarms, alarms)} | more
    with progress_bar() as progress:
        bundle = make(as_table(history, form), progress=progress, **options)
    bundle.save(output)
    print_summary(bundle.manifest)
    print(f"Wrote {output}")
