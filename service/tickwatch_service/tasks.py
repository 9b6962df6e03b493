"""Work that goes on in the background of an event loop."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any


@asynccontextmanager
async def background(work: Coroutine[Any, Any, None]) -> AsyncIterator[asyncio.Task[None]]:
    """The task has ended once the block is left.

    One `cancel` is not enough. redis-py sends by `asyncio.wait_for`, which before Python 3.12 drops
    a cancellation that comes just as the send completes, and a loop would then go on for ever.
    """
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        while task.cancel():
            await asyncio.wait([task], timeout=0.05)
