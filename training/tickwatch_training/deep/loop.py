"""The training loop of every network."""

import copy
import math

import numpy as np
import torch

from tickwatch.arrays import I64
from tickwatch.errors import InputError
from tickwatch.networks.network import Network
from tickwatch_training.deep.export import export
from tickwatch_training.history import History
from tickwatch_training.kinds import Fitted, Fold
from tickwatch_training.settings import Epoch, Options

BLOCKS = 12
HOLD_OUT_EVERY = 3
WINDOWS_AN_EPOCH = 20_000
"""Longer history is sampled afresh for each epoch, so that an epoch's time has a bound."""


def fit(kind: type[Network], history: History, options: Options) -> Fitted:
    window, sizes = options.network.window, {"hidden": options.network.hidden}
    # The held-out blocks are spread over the history, so that they see each way of running.
    blocks = np.array_split(history.ends(window), BLOCKS)
    held_out = blocks[HOLD_OUT_EVERY - 1 :: HOLD_OUT_EVERY]
    del blocks[HOLD_OUT_EVERY - 1 :: HOLD_OUT_EVERY]

    with torch.random.fork_rng():
        torch.manual_seed(options.seed)
        network = kind(len(history.sensors), history.watched, **sizes)
        _train(network, history, np.concatenate(blocks), np.concatenate(held_out), options)

    graph = export(network.cpu().eval(), history.windows(np.concatenate(held_out)[:64], window))
    weights = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    return Fitted(
        graph, window, kind.views, weights, [Fold(ends, graph) for ends in held_out], sizes
    )


def _train(network: Network, history: History, ends: I64, held_out: I64, options: Options) -> None:
    settings, random = options.network, np.random.default_rng(options.seed)
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    optimiser = torch.optim.AdamW(network.to(device).parameters(), settings.learning_rate)
    held_out = random.permutation(held_out)[: WINDOWS_AN_EPOCH // 4]

    def loss_on(batch: I64) -> torch.Tensor:
        return network.loss(torch.from_numpy(history.windows(batch, settings.window)).to(device))

    best_loss, best_epoch, best_weights = math.inf, 0, None
    for epoch in range(1, settings.epochs + 1):
        network.train()
        for batch in _batches(random.permutation(ends)[:WINDOWS_AN_EPOCH], settings.batch_size):
            optimiser.zero_grad()
            torch.autograd.backward(loss_on(batch))
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
        network.eval()
        with torch.no_grad():
            loss = float(np.mean([loss_on(batch).item() for batch in _batches(held_out, 1024)]))
        options.progress(Epoch(epoch, settings.epochs, loss))
        if loss < best_loss:
            best_loss, best_epoch, best_weights = loss, epoch, copy.deepcopy(network.state_dict())
        elif epoch - best_epoch >= settings.patience:
            break
    if best_weights is None:
        raise InputError("training diverged; lower network.learning_rate")
    network.load_state_dict(best_weights)


def _batches(ends: I64, size: int) -> list[I64]:
    return np.array_split(ends, math.ceil(len(ends) / size))
