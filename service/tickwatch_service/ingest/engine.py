"""Group commit: requests queue while one batch is being stored, and the next takes them all.

There is no timer, so a lone request waits for nothing. The streams in memory are only a cache. If
another worker has written one since, the store refuses the write and its requests are run again.
"""

import asyncio
import contextlib
import logging
import random
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable

from cachetools import LRUCache

from tickwatch import TickwatchError, times
from tickwatch.errors import quoted
from tickwatch_service.errors import NotFound, Overloaded, Unavailable
from tickwatch_service.ingest.batch import BatchContext, Request, Work, score
from tickwatch_service.ingest.learning import collect
from tickwatch_service.ingest.metrics import Metrics
from tickwatch_service.ingest.payloads import NO_READINGS, Readings
from tickwatch_service.ingest.queues import Queues
from tickwatch_service.ingest.results import Answer
from tickwatch_service.registry.models import LoadedBundle, Models
from tickwatch_service.store import Store
from tickwatch_service.store.connection import REDIS_ERRORS, cause_of
from tickwatch_service.store.streams import Stream
from tickwatch_service.store.writes import Write

log = logging.getLogger(__name__)

INLINE_READINGS = 256
"""More than this are scored in a thread, which keeps the event loop answering."""
CACHED_BYTES = 512 << 20
ATTEMPTS = 50
POLL_SECONDS = 0.2


def no_such_stream(id: str) -> NotFound:
    return NotFound(
        f'there is no stream {quoted(id)}; make it with PUT /v1/streams/{id} and {{"model": NAME}}'
    )


def existing(id: str, stream: Stream | None) -> Stream:
    if stream is None:
        raise no_such_stream(id)
    return stream


def _contended(id: str) -> Unavailable:
    return Unavailable(f"other workers keep writing stream {quoted(id)}; send this again")


