"""Every error as RFC 9457 `application/problem+json`."""

import logging
import traceback
from dataclasses import dataclass
from http import HTTPStatus

from flask import Response, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound

from fitq.json_text import encode_json
from fitq.service.api.body import discard_rest
from fitq.service.logs import REQUEST_ID
from fitq.service.schemas.refusal import (
    FieldError,
    Invalid,
    Malformed,
    Missing,
    NoResult,
    NotAllowed,
    TooLarge,
)
from fitq.service.store import (
    DatabaseFull,
    DatabaseUnavailable,
    IdempotencyConflict,
    QueueFull,
    SchemaMismatch,
)
from fitq.solver.errors import Cancelled, InputError

log = logging.getLogger(__name__)

PROBLEM_JSON = "application/problem+json"
_RETRY_SECONDS = "5"
_STATUSES: dict[type[Exception], int] = {
    Malformed: 400,
    NotAllowed: 403,
    Missing: 404,
    NoResult: 409,
    TooLarge: 413,
    QueueFull: 429,
    SchemaMismatch: 503,
}


@dataclass(frozen=True)
class Problem:
    """An error in words that are safe to show to whoever sent the request."""

    status: int
    detail: str
    errors: tuple[FieldError, ...] = ()
    allowed_methods: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return HTTPStatus(self.status).phrase

    @property
    def headers(self) -> dict[str, str]:
        if self.status == 401:
            return {"WWW-Authenticate": 'Bearer realm="fitq"'}
        if self.status == 405:
            return {"Allow": ", ".join(self.allowed_methods)}
        return {"Retry-After": _RETRY_SECONDS} if self.status in (429, 503) else {}

    def document(self, request_id: str) -> dict[str, object]:
        return {
            "type": "about:blank",
            "title": self.title,
            "status": self.status,
            "detail": self.detail,
            "request_id": request_id,
            **({"errors": [each.document() for each in self.errors]} if self.errors else {}),
        }


def problem_of(error: Exception) -> Problem:
    """What to tell the client. What it must not be told goes to the log."""
    if isinstance(error, InputError):
        error = Invalid.of_refusal(error)
    elif isinstance(error, IdempotencyConflict):
        error = Invalid.of("Idempotency-Key", str(error))
    if isinstance(error, Invalid):
        return Problem(422, str(error), error.errors)
    if status := _STATUSES.get(type(error)):
        return Problem(status, str(error))
    if isinstance(error, HTTPException):
        return _http_problem(error)
    if isinstance(error, Cancelled):
        return Problem(400, "The client closed the connection, so the work for it was stopped.")
    if isinstance(error, MemoryError):
        log.warning("the request ran out of memory")
        return Problem(503, "The server ran out of memory. Try again, or with less data.")
    if isinstance(error, DatabaseFull):
        log.warning("the database's disk is full: %s", error)
        return Problem(503, "The database's disk is full. Deleting jobs makes room.")
    if isinstance(error, DatabaseUnavailable):
        log.warning("the database is unavailable: %s", error)
        return Problem(503, "The database is unavailable. Try again shortly.")
    log.error("the request failed", exc_info=error)
    return Problem(
        500, "This is a fault in fitq. Its log has the details, under this request's id."
    )


def _http_problem(error: HTTPException) -> Problem:
    if isinstance(error, MethodNotAllowed):
        methods = tuple(sorted(error.valid_methods or ()))
        return Problem(405, f"This address takes {', '.join(methods)}.", allowed_methods=methods)
    if isinstance(error, NotFound):
        return Problem(404, "There is nothing at this address. /docs lists the routes.")
    return Problem(error.code or 500, error.description or error.name)


def answer_problem(error: Exception) -> Response:
    problem, environ = problem_of(error), request.environ
    document = problem.document(environ[REQUEST_ID])
    _release(error)
    response = Response(encode_json(document), problem.status, problem.headers, PROBLEM_JSON)
    response.call_on_close(lambda: discard_rest(environ))
    return response


def _release(error: BaseException | None) -> None:
    """Clear the tracebacks, which hold the parsed body in cycles until a collection."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
