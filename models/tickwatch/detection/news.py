"""Acting on what a tick did to a stream: keeping its layers in order, and telling of its events."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from tickwatch.arrays import Record
from tickwatch.detection import announcing, layers, parameters
from tickwatch.detection.alarms import LAYERS
from tickwatch.detection.announcing import News
from tickwatch.detection.drift.review import Reviewer
from tickwatch.detection.policy import Policy
from tickwatch.detection.references import TRAINED
from tickwatch.detection.scores import Scoring
from tickwatch.detection.state import Stream
from tickwatch.detection.windows import Preparation
from tickwatch.events import Change, Event
from tickwatch.times import to_datetime


@dataclass(frozen=True)
class Newsdesk:
    """Holds what a bundle knows, and nothing of any stream."""

    names: list[str]
    preparation: Preparation
    scoring: Scoring
    reviewer: Reviewer

    def act(self, stream: Stream, rules: Record, policy: Policy, time: int) -> list[Change]:
        """`rules` is the record of `policy`."""
        changes: list[Change] = []
        while stream.alarms["news"].any():  # from the top, since acting may move layers down
            layer = int(stream.alarms["news"].nonzero()[0][-1])
            news = News(stream.alarms[layer]["news"])
            stream.alarms[layer]["news"] = News.NONE
            changes += self._act_on(news, stream, rules, layer, time)
        if stream.overview["review"]:
            stream.overview["review"] = False
            changes += self.reviewer.review(stream, rules, policy.limits, time)
        layers.take_stock(stream)
        return changes

    def refreshed(
        self, stream: Stream, policy: Policy, time: int, *, reviewed: bool
    ) -> Iterator[Change]:
        """No news, but the stored events must be up to date."""
        for layer in range(stream.overview["standing"], stream.overview["taken"]):
            if stream.alarms[layer]["on"]:
                yield Change("refreshed", self._anomaly(stream, layer), time)
        if reviewed:
            for event in self.reviewer.open_drifts(stream, policy.limits):
                yield Change("refreshed", event, time)

    def _act_on(
        self, news: News, stream: Stream, rules: Record, layer: int, time: int
    ) -> Iterator[Change]:
        if news == News.OPENED:
            yield from self._open(stream, rules, layer, time)
        elif news == News.ADOPTED:
            layers.finish_adopting(stream, layer, self.scoring)
        elif news in (News.CLOSED, News.RELEASED):
            if news == News.CLOSED:
                yield self._close(stream, layer, time)
            layers.release(stream, layer, self.scoring)
        else:
            if news == News.STANDS:
                layers.stand(stream, self.scoring)
            if stream.alarms[layer]["on"]:
                yield Change("updated", self._anomaly(stream, layer), time)

    def _open(self, stream: Stream, rules: Record, layer: int, time: int) -> Iterator[Change]:
        overview = stream.overview
        alarm = stream.alarms[layer]
        if layer > overview["standing"]:
            below = stream.alarms[layer - 1]
            if below["on"] and below["age"] < parameters.SAME_FAULT_TICKS:
                if layers.is_same_fault(stream, layer):
                    layers.relearn(stream, layer - 1)
                    return
            layers.mark_key(stream, layer - 1, self.scoring)

        if rules["recent"] and _has_come_back(alarm, rules):
            alarm["hold"] = parameters.HOLD_GAPS * alarm["since"]
        overview["events"] += 1
        overview["aftermath"] = 0
        alarm["number"] = overview["events"]
        alarm["started_at"] = time
        if not rules["recent"] and layer == 0:  # so that a verdict finds both of its references
            stream.memory[1] = stream.memory[TRAINED]
        layers.begin_reference(stream, layer, like=layer + 1)
        yield Change("opened", self._anomaly(stream, layer), time)

        if layer == LAYERS - 1:
            if stream.alarms[0]["on"]:
                yield _closed(self._anomaly(stream, 0), time, "superseded")
            layers.make_room(stream, self.scoring)

    def _close(self, stream: Stream, layer: int, time: int) -> Change:
        overview = stream.overview
        if stream.alarms[layer]["started_at"] == overview["episode"]:
            overview["aftermath"] = parameters.AFTERMATH_TICKS
        reason = "not_running" if overview["stopped"] else "recovered"
        return _closed(self._anomaly(stream, layer), time, reason)

    def _anomaly(self, stream: Stream, layer: int) -> Event:
        return announcing.anomaly_of(stream, layer, self.names, self.preparation)


def _has_come_back(alarm: Record, rules: Record) -> bool:
    """Whether the layer's last event was lately, and on the same sensor."""
    is_soon = alarm["since"] <= parameters.RECURRENCE_MERGES * rules["merge"]
    return bool(alarm["number"] and is_soon and alarm["told_suspect"] == alarm["last_suspect"])


def _closed(event: Event, time: int, reason: str) -> Change:
    return Change("closed", replace(event, ended_at=to_datetime(time), close_reason=reason), time)
