"""Flags that several commands take."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from tickwatch.tables import ReadOptions

Command = Callable[..., None]

BundlePath = Annotated[Path, Argument(metavar="BUNDLE", help="A file written by train.")]
Config = Annotated[
    Path | None, Option(metavar="FILE", envvar="TICKWATCH_CONFIG", help="Settings, in TOML.")
]
Faults = Annotated[
    Path | None, Option(metavar="FILE", help="The runs' faults. [faults.csv beside each run]")
]
Label = Annotated[str | None, Option(metavar="COLUMN", help="Or a column that is 1 in a fault.")]


def with_flags(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """The command takes each group's parameters as flags, and is given what the group returns."""

    def decorate(command: Command) -> Command:
        taken = {name: inspect.signature(group).parameters for name, group in groups.items()}
        every = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        for parameters in taken.values():
            every += parameters.values()

        @functools.wraps(command)
        def run(**given: Any) -> None:
            made = {}
            for name, group in groups.items():
                flags = {flag: given.pop(flag) for flag in taken[name]}
                made[name] = group(**flags)
            command(**given, **made)

        # typer finds a command's flags in its signature.
        keywords = [p.replace(kind=p.KEYWORD_ONLY) for p in every]
        run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in every}
        return run

    return decorate


def _flag(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


def reading(
    missing: Annotated[
        list[str] | None, _flag("VALUE", "Stands for no value: --missing=-200. Repeatable.")
    ] = None,
    timezone: Annotated[str | None, _flag("ZONE", "Of local times: Europe/Berlin. [UTC]")] = None,
    date_order: Annotated[
        str | None, _flag("ORDER", "dmy, mdy or ymd, if the dates do not show.")
    ] = None,
    decimal: Annotated[str | None, _flag("MARK", "'.' or ',', if the numbers do not show.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "A code page such as cp1250.")] = None,
    time_column: Annotated[str | None, _flag("COLUMN", "The column that holds the times.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "A workbook's sheet. [the longest]")] = None,
) -> "ReadOptions":
    given = dict(locals())
    from tickwatch.tables import ReadOptions  # not at the top, so that --help is quick

    return ReadOptions.of(**given)


def alarming(
    sensitivity: Annotated[
        float | None, _flag("X", "From 0.1 to 10. Higher alarms sooner. [1]")
    ] = None,
    threshold: Annotated[
        str | None, _flag("KIND", "adaptive, dynamic, learned, fixed or youden. [adaptive]")
    ] = None,
    running: Annotated[
        str | None, _flag("CONDITION", "Alarm only while this holds: 'speed > 100'.")
    ] = None,
    reference: Annotated[
        str | None,
        _flag(
            "WHICH", "both, or trained: no drifts, one anomaly at a time. [the bundle's, or both]"
        ),
    ] = None,
    standing: Annotated[
        float | None,
        _flag("SECONDS", "Until an anomaly leaves alarm; 0 is never. [a day and 1,000 ticks]"),
    ] = None,
    limit: Annotated[
        list[str] | None,
        _flag("LIMIT", "temp.high=90 or flow.low=2: a drift says when it is due. Repeatable."),
    ] = None,
) -> dict[str, Any]:
    return dict(locals())


def learning(
    model: Annotated[
        str | None, _flag("KIND", "auto, or a kind such as gdn or lstm-ae. [multiview]")
    ] = None,
    seed: Annotated[int | None, _flag("N", "For repeatable training.")] = None,
    ignore: Annotated[list[str] | None, _flag("GLOB", "Columns to leave out. Repeatable.")] = None,
    context: Annotated[
        list[str] | None, _flag("GLOB", "Columns that help to predict and never alarm. Repeatable.")
    ] = None,
    exclude: Annotated[
        list[str] | None, _flag("FROM..TO", "A period to leave out, in ISO times. Repeatable.")
    ] = None,
    horizon: Annotated[int | None, _flag("TICKS", "How far it can forecast. [24]")] = None,
    budget: Annotated[float | None, _flag("SECONDS", "For auto, or for a search. [300]")] = None,
) -> dict[str, Any]:
    return dict(locals())
