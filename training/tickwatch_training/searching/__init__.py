"""Searching for a kind's best settings, with Optuna."""

import hashlib
import itertools
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError

from tickwatch import Bundle, InputError
from tickwatch.bundle.manifest import Trial
from tickwatch.errors import first_problem, quoted, suggestion
from tickwatch.settings import PrepareSettings, Strict
from tickwatch.tables import TableLike
from tickwatch_training import kinds
from tickwatch_training.settings import DEFAULT_KIND, NetworkSettings
from tickwatch_training.training import USUAL_BUDGET, task_of

Space = Mapping[str, list[str | bool | int | float]]

_FOR_NETWORKS: Space = {
    "window": [12, 20, 32, 64],
    "hidden": [16, 32, 64],
    "learning_rate": [0.002, 0.005, 0.01],
}
_FOR_KIND: dict[str, Space] = {
    "lstm-ae": {"loss": ["mse", "cosine", "one-class", "attention", "kl"]},
    "gdn": {"window": [6, 12, 20], "neighbours": [5, 15, 30], "rule": ["top-k", "mean"]},
    "stadn": {"neighbours": [5, 15, 30]},
    "daics": {"gap": [0, 2, 6]},
}
_FOR_DEFAULT: Space = {
    "scale": ["standard", "quantile"],
    "denoise": [False, "spline", "wavelet"],
    "downsample": [1, 2, 4],
}
MOST_REPEATS = 200
LARGEST_GRID = 2000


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
    from tickwatch_training.assembly import Draft, draft, finished
    from tickwatch_training.choosing.auto import labelled
    from tickwatch_training.choosing.merit import merits
    from tickwatch_training.preparation import prepared

    if model == kinds.AUTO:
        raise InputError("a search is for one kind; train with --model auto to choose among them")
    kinds.check(model)
    how, task = search or SearchSettings(), task_of(table_or_path, **settings)
    space, deadline = _checked(how.space or _usual_space(model)), time.monotonic() + budget
    about = (
        model,
        how.method,
        space,
        task.options.seed,
        task.options.network,
        settings.get("prepare"),
    )
    digest = hashlib.sha256(repr(about).encode() + task.history.scaled.tobytes()).hexdigest()
    record = _study(study, digest, how.method, space, task.options.seed)

    def drafted(values: Mapping[str, Any], label: str) -> Draft:
        network, prepare = _settings(values, task.options.network)
        patterns = {**(settings.get("prepare") or {}), "**": prepare}
        own = replace(task, prepared=prepared(task.history, patterns))
        own = labelled(replace(own, options=replace(own.options, network=network)), label, math.inf)
        return draft(own, model, own.fit(model))

    done = {
        repr(sorted(t.params.items())): t
        for t in record.trials
        if t.value is not None and t.user_attrs
    }
    kept: tuple[float, int, Draft] | None = None
    most, repeats, trouble = min(how.trials, math.prod(map(len, space.values()))), 0, ""
    while len(done) < most and repeats < MOST_REPEATS and (time.monotonic() < deadline or not done):
        trial, started = record.ask(), time.monotonic()
        values = {name: trial.suggest_categorical(name, each) for name, each in space.items()}
        if (key := repr(sorted(values.items()))) in done:
            repeats += 1
            record.tell(trial, done[key].value)
            continue
        try:
            candidate = drafted(values, f"trial {len(done) + 1}")
            merit = float(merits(candidate).mean())
            if kept is None or merit > kept[0]:
                kept = merit, trial.number, candidate
        except InputError as error:  # such as a window that is too long for the history
            merit, trouble = -1, str(error)
        trial.set_user_attr("seconds", time.monotonic() - started)
        done[key] = record.tell(trial, merit)

    ranked = sorted((t for t in done.values() if t.value >= 0), key=lambda t: (-t.value, t.number))
    if not ranked:
        raise InputError(f"no trial could be trained: {trouble or 'start a new study'}")
    top = ranked[0]
    trials = [
        Trial(
            kind=model,
            settings=t.params,
            merit=round(t.value, 3),
            seconds=round(t.user_attrs["seconds"], 1),
            chosen=t is top,
        )
        for t in ranked
    ]
    return finished(
        kept[2] if kept and kept[1] == top.number else drafted(top.params, "the best"), trials
    )


def _usual_space(model: str) -> Space:
    network = model.removeprefix(kinds.WITH_DEFAULT)
    return (
        _FOR_DEFAULT if model == DEFAULT_KIND else {**_FOR_NETWORKS, **_FOR_KIND.get(network, {})}
    )


def _checked(space: Space) -> Space:
    known = [*NetworkSettings.model_fields, *PrepareSettings.model_fields]
    for name, values in space.items():
        if name not in known:
            raise InputError(
                f"search.space: {quoted(name)} is no setting; {suggestion(name, known)}"
            )
        if not values:
            raise InputError(f"search.space.{name} is empty; list the values to try")
        for value in values:
            _settings({name: value}, NetworkSettings())
    return {name: list(dict.fromkeys(values)) for name, values in space.items()}


def _settings(
    values: Mapping[str, Any], network: NetworkSettings
) -> tuple[NetworkSettings, PrepareSettings]:
    ours = {name: value for name, value in values.items() if name in NetworkSettings.model_fields}
    try:
        return (
            NetworkSettings.model_validate(network.model_dump() | ours),
            PrepareSettings.model_validate({k: v for k, v in values.items() if k not in ours}),
        )
    except ValidationError as error:
        raise InputError(f"search.space.{first_problem(error)}") from None


def _study(path: Path | None, digest: str, method: str, space: Space, seed: int) -> Any:
    try:
        import optuna
    except ModuleNotFoundError:
        raise InputError("a search needs optuna; install Tickwatch with its extra 'deep'") from None
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        storage = optuna.storages.RDBStorage(f"sqlite:///{path}") if path else None
        study = optuna.create_study(
            storage=storage, study_name="tickwatch", direction="maximize", load_if_exists=True
        )
    except Exception:  # SQLAlchemy's errors, whose package is Optuna's own business
        raise InputError(f"cannot use {path} as a study; give the name of a new file") from None
    if study.user_attrs.setdefault("digest", digest) != digest:
        raise InputError(f"{path} is a study of other history or settings; give another --study")
    study.set_user_attr("digest", digest)
    later = (seed + len(study.trials)) % 2**32  # or a resumed search would draw the same again
    study.sampler = (
        optuna.samplers.TPESampler(seed=later, n_startup_trials=5)
        if method == "tpe"
        else optuna.samplers.RandomSampler(later)
    )
    if method == "grid":  # Optuna's own would count a trial that was cut off as done
        done = [t.params for t in study.trials if t.value is not None]
        waiting = [
            t.system_attrs.get("fixed_params") for t in study.trials if t.state.name == "WAITING"
        ]
        for values in itertools.islice(itertools.product(*space.values()), LARGEST_GRID):
            if (point := dict(zip(space, values, strict=True))) not in done + waiting:
                study.enqueue_trial(point)
    return study
