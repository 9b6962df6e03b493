"""Reading request bodies, whatever content type they claim: `curl -d` claims a form."""

import asyncio
import gzip
import io
import zlib
from contextlib import nullcontext
from typing import TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.types import Receive, Scope

from tickwatch import InputError
from tickwatch.errors import first_problem
from tickwatch_service.errors import Malformed, Overloaded, TooLarge, TooSlow
from tickwatch_service.ingest.payloads import parse_json

Model = TypeVar("Model", bound=BaseModel)

SMALL = 64 << 10
MOST_ARRIVING = 256 << 20
"""The bytes of all bodies that are still on their way."""
TIMEOUT_SECONDS = 60


class Bodies:
    def __init__(self) -> None:
        self._arriving = 0

    async def read(self, scope: Scope, receive: Receive, most: int) -> bytes:
        headers = dict(scope["headers"])
        declared = int(headers[b"content-length"]) if b"content-length" in headers else None
        if declared and declared > most:
            raise _too_large(most)
        # A timer costs a twentieth of a small request, and such a one holds next to no memory.
        is_small = declared is not None and declared <= SMALL
        parts = []
        size = 0
        try:
            async with nullcontext() if is_small else asyncio.timeout(TIMEOUT_SECONDS):
                while True:
                    message = await receive()
                    if message["type"] == "http.disconnect":
                        raise Malformed("the body was cut short; send it again")
                    part = message["body"]
                    parts.append(part)
                    size += len(part)
                    self._arriving += len(part)
                    if size > most:
                        raise _too_large(most)
                    if not message["more_body"]:
                        return _decoded(b"".join(parts), headers.get(b"content-encoding"), most)
                    if size > SMALL and self._arriving > MOST_ARRIVING:
                        raise Overloaded("too many large bodies are arriving; send this again")
        except TimeoutError:
            raise TooSlow(
                f"the body took over {TIMEOUT_SECONDS} s to arrive; send less at a time"
            ) from None
        finally:
            self._arriving -= size


def _decoded(body: bytes, encoding: bytes | None, most: int) -> bytes:
    if encoding is None or encoding.lower() == b"identity":
        return body
    try:
        if encoding.lower() != b"gzip":
            raise Malformed("the only Content-Encoding taken is gzip")
        body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(most + 1)
    except (OSError, EOFError, zlib.error):
        raise Malformed("the body is not whole gzip, as its Content-Encoding says") from None
    if len(body) > most:
        raise _too_large(most)
    return body


def _too_large(most: int) -> TooLarge:
    size = f"{most >> 20} MB" if most >= 1 << 20 else f"{most >> 10} KB"
    return TooLarge(f"the body is larger than {size}; send less at a time")


async def read(request: Request, most: int) -> bytes:
    bodies: Bodies = request.app.state.bodies
    return await bodies.read(request.scope, request.receive, most)


async def read_as(request: Request, model: type[Model]) -> Model:
    try:
        return model.model_validate(parse_json(await read(request, SMALL) or b"{}"), strict=True)
    except ValidationError as error:
        raise InputError(first_problem(error)) from None
