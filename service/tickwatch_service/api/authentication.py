"""Finding the key of a request, or refusing the request."""

from collections.abc import Mapping
from urllib.parse import urlsplit

from starlette.types import Scope

from tickwatch.errors import quoted
from tickwatch_service.access import ANYONE, Key, Keyring
from tickwatch_service.errors import Forbidden
from tickwatch_service.settings import is_loopback

OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/docs", "/openapi.json", "/ping"})


class Authenticator:
    def __init__(self, keyring: Keyring) -> None:
        self._keyring = keyring
        self._local_host = b"localhost"  # the last `Host` that was found to be local

    def caller(self, scope: Scope) -> Key | None:
        """None on a path that is open to all, in a service that has keys."""
        headers = dict(scope["headers"])
        if scope["path"] in OPEN_PATHS or scope["path"].startswith("/console/"):
            caller = ANYONE if self._keyring.still_holds(ANYONE) else None
        else:
            bearer = headers.get(b"authorization", b"").strip().rpartition(b" ")[2]
            caller = self._keyring.identify(bearer or headers.get(b"x-api-key"))
        if caller is ANYONE:
            self._check_host_and_origin(headers)
        return caller

    def _check_host_and_origin(self, headers: Mapping[bytes, bytes]) -> None:
        """With no keys, any web page could reach the service through its reader's browser."""
        host = headers.get(b"host", b"localhost")
        if host != self._local_host:
            if not _is_local(host.decode("latin-1")):
                raise Forbidden(
                    f"with no keys this service answers only to localhost, not to "
                    f"{quoted(host.decode('latin-1'))}; make one with tickwatch keys create"
                )
            self._local_host = host
        origin = headers.get(b"origin")
        if origin is not None and origin.partition(b"://")[2] != host:
            raise Forbidden(
                f"with no keys this service answers no page from "
                f"{quoted(origin.decode('latin-1'))}; make one with tickwatch keys create"
            )


def _is_local(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
