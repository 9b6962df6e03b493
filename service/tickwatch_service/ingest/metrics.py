"""What each worker counts for Prometheus. No label takes a value from a user."""

import os
from collections import Counter as Tally
from collections.abc import Sequence
from itertools import product
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from tickwatch.detection.alarms import HELD_NAMES
from tickwatch.detection.clock import STATUS_NAMES
from tickwatch.events import Kind
from tickwatch_service.ingest.batch import Work

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
"""Where several workers keep their counts. prometheus_client reads it as it is imported."""

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        own: CollectorRegistry | None = self._registry
        if SHARED_FOLDER in os.environ:
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
            own = None
        else:
            ProcessCollector(registry=own)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="tickwatch", registry=own)

        def histogram(name: str, meaning: str, buckets: Sequence[float] = _SECONDS) -> Histogram:
            return Histogram(name, meaning, namespace="tickwatch", registry=own, buckets=buckets)

        readings = counter("readings", "Readings answered, by their result's status", "status")
        changes = counter("events", "Changes to events that ticks made", "change", "kind")
        held = counter("held_back", "Scores over the threshold that opened no event", "reason")
        self._readings = {status: readings.labels(status) for status in STATUS_NAMES}
        self._changes = {
            labels: changes.labels(*labels)
            for labels in product(("opened", "updated", "closed"), get_args(Kind))
        }
        self._held = {reason: held.labels(reason) for reason in HELD_NAMES if reason}
        self.refusals = counter("refusals", "Requests answered with an error", "code")
        self.bad_lines = counter("line_problems", "Lines and fields of line protocol not taken")
        self.conflicts = counter("write_conflicts", "Writes run again as another worker came first")
        self.request_seconds = histogram("request_seconds", "From readings to their answer")
        self.scoring_seconds = histogram("scoring_seconds", "One step of the detector")
        self.batch_readings = histogram(
            "batch_readings", "Readings in a batch", [4**n for n in range(8)]
        )

    def count(self, stored: Sequence[Work]) -> None:
        answers = (answer for work in stored for answer in work.answers if isinstance(answer, list))
        outcomes = Tally((r["status"], r["held_back"]) for answer in answers for r in answer)
        for (status, held), count in outcomes.items():
            self._readings[status].inc(count)
            if held:
                self._held[held].inc(count)
        for work in stored:
            for change in work.changes:
                if counter := self._changes.get((change.kind, change.event.kind)):
                    counter.inc()

    def render(self, gauges: Sequence[Metric]) -> bytes:
        return generate_latest(self._registry) + generate_latest(_Given(gauges))


class _Given(Collector):
    def __init__(self, metrics: Sequence[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Sequence[Metric]:
        return self._metrics
