"""The reference names every command, flag, setting, route, metric and public Python name."""

import re
from pathlib import Path

import pytest
import typer

import tickwatch
import tickwatch.tables
import tickwatch_training
from tickwatch_service.cli import app
from tickwatch_service.settings import Configuration

REFERENCE = Path(__file__).parents[2] / "docs/reference"
COMMANDS = {
    name: command
    for name, command in typer.main.get_command(app).commands.items()
    if not command.hidden
}


def page(name):
    return (REFERENCE / f"{name}.md").read_text(encoding="utf-8")


def left_out(names, text):
    """The names that are not, as whole words, in the text's code spans or code blocks."""
    assert names
    code = " ".join(re.findall(r"`+([^`]+)`+", text))
    return sorted(n for n in names if not re.search(rf"(?<![\w-]){re.escape(n)}(?![\w/-])", code))


def flags_of(command):
    flags = set()
    for parameter in command.params:
        flags |= {f for f in parameter.opts + parameter.secondary_opts if f.startswith("--")}
    for subcommand in getattr(command, "commands", {}).values():
        flags |= flags_of(subcommand)
    return flags


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_a_section_with_its_flags(name):
    sections = dict(re.findall(r"(?ms)^## (.+?)$(.*?)(?=^## |\Z)", page("command-line")))
    shared = [
        text
        for title, text in sections.items()
        if title.startswith("Flags for") and f"`{name}`" in text
    ]
    assert left_out(flags_of(COMMANDS[name]), "\n".join([sections[name], *shared])) == []


def test_every_setting_is_listed():
    schema = Configuration.model_json_schema()
    tables = [schema, *schema["$defs"].values()]
    names = {name for table in tables for name in table.get("properties", {})}
    assert left_out(names, page("settings")) == []


def test_every_route_is_listed(service):
    paths = service.get("/openapi.json")["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert left_out(routes, page("http-api")) == []


def test_every_metric_is_listed(service):
    names = re.findall(r"(?m)^# TYPE tickwatch_(\w+)", service.http.get("/metrics").text)
    ours = {
        name for name in names if not name.endswith("_created")
    }  # the client library adds those
    assert left_out(ours, page("metrics")) == []


@pytest.mark.parametrize("module", [tickwatch, tickwatch.tables, tickwatch_training])
def test_every_public_name_is_listed(module):
    assert left_out(module.__all__, page("python")) == []
