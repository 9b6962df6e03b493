import numpy as np
import polars as pl
import pytest
import torch
from onnx import parser

from tickwatch import BundleError, Detector
from tickwatch.networks.daics import Daics
from tickwatch.networks.evidential import Evidential
from tickwatch.networks.forecasters import Attention, Seq2Seq, TemporalAttention
from tickwatch.networks.gan import Gan
from tickwatch.networks.gdn import Gdn
from tickwatch.networks.lstm import Lstm
from tickwatch.networks.lstm_ae import LstmAutoencoder
from tickwatch.networks.mtad_gat import MtadGat
from tickwatch.networks.network import Shape
from tickwatch.networks.stadn import Stadn
from tickwatch.networks.state_space import StateSpace
from tickwatch.runtime import Graph
from tickwatch_training import NetworkSettings, denoise, train
from tickwatch_training.kinds import NETWORKS, network_of
from tickwatch_training.kinds.deep.export import export, verify

WINDOWS = np.random.default_rng(0).normal(size=(64, 6, 3)).astype(np.float32)


def made(kind, shape=Shape(3, 2), **settings):  # noqa: B008
    torch.manual_seed(0)
    return kind(shape, NetworkSettings(**{"window": 6, "hidden": 8} | settings)).eval()


def some(network, count=64):
    return torch.randn(count, network.window + network.ahead, network.sensors)


def sway(function, network, tick=slice(None)):
    """How much each output depends on each sensor, at these ticks."""
    slopes = torch.autograd.functional.jacobian(function, some(network, 1))[0].abs()
    chosen = slopes[..., 0, tick, :]
    return chosen if isinstance(tick, int) else chosen.sum(dim=-2)


def test_an_export_agrees_with_torch_at_other_batch_sizes_and_not_with_other_weights():
    network = made(Lstm)
    graph = export(network, WINDOWS)
    for size in (1, 7, 64):
        wanted = network(torch.from_numpy(WINDOWS[:size]))[1].detach().numpy()
        np.testing.assert_allclose(Graph(graph)(WINDOWS[:size])[1], wanted, atol=1e-5)
    network.head.reset_parameters()
    with pytest.raises(BundleError, match="differs from torch"):
        verify(network, graph, WINDOWS)


def test_a_graph_with_its_batch_size_baked_in_is_caught():
    fixed = parser.parse_model(
        '<ir_version: 9, opset_import: ["": 18]>'
        "g (float[1, 6, 3] windows) => (float[1, 6, 3] expected, float[1, 6, 3] deviation)"
        "{ expected = Identity(windows) deviation = Neg(windows) }"
    )
    with pytest.raises(BundleError, match="at batch size 2"):
        verify(lambda windows: (windows, -windows), fixed.SerializeToString(), WINDOWS)


@pytest.mark.parametrize("kind", NETWORKS)
def test_a_forecast_does_not_see_the_tick_that_it_forecasts(kind):
    network = made(network_of(kind), window=12)
    views = network_of(kind).views
    seen = sway(lambda windows: network(windows)[0], network, -1)[:, :, : network.watched]
    assert (not seen[0].any()) == views[0].forecasts == (kind not in ("lstm-ae", "gan"))


@pytest.mark.parametrize("seed", range(3))
def test_training_stops_when_the_held_out_loss_no_longer_falls(seed):
    epochs = []
    noise = np.random.default_rng(0).normal(size=(400, 3))
    settings = NetworkSettings(hidden=16, epochs=200, patience=3, window=4)
    train(noise, model="lstm", network=settings, seed=seed, progress=epochs.append)
    best = min(epochs, key=lambda epoch: epoch.held_out_loss)
    assert len(epochs) == best.number + 3 < 200


def test_lstm_ae_scores_by_the_mahalanobis_distance_of_its_errors():
    network = made(LstmAutoencoder, Shape(3, 3))
    windows = some(network, 4000) @ torch.tensor([[1.0, 0.9, 0], [0, 0.3, 0], [0, 0, 2]])
    with torch.no_grad():
        network.settle(windows)
        errors = (windows - network.rebuilt(windows)).numpy()
        own = network(windows)[2][:, 0]
    covariance = np.cov(errors[:, -1].T)
    covariance = 0.95 * covariance + 0.05 * np.diag(np.diag(covariance))
    apart = errors - errors[:, -1].mean(axis=0)
    wanted = np.einsum("bti,ij,btj->b", apart, np.linalg.inv(covariance), apart) / network.window
    np.testing.assert_allclose(own, wanted, rtol=0.02)


