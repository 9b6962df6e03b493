"""For each sort of fact: an addition passes, and a change that would break a user is named."""

import importlib.util
import os
import sys
from typing import Annotated, Literal

import httpx
import polars as pl
import pytest
import typer
from fastapi import FastAPI
from prometheus_client import CollectorRegistry, Counter, Gauge, generate_latest
from pydantic import BaseModel, Field, create_model

from surface.commands import command_facts
from surface.configuration import setting_facts, variable_facts
from surface.facts import as_text, breaks, from_text
from surface.library import column_facts, library_facts, name_facts
from surface.routes import answer_facts, metric_facts, openapi_facts


def named(released, current):
    """What a later release breaks, with the release read back from its file."""
    return breaks(from_text(as_text(released)), current)


LIBRARY = """
from dataclasses import dataclass

__all__ = ["Refused", "Scale", "fit"]

class Refused(ValueError): ...

@dataclass
class Weight:
    grams: float

class Scale:
    def weigh(self, item, unit="g") -> list[Weight]: ...
    @property
    def tare(self): ...

def fit(history, **settings): return prepare(history, **settings)
def prepare(history, *, seed=0): ...
"""
WEIGH = "python > shop.Scale > weigh()"


@pytest.mark.parametrize(
    ("old", "new", "wanted"),
    [
        ('unit="g"', 'unit="g", exact=False', []),
        ("item,", "item=None,", []),
        ("Weight", "Mass", []),
        ("prepare", "set_up", []),
        ("history, **settings):", "history, *, seed=0):", []),
        ("grams: float", "grams: float\n    stable: bool", []),
        ('"Refused", ', "", ["python > shop.Refused is gone"]),
        ("ValueError", "Exception", ["python > shop.Refused no longer derives from ValueError"]),
        ("weigh", "measure", [f"{WEIGH} is gone"]),
        ("unit", "units", [f"{WEIGH} > unit is gone"]),
        ("item,", "item, exact=False,", [f"{WEIGH} > unit no longer comes as argument 2"]),
        ("item,", "item, *,", [f"{WEIGH} > unit no longer comes as argument 2"]),
        ("item,", "item, /,", [f"{WEIGH} > item no longer goes by its name"]),
        ('"g"', '"kg"', [f"{WEIGH} > unit no longer defaults to 'g'"]),
        ('"g"', '"g", *, exact', [f"{WEIGH} > exact is required now"]),
        ("grams", "ounces", [f"{WEIGH} > result > grams is gone"]),
        ("    @property\n", "", ["python > shop.Scale > tare is gone"]),
        ("seed", "random_state", ["python > shop.fit() > seed is gone"]),
    ],
)
def test_python(old, new, wanted, tmp_path, monkeypatch):
    def facts(source, file):
        file.write_text(source)
        spec = importlib.util.spec_from_file_location("shop", file)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "shop", module)
        spec.loader.exec_module(module)
        return library_facts([module])

    assert old in LIBRARY
    released = facts(LIBRARY, tmp_path / "released.py")
    assert named(released, facts(LIBRARY.replace(old, new), tmp_path / "later.py")) == wanted


@pytest.mark.parametrize(
    ("columns", "wanted"),
    [
        ({"score": [0.5], "alarm": [True], "event": [1]}, []),
        ({"score": [0.5]}, ["alarm is gone"]),
        ({"score": [0.5], "event": [1], "alarm": [True]}, ["alarm no longer comes as column 2"]),
        ({"score": [0.5], "alarm": [1]}, ["alarm no longer holds Boolean"]),
    ],
)
def test_columns(columns, wanted):
    released = column_facts("detect()", pl.DataFrame({"score": [0.5], "alarm": [True]}))
    found = named(released, column_facts("detect()", pl.DataFrame(columns)))
    assert found == [f"result > detect() > {line}" for line in wanted]


def test_keys_of_a_result():
    found = named(name_facts("evaluate()", ["f1", "far"]), name_facts("evaluate()", ["f1", "new"]))
    assert found == ["result > evaluate() > far is gone"]


def command(name="send", flags=("--output", "-o"), variable="OUTPUT", default="out.csv"):
    app = typer.Typer(add_completion=False)
    app.callback()(lambda: None)

    @app.command(name)
    def send(bundle: str, data: str, output: str = typer.Option(default, *flags, envvar=variable)):
        pass

    return command_facts(app)


@pytest.mark.parametrize(
    ("change", "wanted"),
    [
        ({"flags": ("--result", "--output", "-o", "-r")}, []),
        ({"name": "post"}, [" is gone"]),
        ({"flags": ("--result", "-o")}, [" > --output is gone"]),
        ({"flags": ("--output",)}, [" > --output no longer has the form -o"]),
        ({"variable": "RESULT"}, [" > --output no longer reads OUTPUT"]),
        (
            {"default": ...},
            [" > --output is required now", " > --output no longer defaults to 'out.csv'"],
        ),
    ],
)
def test_commands(change, wanted):
    found = named(command(), command(**change))
    assert found == [f"command > tickwatch > send{line}" for line in wanted]


def test_arguments_that_change_places():
    app = typer.Typer(add_completion=False)
    app.callback()(lambda: None)

    @app.command()
    def send(data: str, bundle: str):
        pass

    found = named(command(), command_facts(app))
    assert "command > tickwatch > send > argument 1 no longer stands for bundle" in found


