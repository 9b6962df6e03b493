"""Settings: a flag wins over a `TICKWATCH_*` variable, which wins over the configuration file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SecretStr, ValidationError

from tickwatch import AlarmSettings, InputError
from tickwatch.errors import first_problem
from tickwatch.runtime import Device
from tickwatch.settings import Strict
from tickwatch_training.settings import DEFAULT_KIND, NetworkSettings


class ServeSettings(Strict):
    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    data_dir: Path = Path("tickwatch-data")
    redis_url: SecretStr | None = None
    device: Device = "auto"
    bundles: list[Path] = Field(default_factory=list)
    worker: bool = True
    """Whether to start a process that takes the jobs."""
    future_seconds: int = Field(default=86_400, ge=1)
    """How far ahead of the service's clock a reading may be dated."""


class TrainSettings(Strict):
    model: str = DEFAULT_KIND
    seed: int = 0
    ignore: list[str] = Field(default_factory=list)
    context: list[str] = Field(default_factory=list)
    alarms: AlarmSettings = AlarmSettings()
    network: NetworkSettings = NetworkSettings()


class Configuration(Strict):
    format: Literal[1] = 1
    serve: ServeSettings = ServeSettings()
    train: TrainSettings = TrainSettings()


def serve_settings(
    file: Path | None, environment: Mapping[str, str], **flags: object
) -> ServeSettings:
    variables: dict[str, object] = {
        name: value
        for name in ServeSettings.model_fields
        if (value := environment.get(f"TICKWATCH_{name.upper()}"))
    }
    if "bundles" in variables:
        variables["bundles"] = str(variables["bundles"]).split(",")
    return _validated({"serve": dict(_read(file).serve) | variables | _given(flags)}).serve


def train_settings(file: Path | None, **flags: object) -> TrainSettings:
    return _validated({"train": dict(_read(file).train) | _given(flags)}).train


def _given(flags: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in flags.items() if value not in (None, [])}


def _read(file: Path | None) -> Configuration:
    if file is None:
        return Configuration()
    try:
        return _validated(tomllib.loads(file.read_text(encoding="utf-8-sig")), f"{file}: ")
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file} is not TOML in UTF-8: {error}") from None


def _validated(fields: dict[str, Any], where: str = "") -> Configuration:
    try:
        return Configuration.model_validate(fields)
    except ValidationError as error:
        raise InputError(where + first_problem(error)) from None
