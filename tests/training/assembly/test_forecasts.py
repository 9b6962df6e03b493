import io

import numpy as np
import polars as pl
import pytest

from plants import run, stamped
from processes import problem, tickwatch
from tickwatch import Bundle, Detector, InputError
from tickwatch_training import NetworkSettings, train


def test_the_intervals_hold_as_often_on_new_data_as_was_measured(bundle):
    frame = run(3000, seed=5)
    detector = Detector(bundle)
    held = []
    truth = frame.unpivot(index="timestamp", variable_name="sensor", value_name="truth")
    for part in frame[:2950].iter_slices(25):
        detector.detect(part)
        found = detector.forecast(level=80).join(truth, ["timestamp", "sensor"])
        held.append(found.select(pl.col("truth").is_between("low", "high").mean()).item())
    assert np.mean(held) == pytest.approx(0.8, abs=0.04)
    assert bundle.manifest.forecasting.coverage == pytest.approx([0.5, 0.8, 0.9, 0.95], abs=0.02)


@pytest.mark.parametrize("kind", ["multiview", "seq2seq"])
def test_a_cycle_is_forecast_in_its_units_and_noise_has_no_reliable_horizon(kind):
    random = np.random.default_rng(0)
    cycle = 500 + 20 * np.sin(np.arange(1608) / 2)
    values = np.stack([cycle + random.normal(0, 0.3, 1608), random.normal(size=1608)], axis=1)
    frame = stamped(values, ["cycle", "noise"])
    network = NetworkSettings(window=10, hidden=16, epochs=12, learning_rate=0.02)
    bundle = Bundle.from_bytes(
        train(frame[:1500], model=kind, horizon=8, network=network).to_bytes()
    )
    assert (bundle.decoder is not None) == (kind == "seq2seq")
    detector = Detector(bundle)
    detector.detect(frame[:1600])
    found = detector.forecast(reliable=True)
    assert found["sensor"].to_list() == ["cycle"] * 8
    assert found["timestamp"].equals(frame[1600:, "timestamp"])
    np.testing.assert_allclose(found["value"], cycle[1600:], atol=4)


def test_the_command_and_the_route_give_the_same(service, stream, bundle_file, tmp_path):
    path = f"/v1/streams/{stream}/forecast"
    assert "warming_up" in problem(service.http.get(path), 422)
    service.send(stream, frame := run(50))
    frame.write_csv(tmp_path / "now.csv")
    done = tickwatch("forecast", bundle_file, tmp_path / "now.csv", "--steps", 3, "--level", 95)
    table = pl.read_csv(io.StringIO(done.stdout))
    answer = service.get(path, steps=3, level=95)
    assert f"{answer['coverage']:.1%} of values fell within" in done.stderr
    for sensor in answer["sensors"]:
        own = table.filter(sensor=sensor["name"])
        assert own["timestamp"].to_list() == answer["timestamps"]
        assert [own[k].to_list() for k in ("low", "value", "high")] == [
            sensor[k] for k in ("low", "value", "high")
        ]
    assert max(len(str(value)) for value in table["low"]) <= 9, "no digits of rounding error"
    for sensor in service.get(path, reliable=True)["sensors"]:
        assert len(sensor["value"]) == sensor["reliable_steps"]
    assert "train with --horizon" in problem(service.http.get(path, params={"steps": 99}), 422)
    assert "use 50, 80, 90, 95" in problem(service.http.get(path, params={"level": 1}), 422)


def test_a_model_that_only_reconstructs_says_that_it_cannot_forecast(history):
    bundle = train(history[:300], model="lstm-ae", network=NetworkSettings(hidden=4, epochs=1))
    with pytest.raises(InputError, match="lstm-ae model cannot forecast"):
        Detector(bundle).forecast()
