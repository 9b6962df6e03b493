"""The surface of the `tickwatch` command."""

import sys
from importlib.metadata import entry_points

import typer

from surface.facts import REQUIRED, Fact, default_facts, inside


def entry_point():
    [script] = entry_points(group="console_scripts", name="tickwatch")
    return script.load()


def application():
    """The outermost of the Typer applications beside the entry point."""
    beside = vars(sys.modules[entry_point().__module__]).values()
    apps = [thing for thing in beside if isinstance(thing, typer.Typer)]
    nested = [group.typer_instance for app in apps for group in app.registered_groups]
    [outermost] = [app for app in apps if app not in nested]
    return outermost


def command_facts(app):
    return list(_command(inside("command", "tickwatch"), typer.main.get_command(app)))


def _command(subject, command):
    yield Fact(subject, "exists")
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for place, argument in enumerate(arguments, 1):
        own = inside(subject, f"argument {place}")
        yield Fact(own, f"stands for {argument.metavar or argument.name}")
        yield from _parameter(own, argument)
    for option in command.params:
        if option.param_type_name == "option":
            yield from _option(subject, option)
    for name, subcommand in getattr(command, "commands", {}).items():
        if not subcommand.hidden:
            yield from _command(inside(subject, name), subcommand)


def _option(command, option):
    """Each spelling is a flag of its own, so a renamed flag may live on as an alias."""
    long_forms = [flag for flag in option.opts if flag.startswith("--")] or option.opts
    others = [flag for flag in option.opts + option.secondary_opts if flag not in long_forms]
    for flag in long_forms:
        subject = inside(command, flag)
        yield Fact(subject, "works as a switch" if option.is_flag else "takes a value")
        yield from (Fact(subject, f"has the form {other}") for other in others)
        yield from _parameter(subject, option)


def _parameter(subject, parameter):
    if parameter.required:
        yield Fact(subject, REQUIRED)
    elif parameter.default is not None:
        default = parameter.default
        is_plain = isinstance(default, bool | int | float | list | tuple)
        yield from default_facts(subject, default if is_plain else str(default))
    if parameter.multiple or parameter.nargs == -1:
        yield Fact(subject, "takes several values")
    variables = [parameter.envvar] if isinstance(parameter.envvar, str) else parameter.envvar
    for variable in variables or ():
        yield Fact(subject, f"reads {variable}")
