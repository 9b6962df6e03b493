"""Training from end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tickwatch import AlarmSettings, Bundle, InputError
from tickwatch.settings import PlantSettings, PrepareSettings
from tickwatch.tables import TableLike, as_table
from tickwatch_training import kinds
from tickwatch_training.evaluation.labels import Run
from tickwatch_training.history.building import history_of
from tickwatch_training.history.gathering import gathered
from tickwatch_training.history.plant import resolved
from tickwatch_training.settings import DEFAULT_KIND, NetworkSettings, Options, Progress

if TYPE_CHECKING:
    from tickwatch_training.assembly import Task

USUAL_BUDGET = 300
LONGEST_HORIZON = 1000


def train(
    table_or_path: TableLike,
    *,
    model: str = DEFAULT_KIND,
    budget: float = USUAL_BUDGET,
    **settings: Any,
) -> Bundle:
    """Learn normal running from history that has no faults in it.

    With the model `auto` it tries the kinds for `budget` seconds. `task_of` has the other settings.
    """
    from tickwatch_training.assembly import draft, finished  # onnx is slow to import
    from tickwatch_training.choosing.auto import choose

    kinds.check(model)
    task = task_of(table_or_path, **settings)
    if model == kinds.AUTO:
        return choose(task, budget)
    return finished(draft(task, model, task.fit(model)))


def task_of(
    table_or_path: TableLike,
    *,
    seed: int = 0,
    ignore: Sequence[str] = (),
    context: Sequence[str] = (),
    exclude: Sequence[str] = (),
    prepare: Mapping[str, PrepareSettings] | None = None,
    plant: PlantSettings | None = None,
    horizon: int | None = None,
    alarms: AlarmSettings | None = None,
    network: NetworkSettings | None = None,
    labelled: Sequence[Run] = (),
    progress: Progress | None = None,
) -> "Task":
    """`ignore`, `context` and the keys of `prepare` are column names or globs. Context columns help
    to predict the others and never alarm themselves. `exclude` has periods to leave out, as
    `FROM..TO`. `horizon` is how many ticks it can forecast. `labelled` runs set the `youden`
    threshold and nothing else. `progress` is called after each epoch of a network.
    """
    from tickwatch_training.assembly import Task
    from tickwatch_training.preparation import prepared

    if not 0 <= seed < 2**63:
        raise InputError(f"the seed {seed} is out of range; use a whole number from 0")
    if horizon is not None and not 1 <= horizon <= LONGEST_HORIZON:
        raise InputError(f"the horizon {horizon} is out of range; use 1 to {LONGEST_HORIZON:,}")
    table = gathered(as_table(table_or_path))
    alarms = alarms or AlarmSettings()
    if alarms.threshold == "youden" and not labelled:
        raise InputError("the youden threshold needs labels; give --labelled runs")
    table = replace(table, units={**table.units, **(plant.units if plant else {})})
    history = history_of(
        table, ignore=ignore, context=context, running=alarms.running, exclude=exclude
    )
    options = Options(
        seed=seed,
        network=network or NetworkSettings(),
        progress=progress or (lambda _: None),
        plant=resolved(plant or PlantSettings(), history.names),
        horizon=horizon,
    )
    return Task(
        table=table,
        history=history,
        prepared=prepared(history, prepare or {}),
        options=options,
        alarms=alarms,
        labelled=labelled,
    )
