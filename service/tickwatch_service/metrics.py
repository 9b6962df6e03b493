"""What Prometheus scrapes. No label takes a value from a user, so the series are few and fixed."""

from collections import Counter as Tally
from collections.abc import Sequence

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from tickwatch.detection.alarms import HELD_NAMES
from tickwatch.detection.clock import STATUS_NAMES
from tickwatch.events import Change
from tickwatch_service.batch import Answer

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self, device: str) -> None:
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="tickwatch", registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(name, meaning, labels, namespace="tickwatch", registry=registry)

        def histogram(name: str, meaning: str, buckets: Sequence[float]) -> Histogram:
            return Histogram(
                name, meaning, namespace="tickwatch", registry=registry, buckets=buckets
            )

        readings = counter("readings", "Readings answered, by their result's status", "status")
        changes = counter("events", "Changes to events that ticks made", "change")
        held = counter("held_back", "Scores over the threshold that opened no event", "reason")
        self._held = {reason: held.labels(reason) for reason in HELD_NAMES if reason}
        self._readings = {status: readings.labels(status) for status in STATUS_NAMES}
        self._changes = {kind: changes.labels(kind) for kind in ("opened", "updated", "closed")}
        self.refusals = counter("refusals", "Requests answered with an error", "code")
        self.conflicts = counter("write_conflicts", "Writes run again as another worker came first")
        self.request_seconds = histogram(
            "request_seconds", "From readings to their answer", _SECONDS
        )
        self.scoring_seconds = histogram("scoring_seconds", "One step of the detector", _SECONDS)
        self.batch_readings = histogram(
            "batch_readings", "Readings in a batch", [4**n for n in range(8)]
        )
        self.streams = gauge("streams", "Streams in the store")
        self.open_events = gauge("open_events", "Events that are open")
        self.jobs = gauge("jobs_waiting", "Jobs that are queued or running")
        self.redis_up = gauge("redis_up", "1 if Redis answered this scrape")
        gauge("device", "1 for the device that runs the graphs", "device").labels(device).set(1)

    def count(self, answers: Sequence[Answer | Exception], changes: Sequence[Change]) -> None:
        results = (result for answer in answers if isinstance(answer, list) for result in answer)
        for (status, held), count in Tally((r["status"], r["held_back"]) for r in results).items():
            self._readings[status].inc(count)
            if held:
                self._held[held].inc(count)
        for change in changes:
            if change.kind in self._changes:
                self._changes[change.kind].inc()

    def render(self) -> bytes:
        return generate_latest(self._registry)
