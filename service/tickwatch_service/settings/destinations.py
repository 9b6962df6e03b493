"""Destinations, as the configuration file declares them."""

import os
import ssl
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeAlias, get_args
from urllib.parse import SplitResult, urlsplit

from pydantic import BeforeValidator, Field, PlainSerializer, SecretStr, field_validator

from tickwatch import InputError
from tickwatch.events import SEVERITIES, Kind, Severity
from tickwatch.settings import Strict

Name: TypeAlias = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
Secret: TypeAlias = Annotated[
    SecretStr, PlainSerializer(SecretStr.get_secret_value, when_used="json")
]
"""The text itself, `env:NAME` or `file:PATH`. Its JSON is for child processes alone."""
_Several = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)


def revealed(secret: SecretStr) -> str:
    text = secret.get_secret_value()
    source, _, name = text.partition(":")
    if source == "env":
        if not os.environ.get(name):
            raise InputError(f"the variable {name} is not set")
        return os.environ[name]
    if source == "file":
        try:
            return Path(name).read_text(encoding="utf-8", errors="replace").strip()
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
    return text


class Common(Strict):
    ports: ClassVar[dict[str, int]]
    """The schemes that its URL may have, with their usual ports."""

    url: Secret
    streams: Annotated[list[str], _Several] = Field(default=["*"], min_length=1)
    """Patterns such as `line2-*`."""
    kinds: Annotated[list[Kind], _Several] = Field(default=list(get_args(Kind)), min_length=1)
    severity: Severity = "low"
    """The lowest that is sent."""

    def covers(self, stream: str) -> bool:
        return any(fnmatchcase(stream, pattern) for pattern in self.streams)

    def wants(self, event: dict[str, Any]) -> bool:
        return (
            not event["withheld"]
            and event["kind"] in self.kinds
            and SEVERITIES.index(event["severity"]) >= SEVERITIES.index(self.severity)
            and self.covers(event["stream"])
        )

    def address(self) -> tuple[SplitResult, str, int]:
        """The URL, its host and its port. A URL may hold a secret, so no message shows it."""
        url = revealed(self.url)
        try:
            parts = urlsplit(url)
            if parts.scheme in self.ports and parts.hostname and url.isprintable():
                return parts, parts.hostname, parts.port or self.ports[parts.scheme]
        except ValueError:
            pass
        forms = " or ".join(f"{scheme}://host:{port}" for scheme, port in self.ports.items())
        raise InputError(f"its url is not usable; write it like {forms}")


class Pushed(Common):
    """Alerts are sent to it, from a cursor."""

    timeout_seconds: float = Field(default=15, gt=0, le=600)
    retry_seconds: float = Field(default=0.5, ge=0.01, le=600)
    """The first wait after a failure. It doubles, up to 120 times this."""
    give_up_hours: float = Field(default=24, gt=0)
    """An alert of this age that fails is set aside as undelivered."""
    ca_cert: Path | None = None
    client_cert: Path | None = None
    client_key: Path | None = None

    def tls(self) -> ssl.SSLContext:
        file = self.ca_cert  # the one to name if it fails
        try:
            context = ssl.create_default_context(cafile=file)
            if self.client_cert:
                file = self.client_cert
                context.load_cert_chain(file, self.client_key, password="")
        except OSError as error:
            raise InputError(f"cannot use the certificate {file} ({error.strerror})") from None
        return context


class Posted(Pushed):
    ports: ClassVar[dict[str, int]] = {"https": 443, "http": 80}

    headers: dict[Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")], Secret] = {}  # noqa: RUF012


class Webhook(Posted):
    type: Literal["webhook"]
    secret: Annotated[list[Secret], _Several] = Field(min_length=1)
    """Several sign each request, so that one can be replaced with no gap."""


class Alertmanager(Posted):
    type: Literal["alertmanager"]
    labels: dict[Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")], str] = {}  # noqa: RUF012
    resend_seconds: float = Field(default=60, ge=0.1, le=3600)
    console_url: str | None = Field(default=None, pattern=r"^https?://\S+$")
    """Where people reach the console, for a link in each alert."""

    @field_validator("labels")
    @classmethod
    def _not_ours(cls, labels: dict[str, str]) -> dict[str, str]:
        if taken := labels.keys() & {"alertname", "stream", "kind", "event"}:
            raise ValueError(f"Tickwatch sets {min(taken)} itself; choose another name")
        return labels


class Mqtt(Pushed):
    ports: ClassVar[dict[str, int]] = {"mqtts": 8883, "mqtt": 1883}

    type: Literal["mqtt"]
    username: str | None = None
    password: Secret | None = None
    client_id: str | None = None
    topic: str = Field(default="tickwatch", pattern=r"^[^#+$\x00][^#+\x00]*$", max_length=1000)
    """What every topic starts with."""
    state_seconds: float = Field(default=10, ge=0.1)


class OpcUa(Common):
    ports: ClassVar[dict[str, int]] = {"opc.tcp": 4840}

    type: Literal["opcua"]
    url: Secret = SecretStr("opc.tcp://127.0.0.1:4840")
    """Where to listen."""
    cert: Path | None = None
    key: Path | None = None
    state_seconds: float = Field(default=1, ge=0.1)


Destination: TypeAlias = Annotated[
    Webhook | Alertmanager | Mqtt | OpcUa, Field(discriminator="type")
]