class Engine:
    def __init__(
        self, store: Store, models: Models, metrics: Metrics, on_alert: Callable[[], None]
    ) -> None:
        self._store = store
        self._models = models
        self._metrics = metrics
        self._on_alert = on_alert
        self._queues = Queues()
        self.check_room = self._queues.check_room
        self._cache: LRUCache[str, Stream] = LRUCache(CACHED_BYTES, getsizeof=_size)
        self._wake = asyncio.Event()
        self._writing = asyncio.Lock()
        self._stopping = False
        self._failing = False
        self._awake_since = times.now()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """On the way out, whatever is queued is still stored and answered."""
        task = asyncio.create_task(self._run())
        try:
            yield
        finally:
            self._stopping = True
            self._wake.set()
            await task

    def submit(self, stream: str, readings: Readings) -> asyncio.Future[Answer]:
        """The results of these readings, once they are stored."""
        self.check_room(stream)
        request = Request(readings, asyncio.get_running_loop().create_future())
        self._queues.add(stream, request)
        self._wake.set()
        return request.future

    async def keep_deadlines(self) -> None:
        """Close overdue ticks and notice silent streams, for as long as the service runs."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                checks = [
                    self.submit(id, NO_READINGS)
                    for id in await self._store.streams.due(times.now())
                ]
            except (*REDIS_ERRORS, Overloaded):
                self._awake_since = times.now()
            else:
                await asyncio.gather(*checks, return_exceptions=True)

    async def amend(
        self, id: str, edit: Callable[[Stream | None], Awaitable[Write | None]]
    ) -> Write | None:
        """Change a stream between two batches. `edit` may be called more than once."""
        for _ in range(ATTEMPTS):
            async with self._writing:
                self._forget(id)
                [stream] = await self._store.streams.load([id])
                write = await edit(stream)
                unstored = await self._store.writer.commit([write]) if write else {}
                if not unstored:
                    self._on_alert()
                    return write
                if error := unstored[id]:
                    raise error
            await asyncio.sleep(random.uniform(0, 0.01))
        raise _contended(id)

    async def _run(self) -> None:
        while self._queues or not self._stopping:
            if not self._queues:
                self._wake.clear()
                await self._wake.wait()
                continue
            async with self._writing:
                batch = self._queues.take()
                try:
                    await self._process(batch)
                except Exception as error:
                    for id, requests in batch.items():
                        self._fail_write(id, requests, error)

    async def _process(self, batch: dict[str, list[Request]]) -> None:
        sizes = (len(request.readings.times) for requests in batch.values() for request in requests)
        self._metrics.batch_readings.observe(sum(sizes))
        works: list[Work] = []
        for loaded, group in (await self._group_by_bundle(batch)).items():
            works += await self._score(loaded, group)
        unstored = await self._store.writer.commit([work.write for work in works])
        stored = [work for work in works if work.stream.id not in unstored]
        self._metrics.count(stored)
        for work in works:
            if work.stream.id not in unstored:
                self._answer(work)
            elif error := unstored[work.stream.id]:
                self._fail_write(work.stream.id, work.requests, error)
            else:  # another worker wrote the stream first
                self._retry(work)
        if self._failing and stored and not any(unstored.values()):
            self._failing = False
            log.info("Readings are being stored again")

    def _fail_write(self, id: str, requests: list[Request], error: Exception) -> None:
        self._forget(id)  # the write may or may not have happened
        _fail(requests, error)
        self._awake_since = times.now()
        if not self._failing:
            self._failing = True
            log.warning("readings cannot be stored: %s", cause_of(error))

    async def _group_by_bundle(
        self, batch: dict[str, list[Request]]
    ) -> dict[LoadedBundle | None, list[Work]]:
        """Find each stream and its bundle. Those that are still learning are under None."""
        streams = {id: self._cache.get(id) for id in batch}
        if unknown := [id for id, stream in streams.items() if stream is None]:
            streams.update(zip(unknown, await self._store.streams.load(unknown), strict=True))
        groups: defaultdict[LoadedBundle | None, list[Work]] = defaultdict(list)
        for id, stream in streams.items():
            if stream is None:
                _fail(batch[id], no_such_stream(id))
                continue
            # With nothing to change, the write still checks that what was read is current.
            work = Work(stream, batch[id], Write(stream, stream))
            try:
                loaded = (
                    None if stream.binding.learning else await self._models.load(stream.binding)
                )
                groups[loaded].append(work)
            except TickwatchError as error:
                if id in unknown:
                    _fail(work.requests, error)
                else:  # the cache may be out of date
                    self._retry(work)
        return groups

    async def _score(self, loaded: LoadedBundle | None, works: list[Work]) -> list[Work]:
        """With no bundle, the streams are still learning."""
        context = BatchContext(times.now(), self._awake_since, self._store.writer.next_sequence)

        def run() -> None:
            if loaded:
                score(loaded, works, context)
            else:
                for work in works:
                    collect(work, context)

        count = sum(len(request.readings.times) for work in works for request in work.requests)
        try:
            with self._metrics.scoring_seconds.time():
                if count > INLINE_READINGS:
                    await asyncio.to_thread(run)
                else:
                    run()
        except Exception as error:
            if len(works) > 1:  # one stream's trouble is not the others'
                scored = []
                for work in works:
                    scored += await self._score(loaded, [work])
                return scored
            self._forget(works[0].stream.id)
            _fail(works[0].requests, error)
            return []
        return works

    def _answer(self, work: Work) -> None:
        assert work.write.after is not None
        self._cache[work.stream.id] = work.write.after
        for request, answer in zip(work.requests, work.answers, strict=True):
            request.settle(answer)
        if any(change.kind != "refreshed" for change in work.changes):
            self._on_alert()

    def _retry(self, work: Work) -> None:
        id = work.stream.id
        self._forget(id)
        self._metrics.conflicts.inc()
        for request in reversed(work.requests):
            request.attempts += 1
            if request.attempts >= ATTEMPTS:
                request.settle(_contended(id))
            else:
                self._queues.add(id, request, first=True)

    def _forget(self, id: str) -> None:
        self._cache.pop(id, None)


def _size(stream: Stream) -> int:
    return len(stream.state) + len(stream.pending)


def _fail(requests: list[Request], error: Exception) -> None:
    for request in requests:
        request.settle(error)