def route(path="/events", status=201, component="Event", limit=int, body=None, answer=None):
    fields = {"kind": (Literal["anomaly", "frozen"], ...), "score": (float, ...)} | (answer or {})
    event = create_model(component, **{name: field for name, field in fields.items() if field})
    page = create_model("Page", events=(list[event], ...))
    note = (Annotated[str, Field(max_length=100)], "")
    request = create_model("Request", **{"note": note} | (body or {}))
    app = FastAPI()

    @app.post(path, status_code=status)
    def post(given: request, limit: limit = 10) -> page:
        pass

    return openapi_facts(app.openapi())


EVENT = " > 201 > json > events > each"
BODY = " > body > json"


@pytest.mark.parametrize(
    ("change", "wanted"),
    [
        ({"component": "Renamed"}, []),
        ({"answer": {"standing": (bool | None, ...)}}, []),
        ({"answer": {"kind": (Literal["anomaly", "frozen", "drift"], ...)}}, []),
        ({"body": {"shadow": (create_model("Shadow", model=(str, ...)) | None, None)}}, []),
        ({"body": {"note": (Annotated[str, Field(max_length=200)], "")}}, []),
        ({"path": "/alarms"}, [" is gone"]),
        ({"status": 200}, [" > 201 is gone", " no longer answers 201"]),
        ({"limit": str}, [" > query limit no longer takes integer"]),
        ({"answer": {"score": None}}, [f"{EVENT} > score is gone"]),
        ({"answer": {"score": (float | None, ...)}}, [f"{EVENT} > score may be null now"]),
        (
            {"answer": {"kind": (Literal["anomaly"], ...)}},
            [f"{EVENT} > kind no longer gives 'frozen'"],
        ),
        ({"body": {"author": (str, ...)}}, [f"{BODY} > author is required now"]),
        (
            {"body": {"note": (Annotated[str, Field(max_length=50)], "")}},
            [f"{BODY} > note is limited by maxLength 50 now"],
        ),
    ],
)
def test_routes(change, wanted):
    assert named(route(), route(**change)) == [f"route > POST /events{line}" for line in wanted]


@pytest.mark.parametrize(
    ("status", "result", "headers", "wanted"),
    [
        (200, {"score": 1, "event": None}, {"ETag": "b"}, []),
        (202, {"score": 1}, {"ETag": "a"}, [" no longer has the status 200"]),
        (200, {"value": 1}, {"ETag": "a"}, [" > results > each > score is gone"]),
        (200, {"score": 1}, {}, [" no longer has the header etag"]),
    ],
)
def test_answers(status, result, headers, wanted):
    released = httpx.Response(200, json={"results": [{"score": 1}]}, headers={"ETag": "a"})
    later = httpx.Response(status, json={"results": [result]}, headers=headers)
    found = named(answer_facts("a reading", released), answer_facts("a reading", later))
    assert found == [f"answer > a reading{line}" for line in wanted]


def settings(**serve):
    table = create_model("Serve", **serve)
    return setting_facts(create_model("File", serve=(table | None, None)))


@pytest.mark.parametrize(
    ("serve", "wanted"),
    [
        ({"port": (int, 8000), "host": (str, "localhost")}, []),
        ({"http_port": (int, 8000)}, ["port is gone"]),
        ({"port": (int, 8080)}, ["port no longer defaults to 8000"]),
        ({"port": (int, Field(8000, ge=1024))}, ["port is limited by minimum 1024 now"]),
        ({"port": (int, 8000), "host": (str, ...)}, ["host is required now"]),
    ],
)
def test_settings(serve, wanted):
    found = named(settings(port=(int, 8000)), settings(**serve))
    assert found == [f"setting > serve > {line}" for line in wanted]


class Serve(BaseModel):
    host: str = "localhost"
    port: int = 8000


@pytest.mark.parametrize(
    ("read", "gone"), [(["host", "port"], []), (["port"], ["HOST"]), (["host"], ["PORT"])]
)
def test_variables(read, gone):
    def facts(keys):
        def read_settings():
            given = {key: os.environ.get(f"TICKWATCH_{key.upper()}") for key in keys}
            try:
                return Serve(**{key: value for key, value in given.items() if value})
            except ValueError as error:
                print(error, file=sys.stderr)
                sys.exit(2)

        return variable_facts(Serve.model_fields, read_settings)

    found = named(facts(["host", "port"]), facts(read))
    assert found == [f"variable > TICKWATCH_{name} is gone" for name in gone]


def metric(kind=Counter, name="tickwatch_readings_total", label="status", values=("scored",)):
    registry = CollectorRegistry()
    family = kind(name, "Readings", [label], registry=registry)
    for value in values:
        family.labels(value).inc()
    Gauge("tickwatch_streams", "Streams", registry=registry)
    return metric_facts(generate_latest(registry).decode())


@pytest.mark.parametrize(
    ("change", "wanted"),
    [
        ({"values": ("scored", "backfilled")}, []),
        ({"name": "tickwatch_ticks_total"}, [" is gone"]),
        ({"kind": Gauge}, [" no longer has the type counter"]),
        ({"label": "outcome"}, [" > label status is gone"]),
        ({"values": ("done",)}, [" > label status no longer gives 'scored'"]),
    ],
)
def test_metrics(change, wanted):
    found = named(metric(), metric(**change))
    assert found == [f"metric > tickwatch_readings_total{line}" for line in wanted]
