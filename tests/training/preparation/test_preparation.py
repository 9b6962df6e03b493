import numpy as np
import polars as pl
import pytest
import pywt
from scipy.interpolate import make_lsq_spline
from sklearn import preprocessing

from plants import assert_same_results, run, shifted, spans, valves
from tickwatch import Bundle, Detector, InputError, PrepareSettings
from tickwatch_training import Episode, NetworkSettings, retrain, train, tune
from tickwatch_training.training import task_of

SKEWED = np.random.default_rng(0).lognormal(size=600)


def last_window(values, **settings):
    prepared = task_of(values, prepare={"*": PrepareSettings(**settings)}).prepared
    return prepared.windows(np.array([len(values) - 1]), 8)[0]


def is_scaled(got, wanted):
    slope, offset = np.polyfit(wanted, got, 1)
    return slope > 0 and np.allclose(got, slope * wanted + offset, atol=1e-4)


@pytest.mark.parametrize(
    ("scale", "scaler", "within"),
    [
        ("min-max", preprocessing.MinMaxScaler(), 1e-5),
        ("robust", preprocessing.RobustScaler(), 1e-5),
        (
            "quantile",
            preprocessing.QuantileTransformer(n_quantiles=600, output_distribution="normal"),
            0.2,
        ),
    ],
)
def test_the_scalers_agree_with_scikit_learns(scale, scaler, within):
    wanted = scaler.fit_transform(SKEWED[:, None])[-8:]
    np.testing.assert_allclose(last_window(SKEWED, scale=scale), wanted, atol=within)


def test_differences_and_medians():
    assert is_scaled(last_window(SKEWED, difference=True)[:, 0], np.diff(SKEWED)[-8:])
    for size in (3, 4):
        medians = np.median(SKEWED.reshape(-1, size), axis=1)
        assert is_scaled(last_window(SKEWED, downsample=size)[:, 0], medians[-8:])
        assert is_scaled(
            last_window(SKEWED, downsample=size, difference=True)[:, 0], np.diff(medians)[-8:]
        )


def test_denoising_is_the_usual_one_on_each_trailing_window():
    def by_spline(values):
        return make_lsq_spline(np.arange(32), values, [0] * 4 + [15.5] + [31] * 4)(31)

    def by_wavelet(values):
        smooth, *details = pywt.wavedec(values, "sym5", level=3)
        return pywt.waverec([smooth, *map(np.zeros_like, details)], "sym5")[-1]

    windows = np.lib.stride_tricks.sliding_window_view(SKEWED, 32)[-8:].copy()
    got = last_window(SKEWED, denoise="spline", denoise_ticks=32)[:, 0]
    assert is_scaled(got, np.array(list(map(by_spline, windows))))
    with pytest.warns(UserWarning, match="boundary effects"):
        wanted = np.array(list(map(by_wavelet, windows)))
    assert is_scaled(last_window(SKEWED, denoise="wavelet", denoise_ticks=32)[:, 0], wanted)


def test_states_become_inputs_that_do_not_give_a_watched_sensor_away():
    frame = pl.DataFrame({"mode": np.arange(400) % 3, "command": np.arange(400) % 2})
    task = task_of(frame, context=["command"], prepare={"*": PrepareSettings(one_hot=True)})
    [row] = task.prepared.windows(np.array([101]), 1)[0]
    assert row[2:].tolist() == [0, 1, 0, 0, 1]  # the mode of row 100, and the command of 101
    with pytest.raises(InputError, match="'flow' has other values"):
        task_of(valves(400), prepare={"*": PrepareSettings(one_hot=True)})


MIXED = {
    "*": PrepareSettings(scale="quantile"),
    "*_level": PrepareSettings(difference=True, scale="robust"),
    "temperature": PrepareSettings(denoise="spline", downsample=2),
    "inlet_*": PrepareSettings(denoise="wavelet", scale="min-max"),
}


@pytest.mark.parametrize("kind", ["multiview", "multiview+lstm"])
def test_a_prepared_model_is_the_same_live_speaks_in_the_users_units_and_learns(
    history, service, name, kind
):
    network = NetworkSettings(hidden=16, epochs=3, window=8)
    bundle = Bundle.from_bytes(
        train(history, model=kind, prepare=MIXED, network=network).to_bytes()
    )
    assert bundle.manifest.preparation["temperature"].scale == "quantile"
    frame = shifted(run(300), 100, 200, 0.8)
    detector = Detector(bundle)
    [(first, _)] = spans(results := detector.detect(frame))
    top = detector.events[0].sensors[0]
    assert (100 <= first <= 103, top.name) == (True, "pump_vibration")
    assert top.observed - top.expected == pytest.approx(0.8, abs=0.25)

    service.call("PUT", f"/v1/models/{name}", content=bundle.to_bytes())
    service.make(name, name)
    assert_same_results(live := service.send(name, frame, 7), results)
    if kind != "multiview":
        assert live[-1]["details"] == {"own_score": pytest.approx(results[-1, "own_score"], 1e-4)}

    tuned = tune(bundle, Episode.of(detector.events[0], frame, bundle)).bundle
    assert spans(Detector(tuned).detect(frame)) == []
    again = retrain(bundle, shifted(run(1500, seed=3), 0, None, 0.8)).bundle.manifest
    assert (again.kind, again.preparation) == (kind, bundle.manifest.preparation)
