"""What the API and the metrics know of the destinations."""

from collections.abc import Mapping

from pydantic import BaseModel, Field

from tickwatch import times
from tickwatch.errors import quoted, suggestion
from tickwatch_service.errors import NotFound
from tickwatch_service.settings.destinations import Destination, Pushed
from tickwatch_service.store import Store
from tickwatch_service.store.deliveries import DeliveryStore


# A destination's status. The name is public: it is that of the schema in /openapi.json.
class Standing(BaseModel):
    name: str
    type: str
    up: bool = Field(description="A process delivers to it, and its last attempt worked")
    error: str | None
    lag_seconds: float = Field(description="The age of the oldest alert that it has yet to take")
    sent: int
    failures: int
    gaps: int = Field(description="Times that alerts left the log before it had them")
    undelivered: int


class Destinations:
    def __init__(self, store: Store, declared: Mapping[str, Destination]) -> None:
        self._store = store
        self._declared = declared

    def deliveries(self, name: str) -> DeliveryStore:
        if name not in self._declared:
            hint = suggestion(name, self._declared) if self._declared else "none is configured"
            raise NotFound(f"there is no destination {quoted(name)}; {hint}")
        return DeliveryStore(self._store.redis, name)

    async def begin(self) -> None:
        """Before the first reading is taken, so that no alert comes ahead of a new cursor."""
        for name in self._declared:
            await self.deliveries(name).begin(await self._store.events.heads())

    async def statuses(self) -> list[Standing]:
        return [await self._status(name) for name in self._declared]

    async def _status(self, name: str) -> Standing:
        deliveries = self.deliveries(name)
        destination = self._declared[name]
        progress = await deliveries.progress()
        now = times.now() // 1000
        cursor = dict(enumerate(progress.positions)) if isinstance(destination, Pushed) else {}
        waiting = (await self._store.events.alerts(cursor, 1)).values()
        oldest = min((at[0] for page in waiting for at, _ in page), default=now)
        error = progress.error if progress.held_until > now else "no process is delivering to it"
        return Standing(
            name=name,
            type=destination.type,
            up=not error,
            error=error or None,
            lag_seconds=max(now - oldest, 0) / 1000,
            sent=progress.sent,
            failures=progress.failures,
            gaps=progress.gaps,
            undelivered=await deliveries.count_undelivered(),
        )
