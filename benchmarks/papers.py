"""The papers' own experiments that need more than the usual run on a plant."""

from pathlib import Path

import numpy as np
import polars as pl
from kinds import Tried, fitted, task_for, tried

from tickwatch.detection.pipeline import Pipeline
from tickwatch.forecasting import LEVELS, USUAL_LEVEL, rolled_out
from tickwatch.tables import ReadOptions, as_table
from tickwatch_training import Fault, NetworkSettings, Run, denoise, read_runs, train
from tickwatch_training.training import task_of

HORIZON, DAY = 10, 24
HYDROCARBONS = "PT08.S2(NMHC)"


def synthetic(seed: int, noise: float | np.ndarray) -> pl.DataFrame:
    """Equation 9 of Wang et al. (2023). `noise` is the spread of the two noises together."""
    t = np.arange(1, 10_001)
    control = (t - 1) % 1000 // 100 + 1
    x = np.sin(t - 1) + np.sin(control) + noise * np.random.default_rng(seed).normal(size=len(t))
    return pl.DataFrame({"x": x, "u": control.astype(float)})


def state_space_on_its_series() -> Tried:
    usual, faulty = np.hypot(0.5, 1), np.arange(10_000) % 1000 >= 900
    faults = [Fault(first, first + 99, ()) for first in range(900, 10_000, 1000)]
    run = Run(as_table(synthetic(1, np.where(faulty, 2 * usual, usual))), faults)
    task = task_of(synthetic(0, usual), context=["u"], network=NetworkSettings(hidden=4))
    return tried(task, "state-space", *fitted(task, "state-space"), [run])


def filtering() -> dict[str, float]:
    """Root mean square errors against the series with no noise, as in its section 4.4."""
    noise, truth = np.hypot(0.1, 0.1), synthetic(0, 0)["x"][:2000]
    bundle, noisy = (
        train(synthetic(0, noise), model="state-space", context=["u"]),
        synthetic(1, noise)[:2000],
    )
    series = {way: denoise(bundle, noisy, way) for way in ("forward", "backward", "both")}
    return {
        k: float(((s["x"] - truth)[50:] ** 2).mean() ** 0.5)
        for k, s in ({"noisy": noisy} | series).items()
    }


def ablation(plant: Path, part: str) -> Tried:
    task = task_for(plant, network=NetworkSettings.model_validate({part: False}))
    return tried(task, "stadn", *fitted(task, "stadn"), read_runs([plant]))


def air_quality(file: Path, kind: str) -> dict[str, float]:
    """Trained on the first four fifths, and tried from every hour of the rest that has values."""
    values = as_table(file, ReadOptions.of(missing=["-200"])).columns[HYDROCARBONS]
    split, window = len(values) * 4 // 5, 2 * DAY + 1
    ends = np.arange(split + 7 * DAY, len(values) - HORIZON)
    ends = ends[
        np.isfinite(values[np.add.outer(ends, np.arange(-window, HORIZON + 1))]).all(axis=1)
    ]
    coming = np.add.outer(ends, np.arange(1, HORIZON + 1))
    if kind in ("persistence", "seasonal naive"):
        guess = values[ends, None] if kind == "persistence" else values[coming - DAY]
        return {"mae": np.abs(values[coming] - guess).mean()}

    settings = {"model": kind, "horizon": HORIZON, "network": NetworkSettings(window=window)}
    pipeline = Pipeline(bundle := train(pl.DataFrame({"x": values[:split]}), **settings))
    [sensor], known = bundle.manifest.sensors, bundle.manifest.forecasting
    past = values[np.add.outer(ends, np.arange(1 - bundle.manifest.window, 1))]
    windows = ((past - sensor.centre) / sensor.scale).astype(np.float32)[..., None]
    graph, view = (pipeline.decoder, None) if pipeline.decoder else (pipeline.graph, 0)
    forecasts = rolled_out(graph, view, windows, HORIZON)[..., 0] * sensor.scale + sensor.centre
    errors, level = np.abs(values[coming] - forecasts), LEVELS.index(USUAL_LEVEL)
    widths = bundle.arrays["forecast_errors"][level, :, 0] * sensor.scale
    return {
        "mae": errors.mean(),
        "coverage": (errors <= widths).mean(),
        "reliable": known.reliable[0],
    }
