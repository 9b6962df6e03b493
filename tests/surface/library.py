"""The surface of the Python packages.

A type that is not exported is known by the way to it, as in `Detector > explain() > result`. So it
may be renamed or moved, as long as its fields stay.
"""

import ast
import dataclasses
import functools
import inspect
import sys
import textwrap
import typing
from inspect import Parameter

from pydantic import BaseModel

from surface.facts import REQUIRED, Fact, default_facts, inside


def library_facts(modules):
    return list(_Library(modules).facts())


def column_facts(call, frame):
    for place, (name, dtype) in enumerate(frame.schema.items(), 1):
        subject = inside("result", call, name)
        yield Fact(subject, f"comes as column {place}")
        yield Fact(subject, f"holds {dtype.base_type()}")


def name_facts(owner, names):
    """For what only a real object shows: the keys of a dictionary, or attributes."""
    return [Fact(inside("result", owner, name), "exists") for name in names if _is_public(name)]


class _Library:
    def __init__(self, modules):
        self._packages = {module.__name__.partition(".")[0] for module in modules}
        self._exported = {
            f"{module.__name__}.{name}": getattr(module, name)
            for module in modules
            for name in module.__all__
        }

    def facts(self):
        for name, thing in self._exported.items():
            subject = inside("python", name)
            if inspect.isfunction(thing):
                yield from self._function(f"{subject}()", thing)
            elif self._is_ours(thing):
                yield from self._exported_class(subject, thing)
            else:
                yield Fact(subject, "exists")

    def _exported_class(self, subject, cls):
        yield Fact(subject, "exists")
        if issubclass(cls, BaseException):
            for base in cls.__mro__[1:-1]:
                names = self._names_of(base) if self._is_ours(base) else [base.__name__]
                yield from (Fact(subject, f"derives from {name}") for name in names)
            return
        constructor = inside(subject, "__init__()")
        yield Fact(constructor, "exists")
        yield from self._parameters(constructor, cls)
        yield from self._members(subject, cls)

    def _members(self, subject, cls, path=()):
        """`path` has the classes on the way here, so that one that holds itself ends the walk."""
        path = (*path, cls)
        for name, annotation in _fields(cls).items():
            yield Fact(inside(subject, name), "exists")
            yield from self._type(inside(subject, name), annotation, path)
        for base in filter(self._is_ours, cls.__mro__):
            for name in filter(_is_public, vars(base)):
                yield from self._member(inside(subject, name), cls, name, path)

    def _member(self, subject, cls, name, path):
        member = inspect.getattr_static(cls, name)
        if isinstance(member, property | functools.cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            yield Fact(subject, "exists")
            if getattr(member, "fset", None):
                yield Fact(subject, "has a setter")
            yield from self._type(subject, _hints(getter).get("return"), path)
        elif isinstance(member, classmethod | staticmethod):
            yield Fact(f"{subject}()", "works on the class")
            yield from self._function(f"{subject}()", getattr(cls, name), path)
        elif inspect.isfunction(member) and self._is_ours(member):
            bound = member.__get__(object())  # so that `self` is no parameter
            yield from self._function(f"{subject}()", bound, path)

    def _function(self, subject, function, path=()):
        yield Fact(subject, "exists")
        yield from self._parameters(subject, function)
        yield from self._type(inside(subject, "result"), _hints(function).get("return"), path)

    def _parameters(self, subject, function):
        hints = _fields(function) if inspect.isclass(function) else _hints(function)
        for place, parameter in enumerate(_parameters_of(function), 1):
            if parameter.kind == Parameter.VAR_KEYWORD:
                yield Fact(subject, "takes any keyword")
                continue
            if parameter.kind == Parameter.VAR_POSITIONAL:
                yield Fact(subject, "takes any number of arguments")
                continue
            own = inside(subject, parameter.name)
            if parameter.kind != Parameter.KEYWORD_ONLY:
                yield Fact(own, f"comes as argument {place}")
            if parameter.kind != Parameter.POSITIONAL_ONLY:
                yield Fact(own, "goes by its name")
            if parameter.default is Parameter.empty:
                yield Fact(own, REQUIRED)
            else:
                yield from default_facts(own, _default_of(function, parameter))
            yield from _choices(own, hints.get(parameter.name))

    def _type(self, subject, annotation, path):
        yield from _choices(subject, annotation)
        for cls in filter(inspect.isclass, _parts(annotation)):
            if names := self._names_of(cls):
                yield from (Fact(subject, f"holds {name}") for name in names)
            elif self._is_ours(cls) and cls not in path:
                yield from self._members(subject, cls, path)

    def _names_of(self, cls):
        if not self._is_ours(cls):
            return []
        return [name for name, thing in self._exported.items() if thing is cls]

    def _is_ours(self, thing):
        return getattr(thing, "__module__", "").partition(".")[0] in self._packages


def _is_public(name):
    return not name.startswith("_")


def _hints(thing):
    """A name that is imported only for the type checker cannot be followed."""
    try:
        return typing.get_type_hints(thing)
    except NameError:
        return {}


def _fields(cls):
    if issubclass(cls, BaseModel):
        return {name: field.annotation for name, field in cls.model_fields.items()}
    return {name: hint for name, hint in _hints(cls).items() if _is_public(name)}


def _parts(annotation):
    """An annotation and all that is nested in it."""
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def _choices(subject, annotation):
    for part in _parts(annotation):
        if typing.get_origin(part) is typing.Literal:
            yield from (Fact(subject, f"knows {value!r}") for value in typing.get_args(part))


def _parameters_of(function):
    """With `**settings` spelled out, where the function hands them on to another."""
    parameters = list(inspect.signature(function).parameters.values())
    if parameters and parameters[-1].kind == Parameter.VAR_KEYWORD:
        receiver = _receiver_of(function, parameters[-1].name)
        if receiver is not None:
            handed_on = [p for p in _parameters_of(receiver) if p.kind == Parameter.KEYWORD_ONLY]
            return parameters[:-1] + handed_on
    return parameters


def _receiver_of(function, keywords):
    """The function that this one calls with `**keywords`, if any."""
    source = ast.parse(textwrap.dedent(inspect.getsource(function)))
    for call in ast.walk(source):
        if isinstance(call, ast.Call) and f"**{keywords}" in map(ast.unparse, call.keywords):
            name, *attributes = ast.unparse(call.func).split(".")
            if receiver := getattr(sys.modules[function.__module__], name, None):
                return functools.reduce(getattr, attributes, receiver)
    return None


def _default_of(function, parameter):
    default = parameter.default
    if dataclasses.is_dataclass(function):
        for field in dataclasses.fields(function):
            if field.name == parameter.name and callable(field.default_factory):
                default = field.default_factory()
    elif inspect.isclass(function) and issubclass(function, BaseModel):
        default = function.model_fields[parameter.name].get_default(call_default_factory=True)
    if isinstance(default, BaseModel):  # whose own fields may grow
        return default.model_dump(exclude_defaults=True)
    return default
