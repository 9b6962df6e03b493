"""Each stream's record of who did what, and when."""

from typing import cast

from redis.asyncio import Redis

from tickwatch_service.store import keys
from tickwatch_service.store.handling import Action
from tickwatch_service.store.writes import Effect, call

MOST_ACTIONS = 1000
KEPT_SECONDS = 400 * 86_400
"""From a stream's last action. Like its events, the record outlives the stream."""


def recording(stream: str, action: Action) -> list[Effect]:
    key = keys.actions(stream)
    return [
        call("LPUSH", key, action.model_dump_json()),
        call("LTRIM", key, 0, MOST_ACTIONS - 1),
        call("EXPIRE", key, KEPT_SECONDS),
    ]


async def actions_of(redis: Redis, stream: str) -> list[Action]:
    """Newest first."""
    stored = cast(list[bytes], await redis.lrange(keys.actions(stream), 0, -1))
    return list(map(Action.model_validate_json, stored))
