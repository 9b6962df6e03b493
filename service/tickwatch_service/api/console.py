"""The pages: the console, and the API's own documentation. Nothing comes from another host."""

import asyncio
import functools
import gzip
import hashlib
from typing import NamedTuple

from fastapi import APIRouter, Request, Response

from tickwatch.errors import quoted
from tickwatch_service.console import assets
from tickwatch_service.errors import NotFound
from tickwatch_service.service import Service

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_HEADERS = {
    # Plotly and Swagger UI set styles as they draw. Scripts come from files alone.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
    "Vary": "Accept-Encoding",
}


class _Packed(NamedTuple):
    zipped: bytes
    tag: str


@functools.cache
def _packed(name: str) -> _Packed:
    content = assets.FILES[name].read_bytes()
    return _Packed(gzip.compress(content, 6), f'W/"{hashlib.sha256(content).hexdigest()[:32]}"')


def routes(service: Service) -> APIRouter:
    router = APIRouter(include_in_schema=False)

    @router.get("/")
    async def console(request: Request) -> Response:
        return await file("index.html", request)

    @router.get("/docs")
    async def docs(request: Request) -> Response:
        return await file("docs.html", request)

    @router.get("/console/{name}")
    async def file(name: str, request: Request) -> Response:
        if name not in assets.FILES:
            raise NotFound(f"the console has no file {quoted(name)}")
        content, tag = await asyncio.to_thread(_packed, name)
        headers = _HEADERS | {"ETag": tag}
        if request.headers.get("if-none-match") == tag:
            return Response(status_code=304, headers=headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            headers["Content-Encoding"] = "gzip"
        else:
            content = await asyncio.to_thread(gzip.decompress, content)
        return Response(content, headers=headers, media_type=_TYPES[name.rpartition(".")[2]])

    return router
