"""API keys: who may do what. The file holds only their hashes."""

import hashlib
import logging
import secrets
import time
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from pydantic import Field, ValidationError

from tickwatch import InputError, times
from tickwatch.errors import first_problem, quoted, suggestion
from tickwatch.saving import write_whole
from tickwatch.settings import Strict
from tickwatch_service.errors import Conflict, Forbidden, NotFound, Unauthorised
from tickwatch_service.names import checked

log = logging.getLogger(__name__)

Scope: TypeAlias = Literal["ingest", "read", "operate", "admin"]
SCOPES: tuple[Scope, ...] = get_args(Scope)
RELOAD_SECONDS = 1

_COVERS: dict[Scope, set[Scope]] = {
    "ingest": {"ingest"},
    "read": {"read"},
    "operate": {"operate", "read"},
    "admin": set(SCOPES),
}


class Key(Strict):
    name: str
    sha256: str
    """Of a random secret of 256 bits, so a slow hash would add nothing."""
    scopes: list[Scope]
    prefix: str = ""
    created_at: str = ""

    @property
    def may(self) -> list[Scope]:
        return [scope for scope in SCOPES if any(scope in _COVERS[own] for own in self.scopes)]

    def covers(self, stream: str) -> bool:
        return stream.startswith(self.prefix)

    def check(self, *any_of: Scope, stream: str | None = None) -> None:
        if all(_COVERS[scope].isdisjoint(any_of) for scope in self.scopes):
            raise Forbidden(f"the key {quoted(self.name)} lacks the scope {any_of[0]}; use another")
        if stream is not None and not self.covers(stream):
            raise Forbidden(
                f"the key {quoted(self.name)} is only for streams that start with "
                f"{quoted(self.prefix)}; use another"
            )


ANYONE = Key(name="", sha256="", scopes=["admin"])
"""The caller of a service that has no keys."""


class KeyFile(Strict):
    format: Literal[1] = 1
    keys: list[Key] = Field(default_factory=list)


def read_keys(path: Path) -> list[Key]:
    try:
        return KeyFile.model_validate_json(path.read_bytes()).keys
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read the keys in {path}: {error.strerror}") from None
    except ValidationError as error:
        raise InputError(
            f"{path} is not a file of keys ({first_problem(error)}); mend it"
        ) from None


def create_key(path: Path, name: str, scopes: list[str], prefix: str = "") -> str:
    """Gives the secret, which is stored nowhere."""
    for scope in scopes:
        if scope not in SCOPES:
            raise InputError(f"there is no scope {quoted(scope)}; {suggestion(scope, SCOPES)}")
    keys = read_keys(path)
    if checked(name, "key") in [key.name for key in keys]:
        raise Conflict(f"there is a key {quoted(name)} already; revoke it, or choose another name")
    secret = f"tw_{secrets.token_urlsafe(32)}"
    key = Key(
        name=name,
        sha256=_hashed(secret.encode()),
        scopes=[scope for scope in SCOPES if scope in scopes],
        prefix=checked(prefix, "stream") if prefix else "",
        created_at=times.format_time(times.now() // times.SECOND * times.SECOND),
    )
    _write(path, [*keys, key])
    return secret


def revoke_key(path: Path, name: str) -> None:
    keys = read_keys(path)
    kept = [key for key in keys if key.name != name]
    if len(kept) == len(keys):
        raise NotFound(f"there is no key {quoted(name)} in {path}; tickwatch keys list shows them")
    _write(path, kept)


def _write(path: Path, keys: list[Key]) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    write_whole(path, KeyFile(keys=keys).model_dump_json(indent=2).encode())


def _hashed(secret: bytes) -> str:
    return hashlib.sha256(secret).hexdigest()


class Keyring:
    """The keys of a running service. A change to the file holds within a second.

    Once there has been a file, a key is needed for good: revoking the last one opens nothing.
    """

    def __init__(self, path: Path, *, required: bool = False) -> None:
        self._path = path
        self._required = required or path.exists()
        self._keys = {key.sha256: key for key in read_keys(path)}
        self._read_at = time.monotonic()
        self._last_error = ""

    def identify(self, secret: bytes | None) -> Key:
        self._refresh()
        if not self._required:
            return ANYONE
        if not secret:
            raise Unauthorised("this service needs a key; send it as Authorization: Bearer KEY")
        if key := self._keys.get(_hashed(secret)):
            return key
        raise Unauthorised("the key is unknown or revoked; make one with tickwatch keys create")

    def still_holds(self, key: Key) -> bool:
        self._refresh()
        return self._keys.get(key.sha256) == key if self._required else key is ANYONE

    def _refresh(self) -> None:
        if time.monotonic() - self._read_at < RELOAD_SECONDS:
            return
        self._read_at = time.monotonic()
        self._required = self._required or self._path.exists()
        try:
            self._keys = {key.sha256: key for key in read_keys(self._path)}
            self._last_error = ""
        except InputError as error:  # a file caught half copied must not lock the plant out
            if str(error) != self._last_error:
                log.warning("keeping the keys as they were: %s", error)
            self._last_error = str(error)
