"""Logs on standard error: JSON lines for a collector, or short text for a terminal.

A record's `extra` and the fields of the enclosing `log_context` become fields of its line.
"""

import logging
import re
import secrets
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import orjson

from fitq.service.settings import Settings

_context: ContextVar[dict[str, Any] | None] = ContextVar("log_context", default=None)
# `data` is where Celery repeats a task's details.
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "data"}
log = logging.getLogger(__name__)
REQUEST_ID = "fitq.request_id"
_HARMLESS = re.compile(r"[\w.:-]{1,128}", re.ASCII)


@contextmanager
def log_context(**fields: Any) -> Iterator[None]:
    """Add fields, such as `job_id` or `request_id`, to all that this thread logs inside."""
    token = _context.set((_context.get() or {}) | fields)
    try:
        yield
    finally:
        _context.reset(token)


def configure_logging(settings: Settings) -> None:
    as_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_TextFormatter() if as_text else _JsonFormatter())
    level = logging.getLevelNamesMapping()[settings.log_level]
    # Libraries are heard only when something is wrong; below that they print requests and URLs.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("fitq").setLevel(level)
    logging.captureWarnings(True)
    # No line shows these, and finding them out is much of its cost.
    logging._srcfile = None
    logging.logThreads = logging.logMultiprocessing = False


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    extra = {name: value for name, value in vars(record).items() if name not in _STANDARD}
    return (_context.get() or {}) | extra


def _encodable(value: Any) -> Any:
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        safe = {name: _encodable(value) for name, value in line.items()}
        return orjson.dumps(safe, default=str, option=orjson.OPT_UTC_Z).decode()


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value}" for name, value in _fields(record).items())
        line = (
            f"{self.formatTime(record, '%H:%M:%S')} {record.levelname:7} {record.message}{fields}"
        )
        # A client's text must not forge a line, or send commands to the terminal.
        return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in line)


class RequestLog:
    """WSGI middleware that gives each request an id, for its answer and its lines of the log.

    Only the path is logged: a query or a header might hold a key.
    """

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
