"""Settings: a flag wins over a `TICKWATCH_*` variable, which wins over the configuration file."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tickwatch import InputError
from tickwatch.errors import first_problem
from tickwatch_service.settings.schema import Configuration, ServeSettings, TrainSettings
from tickwatch_training import SearchSettings

_VARIABLE_OF = {name: f"TICKWATCH_{name.upper()}" for name in ServeSettings.model_fields}
VARIABLES = ["TICKWATCH_CONFIG", *_VARIABLE_OF.values()]


def serve_settings(
    file: Path | None, environment: Mapping[str, str], **flags: object
) -> ServeSettings:
    """Each setting comes whole from one place: a variable's destinations replace the file's."""
    from_variables = _from_variables(environment)
    stored = _read(file)
    from_file = dict(stored.serve)
    from_file["destinations"] = stored.serve.destinations | stored.destinations
    return _validated({"serve": from_file | from_variables | _given(flags)}).serve


def _from_variables(environment: Mapping[str, str]) -> dict[str, Any]:
    """An empty variable counts as not set."""
    found: dict[str, Any] = {}
    for name, variable in _VARIABLE_OF.items():
        if value := environment.get(variable):
            found[name] = value
    if "bundles" in found:
        found["bundles"] = found["bundles"].split(",")
    if "destinations" in found:
        try:
            found["destinations"] = json.loads(found["destinations"])
        except ValueError:
            raise InputError("TICKWATCH_DESTINATIONS is not JSON; mend it") from None
    return found


def as_environment(settings: Mapping[str, Any]) -> dict[str, str]:
    """The variables that give a child process these settings."""
    declared = {name: d.model_dump(mode="json") for name, d in settings["destinations"].items()}
    given = _given({**settings, "destinations": json.dumps(declared)})
    return {_VARIABLE_OF[name]: str(value) for name, value in given.items()}


def train_settings(file: Path | None, **flags: object) -> TrainSettings:
    return _validated({"train": dict(_read(file).train) | _given(flags)}).train


def search_settings(file: Path | None, **flags: object) -> SearchSettings:
    return _validated({"search": dict(_read(file).search) | _given(flags)}).search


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
