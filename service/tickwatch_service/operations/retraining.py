"""The jobs that train a whole new bundle from a stream's own readings."""

import numpy as np

from tickwatch import times
from tickwatch.tables import Table
from tickwatch_service.ingest import learning
from tickwatch_service.registry.models import LoadedBundle
from tickwatch_service.store import Store
from tickwatch_service.store.events import Document
from tickwatch_service.store.streams import Stream

FEWEST_TICKS = 200


async def collected(store: Store, stream: Stream) -> Table:
    return learning.table_of(stream.id, await store.streams.history(stream.id))


async def recent(store: Store, stream: Stream, loaded: LoadedBundle) -> Table:
    """The stream's history, with the events marked that may have been faults."""
    stamps, values = loaded.recorder.decode(await store.streams.history(stream.id))
    faulty = np.zeros(len(stamps), np.bool_)
    events, _ = await store.events.page(stream.id, None, None, 1000)
    for event in faults_among(events):
        end = times.parse_time(event["ended_at"]) if event["ended_at"] else times.END_OF_TIME
        faulty |= (times.parse_time(event["started_at"]) <= stamps) & (stamps < end)
    by_name = dict(zip(loaded.recorder.sensors, values.T, strict=True))
    manifest = loaded.pipeline.manifest
    columns = {name: by_name[name] for name in manifest.names}
    return Table("the stream's history", len(stamps), stamps, columns, faulty=faulty)


def faults_among(events: list[Document]) -> list[Document]:
    """Retraining is for a plant that has changed. So drifts and the oldest open anomaly are taken
    for that change, unless they are confirmed. An anomaly that opened on top of it is not."""
    anomalies = [event for event in events if event["kind"] == "anomaly"]
    change = min((event["id"] for event in anomalies if event["state"] == "open"), default=None)
    unjudged = [event for event in anomalies if not event["verdict"] and event["id"] != change]
    return unjudged + [event for event in events if event["verdict"] == "confirmed"]
