import numpy as np
import pytest
import torch
from onnx import parser

from tickwatch import BundleError
from tickwatch.networks.lstm import Lstm
from tickwatch.runtime import Graph
from tickwatch_training import NetworkSettings, train
from tickwatch_training.deep.export import export, verify

WINDOWS = np.random.default_rng(0).normal(size=(64, 6, 3)).astype(np.float32)


def test_an_export_agrees_with_torch_at_other_batch_sizes_and_not_with_other_weights():
    torch.manual_seed(0)
    network = Lstm(3, 2, 8).eval()
    graph = export(network, WINDOWS)
    for size in (1, 7, 64):
        wanted = network(torch.from_numpy(WINDOWS[:size]))[1].detach().numpy()
        np.testing.assert_allclose(Graph(graph)(WINDOWS[:size])[1], wanted, atol=1e-5)
    with pytest.raises(BundleError, match="differs from torch"):
        verify(Lstm(3, 2, 8).eval(), graph, WINDOWS)


def test_a_graph_with_its_batch_size_baked_in_is_caught():
    fixed = parser.parse_model(
        '<ir_version: 9, opset_import: ["": 18]>'
        "g (float[1, 6, 3] windows) => (float[1, 6, 3] expected, float[1, 6, 3] deviation)"
        "{ expected = Identity(windows) deviation = Neg(windows) }"
    )
    with pytest.raises(BundleError, match="at batch size 2"):
        verify(lambda windows: (windows, -windows), fixed.SerializeToString(), WINDOWS)


def test_the_forecast_does_not_see_the_tick_that_it_forecasts():
    network, changed = Lstm(3, 2, 8), WINDOWS.copy()
    changed[:, -1, :2] += 1
    assert torch.equal(network(torch.from_numpy(WINDOWS))[0], network(torch.from_numpy(changed))[0])


def test_training_stops_when_the_held_out_loss_no_longer_falls():
    epochs, noise = [], np.random.default_rng(0).normal(size=(400, 3))
    settings = NetworkSettings(hidden=16, epochs=200, patience=3, window=4)
    train(noise, model="lstm", network=settings, progress=epochs.append)
    best = min(epochs, key=lambda epoch: epoch.held_out_loss)
    assert len(epochs) == best.number + 3 < 200
