"""The training loop of every network."""

import contextlib
import copy
import math
import time
from collections.abc import Iterator

import numpy as np
import torch

from tickwatch.arrays import I64
from tickwatch.errors import InputError
from tickwatch.networks.forecasters import Seq2Seq
from tickwatch.networks.network import Network, Stage
from tickwatch_training.fitting import Fitted, Fold
from tickwatch_training.history import History
from tickwatch_training.kinds.deep.building import shape_of, weights_in
from tickwatch_training.kinds.deep.export import Decoding, export
from tickwatch_training.settings import Epoch, Options

WINDOWS_AN_EPOCH = 4096
"""Longer history is sampled afresh for each epoch, so that an epoch's time has a bound."""
FEWEST_BATCHES = 10
"""And short history is gone through more than once, so that an epoch makes some progress."""
WORTHWHILE = 0.01
SLOWING_AFTER = 2
"""The learning rate halves after so many epochs in which the held-out loss has not fallen by the
`WORTHWHILE` share."""


def fit(kind: type[Network], history: History, options: Options) -> Fitted:
    shape = shape_of(history.names, history.watched, options.plant, options.horizon or 1)
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    with torch.random.fork_rng(), _without_denormals():
        torch.manual_seed(options.seed)
        network = kind(shape, options.network).to(device)
        window = network.window
        training, held_out = history.split(window)
        sample = np.random.default_rng(options.seed).permutation(training)[:WINDOWS_AN_EPOCH]
        windows = torch.from_numpy(history.windows(sample, window)).to(device)
        with torch.no_grad():
            network.study(windows)
        for stage in network.stages():
            _train(network, stage, history, training, np.concatenate(held_out), options)
        with torch.no_grad():
            network.settle(windows)

    probes = history.windows(np.concatenate(held_out)[:64], window)
    graph = export(network.cpu(), probes)
    settings = {"window": window, "hidden": network.hidden}
    decodes = isinstance(network, Seq2Seq) and network.ahead > 0
    return Fitted(
        graph=graph,
        window=window,
        views=kind.views,
        weights=weights_in(network),
        folds=[Fold(ends, graph) for ends in held_out],
        settings=options.network.model_dump(exclude_defaults=True) | settings,
        details=kind.details,
        forecast=export(Decoding(network), probes) if decodes else None,
    )


def _train(
    network: Network, stage: Stage, history: History, ends: I64, held_out: I64, options: Options
) -> None:
    settings = options.network
    random = np.random.default_rng(options.seed)
    length = network.window + network.ahead
    device = next(network.parameters()).device
    ends = np.intersect1d(ends, history.ends(length))
    held_out = np.intersect1d(held_out, history.ends(length))
    if not len(held_out):
        raise InputError(f"{history.source} is too short for that horizon; shorten it")
    held_out = random.permutation(held_out)[: WINDOWS_AN_EPOCH // 4]
    count = min(max(len(ends), FEWEST_BATCHES * settings.batch_size), WINDOWS_AN_EPOCH)
    parameters = list(stage.trains.parameters())
    optimiser = torch.optim.AdamW(parameters, settings.learning_rate, fused=True)

    def loss_on(batch: I64) -> torch.Tensor:
        return stage.loss(torch.from_numpy(history.windows(batch, length)).to(device))

    best_loss = plateau_loss = math.inf
    best_epoch = plateau_start = 0
    best_weights = None
    for epoch in range(1, settings.epochs + 1):
        network.train()
        for batch in _batches(np.resize(random.permutation(ends), count), settings.batch_size):
            optimiser.zero_grad()
            torch.autograd.backward(loss_on(batch))
            torch.nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
            optimiser.step()
        network.eval()
        with torch.no_grad():
            loss = float(np.mean([loss_on(batch).item() for batch in _batches(held_out, 256)]))
        options.progress(Epoch(epoch, settings.epochs, loss))
        if loss < best_loss:
            best_loss = loss
            best_epoch = epoch
            best_weights = copy.deepcopy(network.state_dict())
        if loss + WORTHWHILE * abs(loss) < plateau_loss:
            plateau_loss = loss
            plateau_start = epoch
        elif (epoch - plateau_start) % SLOWING_AFTER == 0:
            optimiser.param_groups[0]["lr"] /= 2
        if epoch - best_epoch >= settings.patience or time.monotonic() > options.deadline:
            break
    if best_weights is None:
        raise InputError("training diverged; lower network.learning_rate")
    network.load_state_dict(best_weights)


def _batches(ends: I64, size: int) -> list[I64]:
    return np.array_split(ends, math.ceil(len(ends) / size))


@contextlib.contextmanager
def _without_denormals() -> Iterator[None]:
    """The gradients of a command that is never given decay into them, and they are slow."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
