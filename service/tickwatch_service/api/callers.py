"""What each route asks of its caller's key. `Middleware` has already found the key."""

from typing import Annotated, Any

from fastapi import Depends, Request, Security
from fastapi.security import HTTPBearer

from tickwatch_service.access import Key, Scope
from tickwatch_service.api.middleware import CALLER
from tickwatch_service.names import stream_of

_BEARER = HTTPBearer(auto_error=False, description="Needed once the service has keys")


def needs(*any_of: Scope, everywhere: bool = False) -> Any:
    """An `id` in the path is of a stream, or starts with one, which the key must cover."""

    async def caller(request: Request, _: Annotated[object, Security(_BEARER)]) -> Key:
        key: Key = request.scope[CALLER]
        id = request.path_params.get("id", "" if everywhere else None)
        key.check(*any_of, stream=id and stream_of(id))
        return key

    return Depends(caller)


Reader = Annotated[Key, needs("read")]
Operator = Annotated[Key, needs("operate")]
