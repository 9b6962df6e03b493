"""What can go wrong with a request, beyond bad input. Each has its HTTP status."""

from tickwatch import TickwatchError


class Refusal(TickwatchError):
    status: int


class Malformed(Refusal):
    status = 400


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Overloaded(Refusal):
    status = 429


class Unavailable(Refusal):
    status = 503


class Unauthorised(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class TooSlow(Refusal):
    status = 408
