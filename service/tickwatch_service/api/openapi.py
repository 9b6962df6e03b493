"""Describing in /openapi.json the bodies that routes read themselves, unseen by FastAPI."""

from typing import Any

from pydantic import TypeAdapter


def request_body(*shapes: Any, csv: bool = False, required: bool = True) -> dict[str, Any]:
    """The `openapi_extra` of a route that reads its own JSON body, in one of these shapes."""
    schemas = [_inlined(TypeAdapter(shape).json_schema()) for shape in shapes]
    schema = schemas[0] if len(schemas) == 1 else {"anyOf": schemas}
    content = {"application/json": {"schema": schema}}
    if csv:
        content["text/csv"] = {"schema": {"type": "string"}}
    return {"requestBody": {"required": required, "content": content}}


def _inlined(schema: dict[str, Any]) -> Any:
    definitions = schema.pop("$defs", {})

    def inline(node: Any) -> Any:
        if isinstance(node, list):
            return [inline(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            return inline(definitions[node["$ref"].rpartition("/")[2]])
        return {key: inline(value) for key, value in node.items()}

    return inline(schema)
