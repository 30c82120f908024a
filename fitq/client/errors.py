"""The ways in which a call to a server goes wrong."""

from collections.abc import Mapping, Sequence

from fitq.solver.errors import InputError


class ClientError(Exception):
    """`status` is that of the server's answer, if there was one."""

    status: int | None = None


class Refused(InputError, ClientError):
    """The server found fault with the request. `errors` has each `field` and `message`."""

    def __init__(self, detail: str, errors: Sequence[Mapping[str, str]] = ()) -> None:
        first = errors[0] if errors else {"field": "request", "message": detail}
        super().__init__(first["field"], first["message"])
        self.errors = list(errors)

    def __str__(self) -> str:
        return (
            " ".join(f"{each['field']}: {each['message']}" for each in self.errors) or self.message
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.message, self.errors)


class Unauthorised(ClientError):
    """The key is missing or wrong, or may not do this."""


class NotFound(ClientError):
    """There is no such job for this key."""


class Redirected(ClientError):
    """The server is elsewhere. A redirect is not followed, so that no other host gets the key."""

    location = ""


class Unavailable(ClientError):
    """The server could not be reached, or stayed busy, through every retry."""


class JobFailed(ClientError):
    """The job failed or was cancelled, and has no result."""


class InvalidSignature(ClientError):
    """A webhook was not signed with this secret, or is too old."""
