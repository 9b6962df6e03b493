"""Reading request bodies, whatever content type they claim: `curl -d` claims a form."""

from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, TypeAdapter, ValidationError

from tickwatch import InputError
from tickwatch.errors import first_problem
from tickwatch_service.errors import TooLarge
from tickwatch_service.readings import parse_json

Model = TypeVar("Model", bound=BaseModel)

MEGABYTE = 1 << 20


async def read(request: Request, megabytes: int) -> bytes:
    parts, size = [], 0
    async for part in request.stream():
        parts.append(part)
        size += len(part)
        if size > megabytes * MEGABYTE:
            raise TooLarge(f"the body is larger than {megabytes} MB; send less at a time")
    return b"".join(parts)


async def read_as(request: Request, model: type[Model]) -> Model:
    try:
        return model.model_validate(parse_json(await read(request, 1)))
    except ValidationError as error:
        raise InputError(first_problem(error)) from None


def documented(*shapes: Any) -> dict[str, Any]:
    """The `openapi_extra` of a route that reads its own JSON body, in one of these shapes."""
    schemas = [_inlined(TypeAdapter(shape).json_schema()) for shape in shapes]
    schema = schemas[0] if len(schemas) == 1 else {"anyOf": schemas}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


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
