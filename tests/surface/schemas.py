"""Facts from JSON Schema. References are followed, so the names of components do not matter."""

from surface.facts import LIMITED, NULLABLE, REQUIRED, Fact, default_facts, inside

_LIMITS = (
    "minimum",
    "maximum",
    "exclusiveMinimum",
    "exclusiveMaximum",
    "minLength",
    "maxLength",
    "minItems",
    "maxItems",
    "minProperties",
    "maxProperties",
)


def input_facts(subject, schema, document):
    """Of what a user writes. `document` is that into which the schema's references point."""
    forms = _forms(schema, document)
    if "default" in schema and not any("properties" in form for form in forms):
        yield from default_facts(subject, schema["default"])
    for own, form in _named(subject, forms):
        takes = [repr(value) for value in _listed(form)] or [form.get("type", "anything")]
        yield from (Fact(own, f"takes {what}") for what in takes)
        for keyword in _LIMITS:
            if keyword in form:
                yield Fact(own, f"{LIMITED}{keyword} {form[keyword]}")
        for name in form.get("required", ()):
            yield Fact(inside(own, name), REQUIRED)
        for name, part in _parts(form):
            yield from input_facts(inside(own, name), part, document)


def output_facts(subject, schema, document):
    """Of what a user's program reads."""
    for own, form in _named(subject, _forms(schema, document)):
        kind = form.get("type", "anything")
        yield Fact(own, NULLABLE if kind == "null" else f"gives {kind}")
        yield from (Fact(own, f"gives {value!r}") for value in _listed(form))
        for name, part in _parts(form):
            yield from output_facts(inside(own, name), part, document)


def _forms(schema, document):
    """The alternatives that a schema allows, none of which is a reference or a union."""
    if "$ref" in schema:
        target = document
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        return _forms(target, document)
    if alternatives := schema.get("anyOf") or schema.get("oneOf"):
        return [form for each in alternatives for form in _forms(each, document)]
    return [schema]


def _named(subject, forms):
    """Objects with different fields are told apart by their `type`, or else by their order."""
    objects = [form for form in forms if "properties" in form]
    for form in forms:
        tag = form.get("properties", {}).get("type", {}).get("const")
        if tag is not None:
            yield inside(subject, f"type {tag}"), form
        elif form in objects[1:]:
            yield inside(subject, f"form {objects.index(form) + 1}"), form
        else:
            yield subject, form


def _listed(form):
    return [form["const"]] if "const" in form else form.get("enum", [])


def _parts(form):
    """The schemas inside an object or an array, each with a name."""
    yield from form.get("properties", {}).items()
    yield from ((f"item {n}", part) for n, part in enumerate(form.get("prefixItems", ()), 1))
    if "items" in form:
        yield "each", form["items"]
    for part in (form.get("additionalProperties"), *form.get("patternProperties", {}).values()):
        if isinstance(part, dict):
            yield "each", part
