"""The surface over HTTP: what OpenAPI describes, what real answers hold, and the metrics."""

from prometheus_client.parser import text_string_to_metric_families

from surface.facts import REQUIRED, Fact, inside
from surface.schemas import input_facts, output_facts

_OPEN_LABELS = ("code", "destination", "device", "le", "stream")
"""Those whose values depend on the installation or on what has happened."""
_PROMISED_HEADERS = ("etag", "tickwatch-problem", "tickwatch-problems", "www-authenticate")


def openapi_facts(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            subject = inside("route", f"{method.upper()} {path}")
            yield from _request(subject, operation, document)
            yield from _responses(subject, operation, document)


def _request(route, operation, document):
    for parameter in operation.get("parameters", ()):
        subject = inside(route, f"{parameter['in']} {parameter['name']}")
        yield from input_facts(subject, parameter["schema"], document)
        if parameter.get("required"):
            yield Fact(subject, REQUIRED)
    body = operation.get("requestBody", {})
    if body.get("required"):
        yield Fact(inside(route, "body"), REQUIRED)
    for media_type, content in body.get("content", {}).items():
        subject = inside(route, "body", _short(media_type))
        yield from input_facts(subject, content["schema"], document)


def _responses(route, operation, document):
    for status, response in operation["responses"].items():
        yield Fact(route, f"answers {status}")
        if status == "default":
            continue  # the same problem document on every route, which real answers show
        for media_type, content in response.get("content", {}).items():
            subject = inside(route, status, _short(media_type))
            yield from output_facts(subject, content["schema"], document)


def _short(media_type):
    return media_type.partition(";")[0].removeprefix("application/")


def answer_facts(case, response):
    subject = inside("answer", case)
    yield Fact(subject, f"has the status {response.status_code}")
    for header in _PROMISED_HEADERS:
        if header in response.headers:
            yield Fact(subject, f"has the header {header}")
    if response.content:
        media_type = _short(response.headers["content-type"])
        yield Fact(subject, f"comes as {media_type}")
        if media_type.endswith("json"):
            yield from document_facts(subject, response.json())


def document_facts(subject, value):
    """The fields of a piece of JSON, however deep."""
    if isinstance(value, dict):
        for name, part in value.items():
            yield Fact(inside(subject, name), "exists")
            yield from document_facts(inside(subject, name), part)
    elif isinstance(value, list):
        for part in value:
            yield from document_facts(inside(subject, "each"), part)


def metric_facts(scrape):
    for family in text_string_to_metric_families(scrape):
        for sample in family.samples:
            # Only a service with one worker has the series of when a counter was created.
            if not sample.name.startswith("tickwatch_") or sample.name.endswith("_created"):
                continue
            subject = inside("metric", sample.name)
            yield Fact(subject, f"has the type {family.type}")
            for label, value in sample.labels.items():
                statement = "exists" if label in _OPEN_LABELS else f"gives {value!r}"
                yield Fact(inside(subject, f"label {label}"), statement)
