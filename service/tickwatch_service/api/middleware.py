"""The first to see each request. It checks the caller, and answers readings itself.

FastAPI's routing and middleware cost more than scoring a tick does, so readings bypass them.
"""

import logging
import re
import time
from urllib.parse import parse_qs

import orjson
from starlette.types import ASGIApp, Receive, Scope, Send

from tickwatch.tables import ReadOptions
from tickwatch_service.api import problems
from tickwatch_service.api.authentication import Authenticator
from tickwatch_service.api.bodies import Bodies
from tickwatch_service.ingest import payloads
from tickwatch_service.names import checked
from tickwatch_service.service import Service

log = logging.getLogger(__name__)

CALLER = "tickwatch.caller"
_READINGS = re.compile(r"/v1/streams/([^/]+)/readings")


class Middleware:
    def __init__(self, app: ASGIApp, service: Service, bodies: Bodies) -> None:
        self._app = app
        self._service = service
        self._bodies = bodies
        self._authenticator = Authenticator(service.keyring)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            caller = scope[CALLER] = self._authenticator.caller(scope)
            match = _READINGS.fullmatch(scope["path"]) if scope["method"] == "POST" else None
            body = None
            if caller and match:
                stream = match[1]
                caller.check("ingest", stream=stream)
                body = await self.take_readings(stream, scope, receive)
        except Exception as error:
            if not isinstance(error, problems.EXPECTED):
                log.exception("a request failed")
            return await problems.answer(scope, error, self._service.metrics)(scope, receive, send)
        if body is None:
            return await self._app(scope, receive, send)
        headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": body})

    async def take_readings(self, stream: str, scope: Scope, receive: Receive) -> bytes:
        started = time.perf_counter()
        service = self._service
        service.engine.check_room(checked(stream, "stream"))  # before the work of parsing
        body = await self._bodies.read(scope, receive, payloads.MOST_BYTES)
        if _is_csv(scope):
            results = await service.intake.take_file(stream, body, _read_options(scope))
        else:
            results = await service.intake.take(stream, payloads.parse(body))
        service.metrics.request_seconds.observe(time.perf_counter() - started)
        return orjson.dumps({"results": results})


def _is_csv(scope: Scope) -> bool:
    headers = scope["headers"]
    return any(name == b"content-type" and b"csv" in value.lower() for name, value in headers)


def _read_options(scope: Scope) -> ReadOptions:
    query = parse_qs(scope["query_string"].decode("latin-1"))
    given: dict[str, str | list[str]] = {}
    for name in ReadOptions.model_fields:
        if name in query:  # only `missing` takes several values
            given[name] = query[name] if name == "missing" else query[name][-1]
    return ReadOptions.of(**given)
