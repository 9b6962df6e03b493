"""A small client of the HTTP API, for `replay` and `demo`."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import httpx
import orjson

from tickwatch import InputError
from tickwatch.errors import quoted
from tickwatch.times import format_time
from tickwatch_service.errors import Forbidden, NotFound, Unavailable
from tickwatch_service.settings import is_loopback

RETRY_SECONDS = 60
"""Seconds to keep trying a service that has answered before and is now away or overloaded."""

_ERRORS = {403: Forbidden, 404: NotFound}


class Client:
    def __init__(self, http: httpx.AsyncClient) -> None:
        self._http = http
        self._retry_seconds = 0

    async def call(self, method: str, path: str, body: object = None) -> Any:
        """Only for requests that are safe to repeat."""
        if body is not None and not isinstance(body, bytes):
            body = orjson.dumps(body)
        deadline = time.monotonic() + self._retry_seconds
        while True:
            try:
                response = await self._http.request(method, path, content=body)
                if response.status_code not in (429, 502, 503, 504):
                    self._retry_seconds = RETRY_SECONDS
                    return self._content(response)
                cause = f"it answers {response.status_code}"
            except httpx.TransportError as error:
                cause = str(error) or type(error).__name__
            if time.monotonic() >= deadline:
                raise Unavailable(
                    f"cannot use the service at {self._address} ({cause}); "
                    "start it with tickwatch serve, or mend --url"
                )
            await asyncio.sleep(0.25)

    async def send(
        self, stream: str, rows: Sequence[tuple[int, Mapping[str, object]]]
    ) -> list[Any]:
        body = [{"timestamp": format_time(time), "values": values} for time, values in rows]
        answer = await self.call("POST", f"/v1/streams/{stream}/readings", body)
        results: list[Any] = answer["results"]
        return results

    async def alerts(self, stream: str) -> AsyncIterator[Any]:
        """All of a stream's alerts, from the start of the log."""
        query = {"stream": stream, "after": "0"}
        async with self._http.stream("GET", "/v1/alerts", params=query, timeout=None) as response:
            async for line in response.aiter_lines():
                if line.startswith("data:"):
                    yield orjson.loads(line.removeprefix("data:"))

    @property
    def _address(self) -> str:
        return self._http.base_url.netloc.decode()

    def _content(self, response: httpx.Response) -> Any:
        try:
            content = response.json()
            if response.is_success:
                return content
            detail = content["detail"]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._address} does not answer as Tickwatch does; mend --url"
            ) from None
        error = _ERRORS.get(response.status_code, InputError)
        raise error(detail)


@asynccontextmanager
async def connect(
    url: str, key: str | None = None, ca_cert: Path | None = None
) -> AsyncIterator[Client]:
    if key and not (key.isascii() and key.isprintable() and key == key.strip()):
        raise InputError("the API key has stray characters in it; copy it again")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    try:
        trusted = ssl.create_default_context(cafile=ca_cert) if ca_cert else True
    except OSError as error:
        raise InputError(f"cannot use the certificate {ca_cert}: {error.strerror}") from None
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError
        local = is_loopback(parts.hostname)  # never by way of a proxy
        http = httpx.AsyncClient(
            base_url=url,
            headers=headers,
            verify=trusted,
            timeout=RETRY_SECONDS,
            trust_env=not local,
        )
    except (ValueError, httpx.InvalidURL):
        raise InputError(f"{quoted(url)} is no URL; write it like http://127.0.0.1:8000") from None
    async with http:
        yield Client(http)
