"""Every error is answered with an RFC 9457 problem document."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis.exceptions import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from tickwatch import TickwatchError
from tickwatch.errors import quoted
from tickwatch_service.api.schemas import Problem
from tickwatch_service.errors import Refusal
from tickwatch_service.metrics import Metrics

MEDIA_TYPE = "application/problem+json"
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "default": {
        "description": "What went wrong, and what to do about it",
        "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
}


def install(app: FastAPI, metrics: Metrics) -> None:
    async def answer(request: Request, error: Exception) -> Response:
        status, detail, headers = _explain(request, error)
        if status in (429, 503):
            headers = {"Retry-After": "1"}
        metrics.refusals.labels(status).inc()
        problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail)
        return Response(json.dumps(problem.model_dump()), status, headers, MEDIA_TYPE)

    expected = TickwatchError, RequestValidationError, HTTPException, RedisError, ClientDisconnect
    for kind in (*expected, Exception):
        app.add_exception_handler(kind, answer)


def _explain(request: Request, error: Exception) -> tuple[int, str, Mapping[str, str] | None]:
    match error:
        case Refusal():
            return error.status, str(error), None
        case TickwatchError():
            return 422, str(error), None
        case RequestValidationError():
            first = error.errors()[0]
            return 422, f"{'.'.join(map(str, first['loc']))}: {first['msg']}", None
        case HTTPException():
            asked = f"{request.method} {quoted(request.url.path)}"
            return error.status_code, f"{asked}: {error.detail}; see /docs", error.headers
        case RedisError():
            return 503, f"Redis cannot be used just now ({error}); send this again", None
        case ClientDisconnect():
            return 400, "the body was cut short; send it again", None
    return 500, "this is a bug in Tickwatch; the service's log has the details", None
