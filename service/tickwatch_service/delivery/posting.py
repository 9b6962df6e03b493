"""Posting to a destination over HTTP."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Mapping
from email.utils import parsedate_to_datetime
from importlib.metadata import version

import httpx

from tickwatch import InputError
from tickwatch_service.delivery.senders import Failure
from tickwatch_service.settings import is_loopback
from tickwatch_service.settings.destinations import Posted, revealed

FINAL = {400, 410, 413, 415, 422}
"""Any other refusal, such as 401 or 404, may be mended at the other end, and is retried."""
MOST_READ = 64 << 10


class Poster:
    def __init__(self, destination: Posted, path: str = "") -> None:
        parts, host, _ = destination.address()
        headers = {name: revealed(value) for name, value in destination.headers.items()}
        for name, value in headers.items():
            if not (value.isascii() and value.isprintable() and value == value.strip()):
                raise InputError(f"its header {name} has stray characters in it")
        if path:  # which the URL may end with already
            parts = parts._replace(path=parts.path.removesuffix(path).rstrip("/") + path)
        try:
            self._url = httpx.URL(parts.geturl())
        except httpx.InvalidURL:
            raise InputError("its url is not usable; check its host") from None
        self._headers = httpx.Headers({"User-Agent": f"tickwatch/{version('tickwatch')}"})
        self._headers.update(headers)
        self._tls = destination.tls()
        self._by_proxy = not is_loopback(host)
        self._timeout = destination.timeout_seconds

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with httpx.AsyncClient(
            headers=self._headers, verify=self._tls, trust_env=self._by_proxy, timeout=None
        ) as self._http:
            yield

    async def post(self, body: bytes, headers: Mapping[str, str]) -> None:
        """Redirects are not followed: the configuration alone says where alerts go."""
        try:
            async with (
                asyncio.timeout(self._timeout),
                self._http.stream("POST", self._url, content=body, headers=headers) as response,
            ):
                async for _ in response.aiter_raw():  # so that the connection can be used again
                    if response.num_bytes_downloaded > MOST_READ:
                        break
        except TimeoutError:
            raise Failure(f"it did not answer within {self._timeout:g} s") from None
        except (httpx.HTTPError, OSError) as error:
            cause = str(error)[:200] or type(error).__name__
            raise Failure(f"it cannot be reached ({cause})") from None
        if not response.is_success:
            status = response.status_code
            raise Failure(
                f"it answers {status} {httpx.codes.get_reason_phrase(status)}".strip(),
                final=status in FINAL,
                wait=_seconds(response.headers.get("Retry-After", "")),
            )


def _seconds(asked: str) -> float:
    """Of `Retry-After`, which is a number or a date."""
    try:
        if asked.isdigit():
            return int(asked)
        return parsedate_to_datetime(asked).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0
