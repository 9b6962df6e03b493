"""Optuna's record of a search, in memory or in a file from which it can go on."""

import itertools
from pathlib import Path
from typing import Any

from tickwatch.errors import InputError
from tickwatch_training.searching.space import Space

LARGEST_GRID = 2000


def open_study(path: Path | None, digest: str, method: str, space: Space, seed: int) -> Any:
    """`digest` stands for the history and the settings, which a study in a file must share."""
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
    if method == "grid":
        _enqueue_grid(study, space)
    return study


def _enqueue_grid(study: Any, space: Space) -> None:
    """Optuna's own grid would count a trial that was cut off as done."""
    done = [t.params for t in study.trials if t.value is not None]
    waiting = [
        t.system_attrs.get("fixed_params") for t in study.trials if t.state.name == "WAITING"
    ]
    for values in itertools.islice(itertools.product(*space.values()), LARGEST_GRID):
        point = dict(zip(space, values, strict=True))
        if point not in done and point not in waiting:
            study.enqueue_trial(point)
