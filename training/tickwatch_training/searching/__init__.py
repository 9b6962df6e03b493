"""Searching for a kind's best settings, with Optuna."""

import hashlib
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from pydantic import Field

from tickwatch import Bundle, InputError
from tickwatch.bundle.manifest import Trial
from tickwatch.settings import PrepareSettings, Strict
from tickwatch.tables import TableLike
from tickwatch_training import kinds
from tickwatch_training.searching.space import Space, checked, settings_at, usual_space
from tickwatch_training.searching.study import open_study
from tickwatch_training.settings import DEFAULT_KIND
from tickwatch_training.training import USUAL_BUDGET, task_of

if TYPE_CHECKING:
    from tickwatch_training.assembly import Draft, Task

MOST_REPEATS = 200
"""A search ends when it has drawn so many trials that it had made before."""
FAILED = -1
"""The merit of a trial that could not be trained."""


class SearchSettings(Strict):
    method: Literal["tpe", "random", "grid"] = "tpe"
    trials: int = Field(default=100, ge=1)
    """In all, with those of earlier runs of the same study."""
    space: dict[str, list[str | bool | int | float]] = Field(default_factory=dict)
    """The values to try, for settings of the network or of every sensor's preparation."""


def search(
    table_or_path: TableLike,
    *,
    model: str = DEFAULT_KIND,
    budget: float = USUAL_BUDGET,
    search: SearchSettings | None = None,
    study: Path | None = None,
    **settings: Any,
) -> Bundle:
    """The best bundle, with every trial in its provenance. Takes the settings of `train`.

    With a `study` file, a later call goes on from where this one stopped, however it stopped.
    """
    from tickwatch_training.assembly import finished  # onnx is slow to import

    if model == kinds.AUTO:
        raise InputError("a search is for one kind; train with --model auto to choose among them")
    kinds.check(model)
    how = search or SearchSettings()
    task = task_of(table_or_path, **settings)
    space = checked(how.space or usual_space(model))
    deadline = time.monotonic() + budget
    prepare = settings.get("prepare")
    about = (model, how.method, space, task.options.seed, task.options.network, prepare)
    digest = hashlib.sha256(repr(about).encode() + task.history.scaled.tobytes()).hexdigest()
    record = open_study(study, digest, how.method, space, task.options.seed)

    trials = _Trials(record, task, model, prepare or {})
    trials.run(space, how.trials, deadline)
    ranked = trials.ranked()
    summaries = [
        Trial(
            kind=model,
            settings=trial.params,
            merit=round(trial.value, 3),
            seconds=round(trial.user_attrs["seconds"], 1),
            chosen=trial is ranked[0],
        )
        for trial in ranked
    ]
    return finished(trials.draft_of(ranked[0]), summaries)


class _Trained(NamedTuple):
    merit: float
    number: int
    draft: "Draft"


class _Trials:
    """The trials of an Optuna study, with those of its earlier runs."""

    def __init__(
        self, study: Any, task: "Task", model: str, prepare: Mapping[str, PrepareSettings]
    ) -> None:
        self._study = study
        self._task = task
        self._model = model
        self._prepare = prepare
        self._done = {
            _key(trial.params): trial
            for trial in study.trials
            if trial.value is not None and trial.user_attrs  # a repeat has no seconds
        }
        self._best: _Trained | None = None
        """Of this run, so that it need not be trained again."""
        self._last_error = ""

    def run(self, space: Space, most: int, deadline: float) -> None:
        """One trial is made however short the time."""
        most = min(most, math.prod(map(len, space.values())))
        repeats = 0
        while len(self._done) < most and repeats < MOST_REPEATS:
            if self._done and time.monotonic() >= deadline:
                return
            trial = self._study.ask()
            started = time.monotonic()
            values = {name: trial.suggest_categorical(name, each) for name, each in space.items()}
            key = _key(values)
            if key in self._done:
                repeats += 1
                self._study.tell(trial, self._done[key].value)
            else:
                merit = self._merit(values, trial.number)
                trial.set_user_attr("seconds", time.monotonic() - started)
                self._done[key] = self._study.tell(trial, merit)

    def ranked(self) -> list[Any]:
        """Those that could be trained, the best first."""
        trained = [trial for trial in self._done.values() if trial.value != FAILED]
        if not trained:
            cause = self._last_error or "start a new study"
            raise InputError(f"no trial could be trained: {cause}")
        return sorted(trained, key=lambda trial: (-trial.value, trial.number))

    def draft_of(self, trial: Any) -> "Draft":
        if self._best and self._best.number == trial.number:
            return self._best.draft
        return self._train(trial.params, "the best")

    def _merit(self, values: Mapping[str, Any], number: int) -> float:
        from tickwatch_training.choosing.merit import merits

        try:
            draft = self._train(values, f"trial {len(self._done) + 1}")
            merit = float(merits(draft).mean())
        except InputError as error:  # such as a window that is too long for the history
            self._last_error = str(error)
            return FAILED
        if self._best is None or merit > self._best.merit:
            self._best = _Trained(merit, number, draft)
        return merit

    def _train(self, values: Mapping[str, Any], label: str) -> "Draft":
        from tickwatch_training.assembly import draft
        from tickwatch_training.choosing.auto import labelled
        from tickwatch_training.preparation import prepared

        network, every_sensor = settings_at(values, self._task.options.network)
        task = replace(
            self._task,
            prepared=prepared(self._task.history, {**self._prepare, "**": every_sensor}),
            options=replace(self._task.options, network=network),
        )
        task = labelled(task, label, deadline=math.inf)
        return draft(task, self._model, task.fit(self._model))


def _key(values: Mapping[str, Any]) -> str:
    return repr(sorted(values.items()))
