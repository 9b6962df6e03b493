"""Requests that wait for a batch: bounded, and taken fairly among the streams."""

from collections import deque
from dataclasses import dataclass, field

from tickwatch.errors import quoted
from tickwatch_service.errors import Overloaded
from tickwatch_service.ingest.batch import Request

# All in values, a reading counting for `Readings.weight`, since that is what takes time and memory.
BATCH = 400_000
BATCH_SHARE = 100_000
WAITING = 4_000_000
WAITING_SHARE = 500_000
"""A stream that floods fills its own share, long before it fills everyone's."""


@dataclass(slots=True)
class _Queue:
    requests: deque[Request] = field(default_factory=deque)
    weight: int = 0


class Queues:
    def __init__(self) -> None:
        self._queues: dict[str, _Queue] = {}
        self._weight = 0

    def __bool__(self) -> bool:
        return bool(self._queues)

    def check_room(self, stream: str) -> None:
        queue = self._queues.get(stream)
        if queue and queue.weight >= WAITING_SHARE:
            raise Overloaded(f"too many readings of {quoted(stream)} are waiting; send these again")
        if self._weight >= WAITING:
            raise Overloaded("too many readings are waiting; send these again in a moment")

    def add(self, stream: str, request: Request, *, first: bool = False) -> None:
        queue = self._queues.get(stream)
        if queue is None:
            queue = self._queues[stream] = _Queue()
        if first:
            queue.requests.appendleft(request)
        else:
            queue.requests.append(request)
        queue.weight += request.readings.weight
        self._weight += request.readings.weight

    def take(self) -> dict[str, list[Request]]:
        """The next batch. A stream with more than its share goes to the back with the rest."""
        batch: dict[str, list[Request]] = {}
        total = 0
        for stream in list(self._queues):
            queue = self._queues.pop(stream)
            share = 0
            taken = batch[stream] = []
            while queue.requests and share < BATCH_SHARE:
                taken.append(queue.requests.popleft())
                share += taken[-1].readings.weight
            if queue.requests:
                queue.weight -= share
                self._queues[stream] = queue
            total += share
            if total >= BATCH:
                break
        self._weight -= total
        return batch