def test_each_of_lstm_aes_losses_is_its_own_and_is_least_for_a_perfect_copy():
    windows = torch.from_numpy(WINDOWS)
    found = set()
    for loss in ("mse", "cosine", "one-class", "attention", "kl"):
        network = made(LstmAutoencoder, loss=loss)
        found.add(round(network.loss(windows).item(), 4))
        network.rebuilt = lambda given: given[:, :, :2]
        assert network.loss(windows).item() == pytest.approx(0, abs=1e-6)
    assert len(found) == 5
    assert min(found) > 0.1


@pytest.mark.parametrize("rule", ["top-k", "mean"])
def test_gdn_forecasts_each_sensor_from_its_neighbours_alone(rule):
    network = made(Gdn, Shape(9, 9, edges=[(7, 0), (8, 0)]), neighbours=3, rule=rule, hidden=32)
    used = sway(lambda windows: network(windows)[0][:, 0], network) > 0
    assert torch.equal(used, network.edges > 0)
    assert not used[0, 1:7].any()  # edges into it are known, and these are not among them
    unit = torch.nn.functional.normalize(network.embeddings)
    for sensor in range(1, 9):
        likeness = {n: (unit[sensor] @ unit[n]).item() for n in range(9) if n != sensor}
        least = sorted(likeness.values())[-3] if rule == "top-k" else np.mean([*likeness.values()])
        wanted = {sensor, *(n for n, value in likeness.items() if value >= least)}
        assert set(used[sensor].nonzero()[:, 0].tolist()) == wanted


def test_gdns_score_is_the_largest_error_in_interquartile_ranges():
    network = made(Gdn)
    with torch.no_grad():
        network.settle(windows := some(network, 500))
        expected, _, own = network(windows)
    errors = (windows[:, -1, :2] - expected[:, 0]).abs().numpy()
    low, median, high = np.quantile(errors, [0.25, 0.5, 0.75], axis=0)
    np.testing.assert_allclose(
        own[:, 0], ((errors - median) / (high - low)).max(axis=1), 0.03, 0.01
    )


def test_stadns_graph_follows_correlation_and_known_edges_and_its_parts_can_be_left_out():
    def used(**parts):
        network = made(Stadn, Shape(6, 6, edges=[(5, 4)]), neighbours=1, window=9, **parts)
        windows = some(network, 2000)
        windows[..., 1], windows[..., 3] = -windows[..., 0], windows[..., 2]
        network.study(windows)
        slopes = sway(lambda windows: network(windows)[0][:, 0], network)
        return [set(row.nonzero()[:, 0].tolist()) for row in slopes[[0, 2, 4]]]

    assert used() == [{0, 1}, {2, 3}, {4, 5}]
    assert used(temporal=False) == [{1}, {3}, {5}]
    assert used(spatial=False) == [{0}, {2}, {4}]


def test_stadn_refines_its_errors_in_a_stage_that_leaves_the_forecast_alone():
    network = made(Stadn)
    _, second = network.stages()
    second.loss(some(network)).backward()
    taught = {
        name.partition(".")[0] for name, p in network.named_parameters() if p.grad is not None
    }
    assert taught == {"refiner"}
    assert len(made(Stadn, refinement=False).stages()) == 1


def test_state_space_has_six_terms_and_a_control_that_acts_both_ways():
    network = made(StateSpace, window=10)
    terms = network.terms(windows := some(network))
    wanted = sum(terms[:3]) + 0.1 * sum(terms[3:])
    assert (len(terms), network.loss(windows).item()) == (6, pytest.approx(wanted.item()))
    pushed = [
        torch.autograd.grad(t, network.control.weight_ih_l0, retain_graph=True, allow_unused=True)[
            0
        ]
        for t in terms
    ]
    assert [g is not None and bool(g.any()) for g in pushed] == [True, False, True] * 2
    assert sway(lambda windows: network(windows)[0][:, 0], network, -1)[:, 2].all()  # the command


