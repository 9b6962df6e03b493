"""Acting on what a tick did to a stream: keeping its layers in order, and telling of its events."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from tickwatch.arrays import F32, Record
from tickwatch.detection import announcing, layers, parameters, repeats
from tickwatch.detection.alarms import LAYERS
from tickwatch.detection.announcing import News
from tickwatch.detection.drift import blocks
from tickwatch.detection.drift.review import Reviewer
from tickwatch.detection.references import TRAINED
from tickwatch.detection.state import Stream
from tickwatch.detection.windows import Preparation
from tickwatch.events import Change, Event
from tickwatch.settings import Limit
from tickwatch.times import to_datetime


class Occasion(NamedTuple):
    """A tick that has brought news."""

    stream: Stream
    rules: Record  # of `policy.POLICY`
    limits: Mapping[str, Limit]
    time: int
    deviation: F32  # [V, M]


@dataclass(frozen=True)
class Newsdesk:
    """Holds what a bundle knows, and nothing of any stream."""

    names: list[str]
    preparation: Preparation
    window_length: int
    reviewer: Reviewer

    def act(self, occasion: Occasion) -> list[Change]:
        stream, rules, limits, time, _ = occasion
        changes: list[Change] = []
        while stream.alarms["news"].any():  # from the top, since acting may move layers down
            layer = int(stream.alarms["news"].nonzero()[0][-1])
            news = News(stream.alarms[layer]["news"])
            stream.alarms[layer]["news"] = News.NONE
            changes += self._act_on(news, occasion, layer)
        layers.end_dismissals(stream)
        if has_full_block(stream):
            blocks.complete(stream.blocks, stream.means, stream.past)
            changes += self._close_what_is_trained(stream, time)
            changes += self.reviewer.review(stream, rules, limits, time)
        layers.take_stock(stream)
        return changes

    def refreshed(
        self, stream: Stream, limits: Mapping[str, Limit], time: int, *, reviewed: bool
    ) -> Iterator[Change]:
        """No news, but the stored events must be up to date."""
        for layer in range(stream.overview["standing"], stream.overview["taken"]):
            if stream.alarms[layer]["on"]:
                yield Change("refreshed", self._anomaly(stream, layer), time)
        if reviewed:
            for event in self.reviewer.open_drifts(stream, limits):
                yield Change("refreshed", event, time)

    def _act_on(self, news: News, occasion: Occasion, layer: int) -> Iterator[Change]:
        stream = occasion.stream
        if news == News.OPENED:
            if self._is_new_fault(occasion, layer):
                yield from self._open(occasion, layer)
        elif news == News.ADOPTED:
            layers.finish_adopting(stream, layer)
        elif news in (News.CLOSED, News.RELEASED):
            if news == News.CLOSED:
                yield self._close(stream, layer, occasion.time)
            layers.release(stream, layer)
        else:
            if news == News.STANDS:
                layers.stand(stream)
            if stream.alarms[layer]["on"]:
                yield Change("updated", self._anomaly(stream, layer), occasion.time)

    def _is_new_fault(self, occasion: Occasion, layer: int) -> bool:
        """If an older anomaly accounts for this layer's alarm, switch that off again."""
        if layer == 0:
            return True
        stream, _, _, _, deviation = occasion
        errors = self.reviewer.errors
        is_under_alarm = layer > stream.overview["standing"]
        if is_under_alarm:
            layers.note_step(stream, layer - 1)
        is_ending = repeats.is_ending(stream, layer, deviation, errors)

        if is_under_alarm and repeats.is_next_burst(stream, layer):
            layers.overlook(stream, layer, settling=self.window_length)
            return False
        if is_ending and not stream.alarms[layer]["waited"]:
            layers.wait(stream, layer, self.window_length)
            return False
        if not is_under_alarm:
            return True
        is_developing = not is_ending and repeats.is_still_developing(stream, layer)
        if is_developing or repeats.is_more_or_less(stream, layer, deviation, errors):
            layers.relearn(stream, layer - 1)
            return False
        return True

    def _open(self, occasion: Occasion, layer: int) -> Iterator[Change]:
        stream, rules, _, time, _ = occasion
        if layer == LAYERS - 1:
            if stream.alarms[0]["on"]:
                yield _closed(self._anomaly(stream, 0), time, "superseded")
            layers.make_room(stream)
            layer -= 1

        overview = stream.overview
        alarm = stream.alarms[layer]
        alarm["hold"] = repeats.hold_for(alarm, rules, self.preparation.interval)
        overview["events"] += 1
        overview["aftermath"] = 0
        alarm["number"] = overview["events"]
        alarm["started_at"] = time
        if not rules["recent"] and layer == 0:  # so that a verdict finds both of its references
            stream.memory[1] = stream.memory[TRAINED]
        layers.begin_reference(stream, layer, like=layer + 1)
        yield Change("opened", self._anomaly(stream, layer), time)

    def _close_what_is_trained(self, stream: Stream, time: int) -> Iterator[Change]:
        """Close each standing anomaly whose deviations are all as in the history again.

        The reference without it usually shows that sooner. But after many faults that overlapped,
        that reference may itself be off, and nothing must stay open on a sound plant.
        """
        deviations = stream.means[blocks.NEWEST, blocks.DEVIATIONS :]
        for layer in reversed(range(stream.overview["standing"])):
            if repeats.is_as_trained(stream, layer, deviations, self.reviewer.errors):
                if stream.alarms[layer]["on"]:
                    yield self._close(stream, layer, time)
                deviations += stream.steps[layer, :, 0]
                stream.blocks[blocks.NEWEST]["score"] = 0  # its reference is about to move
                layers.release(stream, layer)
                layers.forget_stale(stream)

    def _close(self, stream: Stream, layer: int, time: int) -> Change:
        overview = stream.overview
        if stream.alarms[layer]["started_at"] == overview["episode"]:
            overview["aftermath"] = parameters.AFTERMATH_TICKS
        reason = "not_running" if overview["stopped"] else "recovered"
        return _closed(self._anomaly(stream, layer), time, reason)

    def _anomaly(self, stream: Stream, layer: int) -> Event:
        return announcing.anomaly_of(stream, layer, self.names, self.preparation)


def has_full_block(stream: Stream) -> bool:
    return bool(stream.blocks["ticks"][blocks.FILLING] >= parameters.BLOCK_TICKS)


def _closed(event: Event, time: int, reason: str) -> Change:
    return Change("closed", replace(event, ended_at=to_datetime(time), close_reason=reason), time)
