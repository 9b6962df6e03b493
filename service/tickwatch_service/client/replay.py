"""Feeding a table to a running service."""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Any

import numpy as np

from tickwatch import InputError
from tickwatch.errors import listed, quoted
from tickwatch.tables import Table
from tickwatch.times import SECOND, parse_time
from tickwatch_service.client import Client
from tickwatch_service.errors import NotFound
from tickwatch_service.ingest.payloads import Reading, of_table
from tickwatch_service.names import checked

ROWS_A_REQUEST = 500


async def replay(
    client: Client, table: Table, stream: str, model: str | None, speed: float
) -> AsyncIterator[list[Any]]:
    """Give the results request by request. A speed of 0 is as fast as the service takes them."""
    described = await _find_or_make(client, table, stream, model)
    if table.times is None:
        table = _stamped(table, described)
    rows = _rows(table, described)
    times = np.array([time for time, _ in rows])
    due = (times - times[0]) / SECOND / speed if speed else np.zeros(len(times))

    sent = 0
    started = time.monotonic()
    while sent < len(times):
        await asyncio.sleep(due[sent] - (time.monotonic() - started))
        now_due = int(np.searchsorted(due, time.monotonic() - started, side="right"))
        end = min(max(now_due, sent + 1), sent + ROWS_A_REQUEST)
        yield await client.send(stream, rows[sent:end])
        sent = end


async def _find_or_make(client: Client, table: Table, stream: str, model: str | None) -> Any:
    """The stream, as the API describes it."""
    path = f"/v1/streams/{checked(stream, 'stream')}"
    try:
        described = await client.call("GET", path)
    except NotFound:
        model = model or await _only_model(client, stream)
        # Before the stream is made, so that a file that does not fit changes nothing.
        _rows(
            replace(table, times=np.zeros(table.rows, np.int64)),
            await client.call("GET", f"/v1/models/{checked(model, 'model')}"),
        )
        described = await client.call("PUT", path, {"model": model})
    if model not in (None, described["model"]):
        raise InputError(
            f"stream {quoted(stream)} uses the model {quoted(described['model'])}; "
            "leave out --model, or name another stream"
        )
    return described


def _stamped(table: Table, described: dict[str, Any]) -> Table:
    """With times as `Detector.detect` gives them, which makes each request safe to repeat."""
    interval = round((described["interval"] or 1) * SECOND)
    last = described["last_tick_at"]
    first = parse_time(last) + interval if last else 0
    return replace(table, times=first + interval * np.arange(table.rows))


def _rows(table: Table, described: dict[str, Any]) -> list[Reading]:
    if described.get("learning"):
        return of_table(table, None, {})
    table = table.named_as(described["columns"])
    return of_table(table, described["sensors"], described.get("states", {}))


async def _only_model(client: Client, stream: str) -> str:
    answer = await client.call("GET", "/v1/models")
    names: list[str] = [model["name"] for model in answer["models"]]
    if len(names) == 1:
        return names[0]
    remedy = f"give --model, one of {listed(names)}" if names else "serve a bundle first"
    raise InputError(f"there is no stream {quoted(stream)} yet; to have it made, {remedy}")
