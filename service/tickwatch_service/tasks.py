"""Work that goes on in the background of an event loop."""

import asyncio
import signal
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

CLEAN_UP_SECONDS = 1


@asynccontextmanager
async def background(work: Coroutine[Any, Any, None]) -> AsyncIterator[asyncio.Task[None]]:
    """The task has ended once the block is left."""
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        await _end([task])


async def together(*works: Coroutine[Any, Any, Any]) -> None:
    """Run them until one ends, and raise what it raised."""
    tasks = list(map(asyncio.create_task, works))
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await _end(tasks)
    errors = [task.exception() for task in tasks if not task.cancelled()]
    if error := next(filter(None, errors), None):
        raise error


async def until_terminated(work: Coroutine[Any, Any, Any]) -> None:
    """Run until Ctrl-C or SIGTERM."""
    stopping = asyncio.Event()
    with suppress(NotImplementedError):  # Windows has Ctrl-C alone
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    await together(work, stopping.wait())


async def _end(tasks: list[asyncio.Task[Any]]) -> None:
    """One `cancel` is not enough. redis-py sends by `asyncio.wait_for`, which before Python 3.12
    drops a cancellation that comes just as the send completes, and a loop would go on for ever."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=CLEAN_UP_SECONDS)
