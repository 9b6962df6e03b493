"""The surface of the configuration file, and the variables that stand for its keys."""

import importlib
import io
import os
import pkgutil
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress

import pytest
from pydantic import BaseModel, SecretStr
from pydantic.json_schema import GenerateJsonSchema

import tickwatch_service
from surface.facts import Fact, inside
from surface.schemas import input_facts

_PROBE = "a-probing-value"


def configuration_model():
    """The model of the whole file, known by its tables, wherever in the service it is."""
    for found in pkgutil.walk_packages(tickwatch_service.__path__, "tickwatch_service."):
        if found.name.endswith("__main__"):
            continue
        for thing in vars(importlib.import_module(found.name)).values():
            is_model = isinstance(thing, type(BaseModel))
            if is_model and {"format", "serve", "train"} <= thing.model_fields.keys():
                return thing
    raise AssertionError("no model of the service has the keys format, serve and train")


def setting_facts(model):
    schema = model.model_json_schema(schema_generator=_WithAllDefaults)
    return list(input_facts("setting", schema, schema))


def variable_facts(keys, command):
    """Tries `TICKWATCH_KEY` for each of these keys on a command that reads the settings.

    The variable is read if the command refuses its value, or builds settings that hold it.
    """
    facts = []
    for key in keys:
        variable = f"TICKWATCH_{key.upper()}"
        with pytest.MonkeyPatch.context() as patch:
            for other in [name for name in os.environ if name.startswith("TICKWATCH_")]:
                patch.delenv(other)
            patch.setenv(variable, _PROBE)
            complaint, models = _watched(command)
        values = [getattr(model, key, None) for model in models]
        if key in complaint.lower() or any(_PROBE in str(_revealed(value)) for value in values):
            facts.append(Fact(inside("variable", variable), f"sets serve.{key}"))
    return facts


def _watched(command):
    """What a command writes as errors, and the pydantic models that its functions return."""
    models = []

    def keep_models(frame, event, returned):
        if event == "return" and isinstance(type(returned), type(BaseModel)):
            models.append(returned)

    errors = io.StringIO()
    profiler = sys.getprofile()
    with redirect_stdout(io.StringIO()), redirect_stderr(errors), suppress(SystemExit):
        sys.setprofile(keep_models)
        try:
            command()
        finally:
            sys.setprofile(profiler)
    return errors.getvalue(), models


def _revealed(value):
    return value.get_secret_value() if isinstance(value, SecretStr) else value


class _WithAllDefaults(GenerateJsonSchema):
    """By itself, pydantic leaves out a default that a factory makes, and masks a secret one."""

    def get_default_value(self, schema):
        if "default_factory" in schema:
            return schema["default_factory"]()
        return super().get_default_value(schema)

    def encode_default(self, default):
        return super().encode_default(_revealed(default))
