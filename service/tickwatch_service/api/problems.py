"""Every error is answered with an RFC 9457 problem document."""

import json
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.types import Scope

from tickwatch import TickwatchError
from tickwatch.errors import quoted
from tickwatch_service.api.schemas import Problem
from tickwatch_service.errors import Refusal
from tickwatch_service.ingest.metrics import Metrics
from tickwatch_service.store.connection import REDIS_ERRORS, cause_of

MEDIA_TYPE = "application/problem+json"
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "default": {
        "description": "What went wrong, and what to do about it",
        "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
}


EXPECTED = (TickwatchError, RequestValidationError, HTTPException, *REDIS_ERRORS)
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    408: {"Connection": "close"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}


def install(app: FastAPI, metrics: Metrics) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        return answer(request.scope, error, metrics)

    for kind in (*EXPECTED, Exception):
        app.add_exception_handler(kind, handle)


def answer(scope: Scope, error: Exception, metrics: Metrics) -> Response:
    status, detail = _explain(scope, error)
    headers = error.headers if isinstance(error, HTTPException) else _HEADERS.get(status)
    metrics.refusals.labels(status).inc()
    problem = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    return Response(json.dumps(problem | {"detail": detail}), status, headers, MEDIA_TYPE)


def _explain(scope: Scope, error: Exception) -> tuple[int, str]:
    match error:
        case Refusal():
            return error.status, str(error)
        case TickwatchError():
            return 422, str(error)
        case RequestValidationError():
            first = error.errors()[0]
            return 422, f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        case HTTPException():
            return (
                error.status_code,
                f"{scope['method']} {quoted(scope['path'])}: {error.detail}; see /docs",
            )
    if isinstance(error, REDIS_ERRORS):
        return 503, f"Redis cannot be used just now ({cause_of(error)}); send this again"
    return 500, "this is a bug in Tickwatch; the service's log has the details"
