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
        if "id" in request.path_params:
            key.check(*any_of, stream=stream_of(request.path_params["id"]))
        elif everywhere:
            key.check(*any_of, stream="")  # which only a key with no prefix covers
        else:
            key.check(*any_of)
        return key

    return Depends(caller)


Reader = Annotated[Key, needs("read")]
Operator = Annotated[Key, needs("operate")]
