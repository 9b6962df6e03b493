"""Routes for verdicts and their jobs."""

from fastapi import APIRouter, Request, Response

from tickwatch.errors import quoted
from tickwatch_service.api import bodies, schemas
from tickwatch_service.api.callers import Operator, needs
from tickwatch_service.api.openapi import request_body
from tickwatch_service.errors import NotFound
from tickwatch_service.service import Service


def routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/v1", tags=["feedback"])

    @router.post(
        "/events/{id}/feedback", status_code=202, openapi_extra=request_body(schemas.Verdict)
    )
    async def give_verdict(
        id: str, request: Request, response: Response, caller: Operator
    ) -> schemas.Accepted:
        """`false_alarm` closes the event and queues its tuning. `new_normal` closes it, and holds
        from the next tick. `confirmed` protects it. A drift takes the last two."""
        body = await bodies.read_as(request, schemas.Verdict)
        job = await service.verdicts.give(
            id, body.verdict, body.who(caller), body.note, override=body.override
        )
        response.headers["Location"] = f"/v1/jobs/{job}"
        return schemas.Accepted(job=job)

    @router.post(
        "/streams/{id}/retrain",
        status_code=202,
        openapi_extra=request_body(schemas.Remark, required=False),
    )
    async def retrain_stream(id: str, request: Request, caller: Operator) -> schemas.Accepted:
        """Train afresh on the stream's recent history, through the gate that a verdict passes."""
        body = await bodies.read_as(request, schemas.Remark)
        return schemas.Accepted(job=await service.verdicts.retrain(id, body.who(caller), body.note))

    @router.get("/jobs/{id}", dependencies=[needs("read")])
    async def get_job(id: str) -> schemas.Job:
        if (job := await service.store.jobs.load(id)) is None:
            raise NotFound(f"there is no job {quoted(id)}; finished jobs are kept for 30 days")
        return schemas.Job.model_validate(job, from_attributes=True)

    return router