def test_unscented_filtering_brings_a_series_closer_to_the_truth():
    random = np.random.default_rng(0)
    truth = np.sin(np.arange(1500) / 2)
    noisy = truth + random.normal(0, 0.3, (2, 1500))
    settings = NetworkSettings(window=14, epochs=25, batch_size=128, learning_rate=0.02)
    bundle = train(noisy[0], model="state-space", network=settings)

    def error(direction):
        return np.std(
            denoise(bundle, noisy[1, :200], direction)[:, 1].to_numpy()[20:] - truth[20:200]
        )

    assert error("backward") < error("forward") < 0.25


def test_evidential_fits_students_t_and_its_regulariser_adjusts_itself():
    network = made(Evidential)
    gamma, nu, alpha, beta = network.distribution(windows := some(network))
    student = torch.distributions.StudentT(2 * alpha, gamma, (beta * (1 + nu) / nu / alpha).sqrt())
    wanted = -student.log_prob(windows[:, -1, :2]).mean()
    assert network.loss(windows).item() == pytest.approx(wanted.item(), rel=1e-4)
    network.train().loss(windows)
    boast = ((windows[:, -1, :2] - gamma).abs() * (2 * nu + alpha)).mean().item()
    assert network.weight.item() == pytest.approx(1e-4 * (boast - 0.01))


def test_evidential_says_when_it_expects_noise():
    random = np.random.default_rng(0)
    loud = np.arange(1500) // 50 % 2
    table = pl.DataFrame({"x": random.normal(0, 0.1 + loud), "load": loud * 1.0})
    settings = NetworkSettings(window=4, hidden=8, epochs=15, learning_rate=0.02)
    results = Detector(train(table, model="evidential", context=["load"], network=settings)).detect(
        table
    )
    for column in ("aleatoric", "epistemic"):
        quiet, noisy = (results[column].filter(loud == value).median() for value in (0, 1))
        assert noisy > 3 * quiet > 0


def test_mtad_gat_learns_through_both_attentions_and_both_heads():
    network = made(MtadGat).train()
    windows = some(network)
    assert network.loss(windows) != network.loss(windows)  # the code is sampled
    network.loss(windows).backward()
    assert all(parameter.grad.any() for parameter in network.parameters())
    expected, deviation, own = made(MtadGat, gamma=0)(windows)
    torch.testing.assert_close(own[:, 0], deviation[:, 0].square().sum(dim=1))
    assert not torch.equal(expected[:, 0], expected[:, 1])


def test_daics_is_blind_in_its_gap_and_has_a_section_for_each_group():
    network = made(Daics, Shape(5, 5, groups=[[1, 2], [4]]), window=12, gap=3)
    seen = [bool(sway(network.forecast, network, tick).any()) for tick in range(12)]
    assert seen == [True] * 8 + [False] * 4
    before = network.forecast(windows := some(network))
    with torch.no_grad():
        network.branches[0].bias[8:16] += 1
    assert (network.forecast(windows) != before).any(dim=0).tolist() == [0, 1, 1, 0, 0]


def test_the_three_forecasters_differ_in_what_the_decoder_may_recall():
    def recalled(network):
        memory = torch.randn(1, 8, 8 * network.directions, requires_grad=True)
        first, second = (network.recalling(memory)(torch.randn(1, 8)) for _ in "ab")
        first.sum().backward()
        return int(memory.grad.any(dim=2).sum()), not torch.equal(first, second)

    assert recalled(made(Seq2Seq, window=9)) == (1, False)
    assert recalled(made(Attention, window=9)) == (8, True)
    network = made(TemporalAttention, window=9)
    fused = []
    network.between.register_forward_pre_hook(lambda _, given: fused.append(given[0].shape[1]))
    assert (recalled(network), fused) == ((8, True), [2, 2])


def test_gans_scalogram_sorts_rhythms_by_scale_and_its_players_are_opposed():
    network = made(Gan, Shape(2, 2), window=32)
    ticks = torch.arange(32.0)
    windows = torch.stack([(ticks * 3).sin(), (ticks / 12).sin()], dim=1)[None]
    scalogram = network.scalogram(windows)[0]
    assert scalogram.square().sum(dim=2).argmax(dim=1).tolist() == [0, 3]
    torch.testing.assert_close(scalogram.sum(dim=1), windows[0].T)

    optimiser = torch.optim.Adam(network.train().discriminator.parameters(), 0.01)
    for _ in range(20):
        optimiser.zero_grad()
        network.loss(windows).backward()
        optimiser.step()
    drawn = network.draw(torch.zeros(1, network.code))
    assert network.discriminator(scalogram[None]) > 0 > network.discriminator(drawn)
