"""Routes that show how delivery is going. Destinations themselves are declared in the file."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel

from tickwatch_service.api.callers import needs
from tickwatch_service.delivery.senders import Alert
from tickwatch_service.operations.destinations import Standing
from tickwatch_service.service import Service


class Standings(BaseModel):
    destinations: list[Standing]


class GivenUp(BaseModel):
    reason: str
    alert: dict[str, Any]


class Undelivered(BaseModel):
    undelivered: list[GivenUp]
    next: str | None


class Resending(BaseModel):
    alerts: int


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1/destinations", tags=["delivery"])
    deliveries = service.destinations.deliveries

    @router.get("", dependencies=[needs("read")])
    async def list_destinations() -> Standings:
        return Standings(destinations=await service.destinations.statuses())

    @router.get("/{name}/undelivered", dependencies=[needs("read", everywhere=True)])
    async def list_undelivered(
        name: str,
        cursor: Annotated[str, Query(pattern=r"^([0-9]{1,15}-[0-9]{1,15})?$")] = "",
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    ) -> Undelivered:
        """The alerts that were given up, oldest first."""
        found = await deliveries(name).undelivered(limit + 1, cursor)
        return Undelivered(
            undelivered=[
                GivenUp(reason=e.reason, alert=Alert.of(e.alert).content) for e in found[:limit]
            ],
            next=found[limit - 1].id if len(found) > limit else None,
        )

    @router.post(
        "/{name}/resend", status_code=202, dependencies=[needs("operate", everywhere=True)]
    )
    async def resend(name: str) -> Resending:
        """Try each undelivered alert once more. Those that fail again are kept."""
        return Resending(alerts=await deliveries(name).ask_to_resend())

    @router.delete(
        "/{name}/undelivered", status_code=204, dependencies=[needs("admin", everywhere=True)]
    )
    async def discard_undelivered(name: str) -> None:
        await deliveries(name).discard()

    return router
