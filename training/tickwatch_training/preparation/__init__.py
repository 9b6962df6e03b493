"""History as a model sees it once each sensor has been prepared."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tickwatch.arrays import F32, I64
from tickwatch.errors import InputError, quoted
from tickwatch.settings import PrepareSettings
from tickwatch_training.fitting import Fitted, Fold
from tickwatch_training.history import History
from tickwatch_training.history.columns import matching
from tickwatch_training.preparation.graph import PLAIN, Preprocessor
from tickwatch_training.preparation.scaling import Lines

SAMPLE = 20_000
MOST_STATES = 32


@dataclass(frozen=True)
class Prepared(History):
    preprocessor: Preprocessor

    def ends(self, window: int) -> I64:
        return super().ends(self.preprocessor.reach(window))

    def windows(self, ends: I64, window: int) -> F32:
        return self.preprocessor(super().windows(ends, self.preprocessor.reach(window)))

    def whole(self, fitted: Fitted) -> Fitted:
        """With the preparation in its graphs. Forecasts are then made a tick at a time."""
        graphs = {fitted.graph, *(fold.graph for fold in fitted.folds)}
        around = {graph: self.preprocessor.around(graph, fitted.window) for graph in graphs}
        return replace(
            fitted,
            graph=around[fitted.graph],
            window=self.preprocessor.reach(fitted.window),
            folds=[Fold(fold.ends, around[fold.graph]) for fold in fitted.folds],
            forecast=None,
        )


def prepared(history: History, patterns: Mapping[str, PrepareSettings]) -> History:
    """Where several patterns match a sensor, the later one's settings win."""
    chosen = dict.fromkeys(history.names, PLAIN)
    for pattern, settings in patterns.items():
        for name in matching(history.names, [pattern], "prepare"):
            chosen[name] = chosen[name].model_copy(update=settings.model_dump(exclude_unset=True))
    special = {name: own for name, own in chosen.items() if own != PLAIN}
    if not special:
        return history

    states = [
        (number, state)
        for number, own in enumerate(chosen.values())
        if own.one_hot
        for state in _states(history, number)
    ]
    preprocessor = _fitted(history, special, states)
    indicators = [
        history.sensors[n].model_copy(update={"name": f"{n}={state}", "context": True, "centre": 0})
        for n, state in states
    ]
    differenced = [own.difference for own in chosen.values()]  # a difference has no level
    wander = np.where(differenced, 0, history.wander) / preprocessor.arrays["units"]
    changes = {
        "sensors": [*history.sensors, *indicators],
        "wander": np.pad(wander, (0, len(indicators))),
    }
    return Prepared(**vars(history) | changes, preprocessor=preprocessor)


def _fitted(
    history: History, chosen: Mapping[str, PrepareSettings], states: list[tuple[int, float]]
) -> Preprocessor:
    """The scalers are fitted on filtered values, which a preprocessor that does not scale gives."""
    count = len(history.sensors)
    identity = np.repeat(np.array([[0], [1]], np.float32), count, axis=1)
    arrays = {
        "given": identity,
        "scaled": identity,
        "states": np.array(states, np.float32).reshape(-1, 2),
    }
    filtered = _sample(history, Preprocessor(history.sensors, chosen, arrays))
    methods = [chosen.get(name, PLAIN).scale for name in history.names]
    arrays |= Lines.fitted(methods, filtered)._asdict()
    scaled = _sample(history, Preprocessor(history.sensors, chosen, arrays))
    std_before = filtered.std(axis=0)
    std_after = scaled.std(axis=0)
    arrays["units"] = np.where(std_before > 1e-6, std_before / np.maximum(std_after, 1e-12), 1)
    return Preprocessor(history.sensors, chosen, arrays)


def _sample(history: History, preprocessor: Preprocessor) -> F32:
    """Prepared ticks from all over the history, [T, S]."""
    reach = preprocessor.reach(1)
    ends = history.ends(reach)
    windows = history.windows(ends[:: len(ends) // SAMPLE + 1], reach)
    return preprocessor(windows)[:, 0, : len(history.sensors)]


def _states(history: History, number: int) -> list[float]:
    sensor = history.sensors[number]
    states = np.unique(history.scaled[:, number])
    has_fractions = len(states) > 1 and np.diff(states).min() * sensor.scale < 0.99
    if len(states) > MOST_STATES or has_fractions:
        raise InputError(
            f"one_hot needs up to {MOST_STATES} whole numbers or words, and "
            f"{quoted(sensor.name)} has other values; leave it out of that pattern"
        )
    return [float(state) for state in states]
