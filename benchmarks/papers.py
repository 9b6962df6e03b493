"""The papers' own experiments that need more than the usual run on a plant."""

from pathlib import Path

import numpy as np
import polars as pl
from kinds import Tried, fit_and_try, task_for

from tickwatch.detection.pipeline import Pipeline
from tickwatch.forecasting import LEVELS, USUAL_LEVEL, rolled_out
from tickwatch.tables import ReadOptions, as_table
from tickwatch_training import Fault, NetworkSettings, Run, denoise, read_runs, train
from tickwatch_training.training import task_of

HORIZON = 10
DAY = 24
"""Both in ticks of the air-quality data, which are hours."""
HYDROCARBONS = "PT08.S2(NMHC)"


def synthetic(seed: int, noise: float | np.ndarray) -> pl.DataFrame:
    """Equation 9 of Wang et al. (2023). `noise` is the spread of the two noises together."""
    t = np.arange(1, 10_001)
    control = (t - 1) % 1000 // 100 + 1
    x = np.sin(t - 1) + np.sin(control) + noise * np.random.default_rng(seed).normal(size=len(t))
    return pl.DataFrame({"x": x, "u": control.astype(float)})


def state_space_on_its_series() -> Tried:
    usual = np.hypot(0.5, 1)
    faulty = np.arange(10_000) % 1000 >= 900
    faults = [Fault(first, first + 99, ()) for first in range(900, 10_000, 1000)]
    run = Run(as_table(synthetic(1, np.where(faulty, 2 * usual, usual))), faults)
    task = task_of(synthetic(0, usual), context=["u"], network=NetworkSettings(hidden=4))
    return fit_and_try(task, "state-space", [run])


def filtering() -> dict[str, float]:
    """Root mean square errors against the series with no noise, as in its section 4.4."""
    noise = np.hypot(0.1, 0.1)
    bundle = train(synthetic(0, noise), model="state-space", context=["u"])
    truth = synthetic(0, 0)["x"][:2000]
    noisy = synthetic(1, noise)[:2000]
    series = {"noisy": noisy}
    for direction in ("forward", "backward", "both"):
        series[direction] = denoise(bundle, noisy, direction)
    return {
        name: float(((frame["x"] - truth)[50:] ** 2).mean() ** 0.5)
        for name, frame in series.items()
    }


def ablation(plant: Path, part: str) -> Tried:
    task = task_for(plant, network=NetworkSettings.model_validate({part: False}))
    return fit_and_try(task, "stadn", read_runs([plant]))


def air_quality(file: Path, kind: str) -> dict[str, float]:
    """Trained on the first four fifths, and tried from every hour of the rest that has values."""
    values = as_table(file, ReadOptions.of(missing=["-200"])).columns[HYDROCARBONS]
    split = len(values) * 4 // 5
    window = 2 * DAY + 1
    ends = np.arange(split + 7 * DAY, len(values) - HORIZON)
    around = values[np.add.outer(ends, np.arange(-window, HORIZON + 1))]
    ends = ends[np.isfinite(around).all(axis=1)]
    coming = np.add.outer(ends, np.arange(1, HORIZON + 1))
    if kind in ("persistence", "seasonal naive"):
        guess = values[ends, None] if kind == "persistence" else values[coming - DAY]
        return {"mae": np.abs(values[coming] - guess).mean()}

    history = pl.DataFrame({"x": values[:split]})
    bundle = train(history, model=kind, horizon=HORIZON, network=NetworkSettings(window=window))
    pipeline = Pipeline(bundle)
    [sensor] = bundle.manifest.sensors
    past = values[np.add.outer(ends, np.arange(1 - bundle.manifest.window, 1))]
    windows = ((past - sensor.centre) / sensor.scale).astype(np.float32)[..., None]
    if pipeline.decoder:
        scaled = rolled_out(pipeline.decoder, None, windows, HORIZON)
    else:
        scaled = rolled_out(pipeline.graph, 0, windows, HORIZON)
    forecasts = scaled[..., 0] * sensor.scale + sensor.centre
    errors = np.abs(values[coming] - forecasts)
    level = LEVELS.index(USUAL_LEVEL)
    widths = bundle.arrays["forecast_errors"][level, :, 0] * sensor.scale
    return {
        "mae": errors.mean(),
        "coverage": (errors <= widths).mean(),
        "reliable": bundle.manifest.forecasting.reliable[0],
    }
