"""Gives each request an id, which its answer and every line logged during it carry."""

import logging
import re
import secrets
import time
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from fitq.service.logs import log_context

log = logging.getLogger(__name__)

REQUEST_ID = "fitq.request_id"
_HARMLESS = re.compile(r"[\w.:-]{1,128}", re.ASCII)


class RequestLog:
    """WSGI middleware. Only the path is logged: a query or a header might hold a key."""

    def __init__(self, application: WSGIApplication) -> None:
        self._application = application

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        began = time.perf_counter()
        offered = environ.get("HTTP_X_REQUEST_ID", "")
        request_id = offered if _HARMLESS.fullmatch(offered) else secrets.token_hex(8)
        environ[REQUEST_ID] = request_id

        def respond(status: str, headers: list[tuple[str, str]], *failure: Any) -> Any:
            _log(environ, int(status[:3]), time.perf_counter() - began)
            return start_response(status, [*headers, ("X-Request-Id", request_id)], *failure)

        with log_context(request_id=request_id):
            return self._application(environ, respond)


def _log(environ: WSGIEnvironment, status: int, seconds: float) -> None:
    method, path = environ["REQUEST_METHOD"], environ.get("PATH_INFO", "")[:200]
    # Probes, scrapes and pages that refresh themselves would drown everything else.
    routine = status < 400 and method == "GET" and not path.startswith("/v1/")
    fields = {"method": method, "path": path, "status": status, "ms": round(seconds * 1000, 1)}
    log.log(logging.DEBUG if routine else logging.INFO, "request", extra=fields)
