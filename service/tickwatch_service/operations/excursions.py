"""Finding what is still going on of an event that a verdict is about.

An excursion outlives its event. While a dismissal's job waits, it goes on with no open event. Once
that job is rejected it opens a newer event, within a few ticks. Whoever then gives a verdict on the
first event means that excursion, wherever it has got to.
"""

from typing import NamedTuple

from tickwatch import times
from tickwatch.detection import parameters
from tickwatch.detection.interventions import dismiss_again, is_dismissed
from tickwatch.detection.summary import summarise
from tickwatch_service.events.alerts import RESUMED_AT
from tickwatch_service.names import kind_of, start_of
from tickwatch_service.registry.models import LoadedBundle
from tickwatch_service.store.events import Document, EventStore
from tickwatch_service.store.streams import Stream

RETURN_TICKS = 2 * parameters.MATURE_TICKS
"""Beyond the on-delay: how soon after its dismissal ends an excursion must open an event."""
MAIN_SUSPECTS = 3


class Excursion(NamedTuple):
    event: Document
    """Its newest event: open, or closed by a dismissal."""
    state: bytes
    """The stream's, in which that event is open or being dismissed."""


async def find(
    store: EventStore, loaded: LoadedBundle, stream: Stream, event: Document
) -> Excursion | None:
    """None if it is over."""
    pipeline = loaded.pipeline
    summary = summarise(stream.state)
    ticks_allowed = loaded.alarms(stream.binding.alarms).on_delay + RETURN_TICKS
    time_allowed = ticks_allowed * max(pipeline.manifest.interval, summary.pace)

    while event["state"] == "closed":
        if is_dismissed(stream.state, pipeline, start_of(event["id"])):
            break
        if not event.get(RESUMED_AT):
            return None
        resumed_at = times.parse_time(event[RESUMED_AT])
        deadline = resumed_at + time_allowed
        if newer := await _came_back(store, event, resumed_at, deadline):
            event = newer
            continue
        last_time = summary.last_time or 0
        is_over_threshold = (summary.score or 0) > (summary.threshold or 0)
        is_coming = last_time == resumed_at or (is_over_threshold and last_time <= deadline)
        if not is_coming or await newer_open_anomalies(store, event):
            return None
        return Excursion(event, dismiss_again(stream.state, pipeline, start_of(event["id"])))
    return Excursion(event, stream.state)


async def newer_open_anomalies(store: EventStore, event: Document) -> list[Document]:
    others = await store.open_of(event["stream"])
    return [each for each in others if each["kind"] == "anomaly" and each["id"] > event["id"]]


async def _came_back(
    store: EventStore, event: Document, after: int, until: float
) -> Document | None:
    """The first anomaly between those times, on the same sensors."""
    ids = await store.ids_of(event["stream"])
    soon = [id for id in ids if kind_of(id) == "anomaly" and after < start_of(id) <= until]
    suspects = {suspect["name"] for suspect in event["sensors"][:MAIN_SUSPECTS]}
    alike = (newer for newer in await store.load(soon) if newer["sensors"][0]["name"] in suspects)
    return next(alike, None)
