"""The figures that are read from Redis for each scrape, and so are the same on every worker."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from tickwatch import times
from tickwatch.events import SEVERITIES, Kind
from tickwatch_service.events.alerts import AlarmState
from tickwatch_service.operations.destinations import Standing
from tickwatch_service.operations.overview import StreamSummary
from tickwatch_service.service import Service
from tickwatch_service.store.connection import REDIS_ERRORS

_STATUSES = ("scored", "warming_up", "learning", "insufficient_data", "silent")
_OUTCOMES = ("promoted", "rejected", "done", "failed")
_VERDICTS = ("false_alarm", "override", "new_normal", "confirmed")


async def read(service: Service, prefix: str) -> list[Metric]:
    """Only the streams whose ids have this prefix are named."""
    store = service.store
    own = [_family("device", "What runs the graphs", "device", {service.device: 1})]
    try:
        waiting = sum(await store.jobs.waiting())
        outcomes = await store.jobs.outcomes()
        summaries = await service.overview.all()
        destinations = await service.destinations.statuses()
    except REDIS_ERRORS:
        return [*own, _single("redis_up", "1 if Redis answered this scrape", 0)]
    named = [summary for summary in summaries if summary.id.startswith(prefix)]
    ended = {state: outcomes[state] for state in _OUTCOMES}
    given = {verdict: outcomes[verdict] for verdict in _VERDICTS}
    return [
        *own,
        _single("redis_up", "1 if Redis answered this scrape", 1),
        _single("jobs_waiting", "Jobs that are queued or running", waiting),
        _family("jobs_total", "Jobs that have ended", "state", ended),
        _family("verdicts_total", "Verdicts that were given", "verdict", given),
        *_of_all(summaries),
        *_of_each(named[: service.settings.metric_streams]),
        _of_limits(named, service.settings.metric_streams),
        *_of_delivery(destinations),
    ]


def _of_all(summaries: Sequence[StreamSummary]) -> Iterator[Metric]:
    def tally(values: Iterable[str], every: Iterable[str]) -> dict[str, int]:
        return dict.fromkeys(every, 0) | Counter(values)

    statuses = tally((summary.status for summary in summaries), _STATUSES)
    states = tally((summary.alarm_state for summary in summaries), get_args(AlarmState))
    yield _single("streams", "Streams in the store", len(summaries))
    yield _family("streams_by_status", "Streams, by their last tick", "status", statuses)
    yield _family("streams_by_alarm_state", "Streams, by their worst alarm", "state", states)
    awaiting = sum(summary.unacknowledged for summary in summaries)
    yield _single("unacknowledged_events", "Events that await acknowledgement", awaiting)

    events = [event for summary in summaries for event in summary.events]
    yield _single("open_events", "Events that are open", len(events))
    unsuppressed = [event for event in events if not event["suppressed"]]
    verdicts = (event["verdict"] or "none" for event in unsuppressed if event["standing"])
    patterns = (event["drift"]["pattern"] for event in unsuppressed if event["drift"])
    standing = tally(verdicts, ("none", "confirmed"))
    drifts = tally(patterns, ("alone", "together"))
    yield _family("standing_anomalies", "Those that are not suppressed", "verdict", standing)
    yield _family("open_drifts", "Those that are not suppressed", "pattern", drifts)

    active = Counter((e["kind"], e["severity"]) for e in unsuppressed if not e["standing"])
    alarms = GaugeMetricFamily(
        "tickwatch_active_alarms",
        "Open events that are not standing, shelved or out of service",
        labels=["kind", "severity"],
    )
    for labels in product(get_args(Kind), SEVERITIES):
        alarms.add_metric(labels, active[labels])
    yield alarms


def _of_each(summaries: Sequence[StreamSummary]) -> Iterator[Metric]:
    scores = {summary.id: summary.score for summary in summaries}
    thresholds = {summary.id: summary.threshold for summary in summaries}
    alarms = {summary.id: summary.alarm for summary in summaries}
    yield _family("stream_score", "Of the last tick, if it was scored", "stream", scores)
    yield _family("stream_threshold", "Of the same tick", "stream", thresholds)
    yield _family("stream_alarm", "1 while it is in alarm and not suppressed", "stream", alarms)


def _of_limits(summaries: Sequence[StreamSummary], most: int) -> Metric:
    """Of the streams that are nearest to a limit, which need not be those that are worst now."""
    each = [(left, s.id) for s in summaries if (left := _seconds_to_limit(s)) is not None]
    nearest = {id: left for left, id in sorted(each)[:most]}
    meaning = "From its last tick until a drifting sensor may reach its limit, at the earliest"
    return _family("stream_time_to_limit_seconds", meaning, "stream", nearest)


def _seconds_to_limit(summary: StreamSummary) -> float | None:
    drifts = [e["drift"] for e in summary.events if e["drift"] and not e["suppressed"]]
    approaches = [trend["approach"] for drift in drifts for trend in drift["trends"]]
    earliest = [times.parse_time(approach["earliest"]) for approach in approaches if approach]
    if not earliest or summary.last_time is None:
        return None
    return max(min(earliest) - summary.last_time, 0) / times.SECOND


def _of_delivery(destinations: Sequence[Standing]) -> Iterator[Metric]:
    for name, field, meaning in (
        ("up", "up", "1 while a process delivers to it, and its last attempt worked"),
        ("lag_seconds", "lag_seconds", "The age of the oldest alert that it has yet to take"),
        ("sent_total", "sent", "Alerts that it has taken"),
        ("failures_total", "failures", "Attempts that failed"),
        ("gaps_total", "gaps", "Times that alerts left the log before it had them"),
        ("undelivered", "undelivered", "Alerts that were given up, and can be sent again"),
    ):
        values = {status.name: getattr(status, field) for status in destinations}
        yield _family(f"delivery_{name}", meaning, "destination", values)


def _single(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"tickwatch_{name}", meaning, value)


def _family(name: str, meaning: str, label: str, values: Mapping[str, float | None]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"tickwatch_{name}", meaning, labels=[label])
    for which, value in values.items():
        if value is not None:
            family.add_metric([which], value)
    return family
