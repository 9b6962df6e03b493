"""The three forecasters of Pascarella (2021), sections 3.2.1 to 3.2.3.

Each decodes as many ticks as it is given for a horizon, from its own forecasts. An alarm rests on
the first alone, as in the paper. They assume that the window decides what comes next. They find the
start of a fault, and may then come to expect it.
"""

from collections.abc import Callable
from typing import TypeAlias

import torch
from torch import Tensor, nn

from tickwatch.networks.network import REACH, Network, Outputs, Shape, outputs, squared
from tickwatch.networks.settings import NetworkSettings

Recall: TypeAlias = Callable[[Tensor], Tensor]
"""From the decoder's state [batch, hidden] to what it is told of the window [batch, hidden]."""

FAULTED_SHARE = 0.5
"""Of an attention model's training windows, those that are given a fault that has ended."""
SMALLEST_FAULT = 3.0
"""The offset of such a fault, in standard deviations: beyond what normal running shows."""
RECOVERY = 3
"""Such a fault has ended at least this many ticks before the one that is forecast."""


class Alignment(nn.Module):
    """Additive attention of a state [batch, hidden] over a memory [batch, length, hidden]."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.query = nn.Linear(hidden, hidden)
        self.key = nn.Linear(hidden, hidden, bias=False)
        self.fit = nn.Linear(hidden, 1, bias=False)

    def forward(self, memory: Tensor) -> Recall:
        keys = self.key(memory)

        def recall(state: Tensor) -> Tensor:
            weights: Tensor = self.fit((keys + self.query(state)[:, None]).tanh()).softmax(dim=1)
            return (weights * memory).sum(dim=1)

        return recall


class Seq2Seq(Network):
    """The encoder-decoder: all that the decoder knows of the window is one vector."""

    usual_window = 33
    usual_hidden = 48
    directions = 1

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        self.ahead = shape.horizon - 1
        hidden = self.hidden
        self.encoder = nn.LSTM(
            self.sensors, hidden, batch_first=True, bidirectional=self.directions == 2
        )
        self.decoder = nn.Linear(self.watched + 2 * hidden, 4 * hidden)  # an LSTM cell's gates
        self.head = nn.Linear(2 * hidden, self.watched)

    def recalling(self, memory: Tensor) -> Recall:
        return lambda _: memory[:, -1]

    def decode(self, windows: Tensor, steps: int) -> Tensor:
        """[batch, steps, watched], from the window's last tick on."""
        past = self.past(windows)
        memory = self.encoder(past)[0]
        recall = self.recalling(memory)
        state = memory[:, -1, : self.hidden]
        cell = state
        forecasts = [past[:, -1, : self.watched]]
        for _ in range(steps):
            recalled = recall(state)
            gates = self.decoder(torch.cat([forecasts[-1], recalled, state], dim=1))
            input_gate, forget_gate, candidate, output_gate = gates.split(self.hidden, dim=1)
            cell = forget_gate.sigmoid() * cell + input_gate.sigmoid() * candidate.tanh()
            state = output_gate.sigmoid() * cell.tanh()
            forecasts.append(self.head(torch.cat([state, recalled], dim=1)))
        return torch.stack(forecasts[1:], dim=1)

    def forward(self, windows: Tensor) -> Outputs:
        expected = self.decode(windows, 1)[:, 0]
        errors = self.last(windows) - expected
        return outputs([(expected, errors)], errors.abs().mean(dim=1))

    def loss(self, windows: Tensor) -> Tensor:
        coming = windows[:, self.window - 1 :, : self.watched]
        return squared(coming - self.decode(windows[:, : self.window], self.ahead + 1))


class Attention(Seq2Seq):
    """The decoder looks back over a bidirectional encoding of each tick, afresh at each step.

    Trained on normal windows alone, as in the paper, it would attend to a fault for as long as that
    was in the window, and keep the alarm on. So it also trains on windows with a fault that has
    ended, and learns to look past one.
    """

    directions = 2

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        self.annotate = nn.Linear(2 * self.hidden, self.hidden)
        self.within = Alignment(self.hidden)

    def recalling(self, memory: Tensor) -> Recall:
        recall: Recall = self.within(self.annotate(memory))
        return recall

    def loss(self, windows: Tensor) -> Tensor:
        return super().loss(self.with_ended_faults(windows) if self.training else windows)

    def with_ended_faults(self, windows: Tensor) -> Tensor:
        """In some of the windows, one sensor is offset from the start until a random tick."""
        count, length, _ = windows.shape
        ends = torch.randint(max(self.window - RECOVERY, 1), (count, 1))
        during = torch.arange(length) < ends  # [batch, ticks]
        sensor = nn.functional.one_hot(torch.randint(self.watched, (count,)), self.sensors)
        signs = torch.randn(count).sign()
        sizes = torch.empty(count).uniform_(SMALLEST_FAULT, 2 * REACH)
        offsets = torch.where(torch.rand(count) < FAULTED_SHARE, signs * sizes, 0)
        faults = offsets[:, None, None] * during[:, :, None] * sensor[:, None, :]
        return windows + faults.to(windows.device)


class TemporalAttention(Attention):
    """The window is two periods. It attends within each, and then between the two, so it suits a
    window of twice a cycle's length."""

    shortest_window = 3

    def __init__(self, shape: Shape, settings: NetworkSettings) -> None:
        super().__init__(shape, settings)
        self.between = Alignment(self.hidden)

    def recalling(self, memory: Tensor) -> Recall:
        annotated = self.annotate(memory)
        half = (self.window - 1) // 2
        periods = [self.within(annotated[:, :half]), self.within(annotated[:, half:])]

        def recall(state: Tensor) -> Tensor:
            summaries = torch.stack([period(state) for period in periods], dim=1)
            fused: Tensor = self.between(summaries)(state)
            return fused

        return recall
