"""History as a model sees it once each sensor has been prepared."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tickwatch.arrays import F32, I64
from tickwatch.errors import InputError, quoted
from tickwatch.settings import PrepareSettings
from tickwatch_training.fitting import Fitted, Fold
from tickwatch_training.history import History, matching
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
    if not (special := {name: own for name, own in chosen.items() if own != PLAIN}):
        return history

    count = len(chosen)
    states = [
        (n, s) for n, own in enumerate(chosen.values()) if own.one_hot for s in _states(history, n)
    ]
    same = np.repeat(np.array([[0], [1]], np.float32), count, axis=1)
    arrays = {"given": same, "scaled": same, "states": np.array(states, np.float32).reshape(-1, 2)}

    def sample(preprocessor: Preprocessor) -> F32:
        ends = history.ends(preprocessor.reach(1))
        return preprocessor(
            history.windows(ends[:: len(ends) // SAMPLE + 1], preprocessor.reach(1))
        )[:, 0, :count]

    filtered = sample(Preprocessor(history.sensors, special, arrays))
    arrays |= Lines.fitted([own.scale for own in chosen.values()], filtered)._asdict()
    deviations = [
        each.std(axis=0)
        for each in (filtered, sample(Preprocessor(history.sensors, special, arrays)))
    ]
    arrays["units"] = np.where(
        deviations[0] > 1e-6, deviations[0] / np.maximum(deviations[1], 1e-12), 1
    )

    indicators = [
        history.sensors[n].model_copy(update={"name": f"{n}={state}", "context": True, "centre": 0})
        for n, state in states
    ]
    still = [not own.difference for own in chosen.values()]
    wander = np.pad(history.wander * still / arrays["units"], (0, len(states)))
    changes = {"sensors": [*history.sensors, *indicators], "wander": wander}
    return Prepared(
        **vars(history) | changes, preprocessor=Preprocessor(history.sensors, special, arrays)
    )


def _states(history: History, number: int) -> list[float]:
    sensor, states = history.sensors[number], np.unique(history.scaled[:, number])
    if len(states) > MOST_STATES or (
        len(states) > 1 and np.diff(states).min() * sensor.scale < 0.99
    ):
        raise InputError(
            f"one_hot needs up to {MOST_STATES} whole numbers or words, and "
            f"{quoted(sensor.name)} has other values; leave it out of that pattern"
        )
    return [float(state) for state in states]
