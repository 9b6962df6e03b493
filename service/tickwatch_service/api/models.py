"""Routes for models."""

from collections import Counter

from fastapi import APIRouter, Request

from tickwatch_service.access import Key
from tickwatch_service.api import bodies, schemas
from tickwatch_service.api.callers import Reader, needs
from tickwatch_service.api.middleware import CALLER
from tickwatch_service.names import stream_of
from tickwatch_service.service import Service
from tickwatch_service.store.models import newest_upload

MOST_BYTES = 128 << 20
_BUNDLE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1/models", tags=["models"])

    @router.put(
        "/{name}",
        status_code=201,
        dependencies=[needs("admin", everywhere=True)],
        openapi_extra={"requestBody": {"required": True, "content": _BUNDLE}},
    )
    async def put_model(name: str, request: Request) -> schemas.Model:
        """Add a version. Streams that follow the model move to it, with no new warm-up."""
        await service.add_model(name, await bodies.read(request, MOST_BYTES))
        return await get_model(name, request.scope[CALLER])

    @router.get("/{name}")
    async def get_model(name: str, caller: Reader) -> schemas.Model:
        return await describe(name, caller, await in_use(caller))

    async def in_use(caller: Key) -> Counter[tuple[str, int]]:
        summaries = await service.overview.all()
        bindings = (summary.binding for summary in summaries if caller.covers(summary.id))
        return Counter((binding.model, binding.version) for binding in bindings)

    async def describe(name: str, caller: Key, users: Counter[tuple[str, int]]) -> schemas.Model:
        versions = await service.models.versions(name)
        number = newest_upload(versions)
        newest = versions[number]
        return schemas.Model(
            name=name,
            version=number,
            kind=newest.kind,
            sensors=newest.sensors,
            columns=newest.columns,
            versions=[
                schemas.Version(
                    version=n,
                    stream=stream_of(v.feedback.job) if v.feedback else None,
                    streams=users[name, n],
                    **vars(v),
                )
                for n, v in versions.items()
                if not v.feedback or caller.covers(v.feedback.job)
            ],
        )

    @router.delete("/{name}", status_code=204, dependencies=[needs("admin", everywhere=True)])
    async def delete_model(name: str) -> None:
        """Remove a model that no stream uses, with all its versions."""
        await service.rollouts.remove_model(name)

    @router.get("")
    async def list_models(caller: Reader) -> schemas.Models:
        names = await service.store.models.names()
        users = await in_use(caller)
        return schemas.Models(models=[await describe(name, caller, users) for name in names])

    return router
