"""The first to see each request. It checks the caller, and answers readings itself.

FastAPI's routing and middleware cost more than scoring a tick does, so readings go round them.
"""

import logging
import re
import time
from collections.abc import Mapping
from urllib.parse import parse_qs, urlsplit

import orjson
from starlette.types import ASGIApp, Receive, Scope, Send

from tickwatch.errors import quoted
from tickwatch.tables import ReadOptions
from tickwatch_service.access import ANYONE, Key
from tickwatch_service.api import problems
from tickwatch_service.api.bodies import Bodies
from tickwatch_service.errors import Forbidden
from tickwatch_service.ingest import payloads
from tickwatch_service.names import checked
from tickwatch_service.service import Service
from tickwatch_service.settings import is_loopback

log = logging.getLogger(__name__)

CALLER = "tickwatch.caller"
OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/docs", "/openapi.json", "/ping"})
_READINGS = re.compile(r"/v1/streams/([^/]+)/readings")


class Middleware:
    def __init__(self, app: ASGIApp, service: Service, bodies: Bodies) -> None:
        self._app, self._service, self._bodies = app, service, bodies
        self._local_host = b"localhost"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            caller = scope[CALLER] = self._caller(scope)
            if (
                caller
                and scope["method"] == "POST"
                and (match := _READINGS.fullmatch(scope["path"]))
            ):
                caller.check("ingest", stream=match[1])
                body = await self.take_readings(match[1], scope, receive)
            else:
                body = None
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
        started, service = time.perf_counter(), self._service
        service.engine.check_room(checked(stream, "stream"))  # before the work of parsing
        body = await self._bodies.read(scope, receive, payloads.MOST_BYTES)
        if any(
            name == b"content-type" and b"csv" in value.lower() for name, value in scope["headers"]
        ):
            results = await service.intake.take_file(stream, body, _read_options(scope))
        else:
            results = await service.intake.take(stream, payloads.parse(body))
        service.metrics.request_seconds.observe(time.perf_counter() - started)
        return orjson.dumps({"results": results})

    def _caller(self, scope: Scope) -> Key | None:
        headers, keyring = dict(scope["headers"]), self._service.keyring
        if scope["path"] in OPEN_PATHS or scope["path"].startswith("/console/"):
            caller = ANYONE if keyring.still_holds(ANYONE) else None
        else:
            bearer = headers.get(b"authorization", b"").strip().rpartition(b" ")[2]
            caller = keyring.identify(bearer or headers.get(b"x-api-key"))
        if caller is ANYONE:
            self._check_host_and_origin(headers)
        return caller

    def _check_host_and_origin(self, headers: Mapping[bytes, bytes]) -> None:
        """With no keys, any web page could reach the service through its reader's browser."""
        host, origin = headers.get(b"host", b"localhost"), headers.get(b"origin")
        if host != self._local_host:
            if not _is_local(host.decode("latin-1")):
                raise Forbidden(
                    f"with no keys this service answers only to localhost, not to "
                    f"{quoted(host.decode('latin-1'))}; make one with tickwatch keys create"
                )
            self._local_host = host
        if origin is not None and origin.partition(b"://")[2] != host:
            raise Forbidden(
                f"with no keys this service answers no page from "
                f"{quoted(origin.decode('latin-1'))}; make one with tickwatch keys create"
            )


def _read_options(scope: Scope) -> ReadOptions:
    query = parse_qs(scope["query_string"].decode("latin-1"))
    given = {name: query[name] for name in ReadOptions.model_fields if name in query}
    return ReadOptions.of(
        **{name: each if name == "missing" else each[-1] for name, each in given.items()}
    )


def _is_local(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
