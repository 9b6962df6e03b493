"""The ways in for readings: JSON, CSV and line protocol."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable

from tickwatch import InputError, times
from tickwatch.errors import quoted
from tickwatch.readings.columns import Columns, is_number
from tickwatch.tables import ReadOptions, read_bytes
from tickwatch_service.access import Key
from tickwatch_service.errors import Conflict, Forbidden, NotFound, TooLarge
from tickwatch_service.ingest import line_protocol, payloads
from tickwatch_service.ingest.engine import Engine
from tickwatch_service.ingest.metrics import Metrics
from tickwatch_service.ingest.payloads import Reading
from tickwatch_service.ingest.results import Answer
from tickwatch_service.registry.models import Models
from tickwatch_service.settings import ServeSettings
from tickwatch_service.store.streams import Stream

log = logging.getLogger(__name__)

MOST_ROWS = 100_000
STREAMS_AT_ONCE = 64
WARNING_INTERVAL_SECONDS = 60


class Intake:
    def __init__(
        self,
        engine: Engine,
        find_stream: Callable[[str], Awaitable[Stream]],
        models: Models,
        metrics: Metrics,
        settings: ServeSettings,
    ) -> None:
        self._engine = engine
        self._find_stream = find_stream
        self._models = models
        self._metrics = metrics
        self._settings = settings
        self._allowed_ahead = settings.future_seconds * times.SECOND
        self._warned_at = -math.inf

    async def take(self, id: str, sent: payloads.Readings) -> Answer:
        times.refuse_future(max(sent.times), times.now(), self._allowed_ahead)
        try:
            return await self._engine.submit(id, sent)
        except NotFound:
            await self._find_stream(id)  # which makes it, with `auto_create`
            return await self._engine.submit(id, sent)

    async def take_file(self, id: str, body: bytes, options: ReadOptions) -> Answer:
        """As `replay` would send it: columns that the model does not know are left out."""
        table = await asyncio.to_thread(read_bytes, body, "the body", options)
        if table.rows > MOST_ROWS:
            raise TooLarge(f"the body has {table.rows:,} rows; send at most {MOST_ROWS:,}")
        if table.times is None:
            raise InputError(
                "the body has no time column; add one, so that it is safe to send again"
            )
        times.refuse_future(int(table.times.max()), times.now(), self._allowed_ahead)
        stream = await self._find_stream(id)
        if stream.binding.learning:
            sent = payloads.of_table(table, None, {})
        else:
            manifest = (await self._models.load(stream.binding)).pipeline.manifest
            sent = payloads.of_table(table, manifest.names, manifest.states)
        return await self._in_parts(id, sent)

    async def take_lines(self, body: bytes, precision: str, bucket: str, caller: Key) -> list[str]:
        """Take every good line, and give what was wrong with the others."""
        found = await asyncio.to_thread(
            line_protocol.gather,
            body,
            precision,
            bucket,
            stream_rule=self._settings.line_stream,
            sensor_rule=self._settings.line_sensor,
        )
        slots = asyncio.Semaphore(STREAMS_AT_ONCE)

        async def take(id: str, sent: list[Reading]) -> None:
            async with slots:
                try:
                    caller.check("ingest", stream=id)
                    await self._in_parts(id, await self._usable(id, sent, found.problems))
                except (InputError, NotFound, Forbidden, Conflict, TooLarge) as error:
                    found.problems.append(str(error))

        outcomes = await asyncio.gather(
            *(take(id, sent) for id, sent in found.readings.items()), return_exceptions=True
        )
        for outcome in outcomes:
            if outcome is not None:  # overload, or Redis away: the sender must try again
                raise outcome
        self._report(found.problems)
        return found.problems

    async def _usable(self, id: str, sent: list[Reading], problems: list[str]) -> list[Reading]:
        binding = (await self._find_stream(id)).binding
        latest = times.now() + self._allowed_ahead
        columns = None if binding.learning else (await self._models.load(binding)).columns
        usable = []
        for at, values in sent:
            good = {name: value for name, value in values.items() if _fits(columns, name, value)}
            if at > latest:
                problems.append(f"{id}: the time {times.format_time(at)} is in the future")
                continue
            if bad := values.keys() - good.keys():
                problems.append(
                    f"{id}: {quoted(min(bad))} is no sensor of the model, or has no number"
                )
            if good:
                usable.append((at, good))
        return usable

    async def _in_parts(self, id: str, sent: list[Reading]) -> Answer:
        answer: Answer = []
        for first in range(0, len(sent), payloads.PART):
            part = payloads.of_pairs(sent[first : first + payloads.PART])
            answer += await self._engine.submit(id, part)
        return answer

    def _report(self, problems: list[str]) -> None:
        self._metrics.bad_lines.inc(len(problems))
        if problems and time.monotonic() - self._warned_at >= WARNING_INTERVAL_SECONDS:
            self._warned_at = time.monotonic()
            log.warning("%s problems in line protocol, such as: %s", len(problems), problems[0])


def _fits(columns: Columns | None, name: str, value: object) -> bool:
    return columns.takes(name, value) if columns else is_number(value)
