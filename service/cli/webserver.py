"""The API behind gunicorn."""

import logging
import secrets
import select
import socket
import struct
from contextlib import suppress
from typing import Any

from flask import Flask
from gunicorn import util
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger
from gunicorn.workers import gthread

from fitq.json_text import encode_json
from fitq.service.api.backend import backend_of
from fitq.service.api.problems import PROBLEM_JSON, Problem
from fitq.service.api.turns import KEPT_SEATS, MOST_IN_LINE
from fitq.service.app import create_app
from fitq.service.cli.supervisor import follow_parent
from fitq.service.settings import Settings

# Threads that requests which are only waiting can never take.
_WORKING_THREADS = 16
# For the waiters of further keys, and for requests in line for a turn. A thread starts when needed.
_WAITING_THREADS = KEPT_SEATS + 4 * MOST_IN_LINE
_LINGER_MILLISECONDS = 20
# gunicorn would give a thread for ever to a client that stops sending headers, or stops reading.
_STALL_SECONDS = {socket.SO_RCVTIMEO: 5, socket.SO_SNDTIMEO: 60}


def serve_http(settings: Settings, listener: socket.socket, processes: int) -> None:
    """Answer requests on the listener until SIGTERM."""
    for option, seconds in _STALL_SECONDS.items():
        listener.setsockopt(socket.SOL_SOCKET, option, struct.pack("ll", seconds, 0))
    # Browsers keep silent connections open, which must neither hold threads nor delay Ctrl-C.
    gthread.DEFAULT_WORKER_DATA_TIMEOUT = 0.5
    gthread.STOP_KEEPALIVE_LINGER = 0.25
    util.write_error = _write_problem
    options = {
        "bind": f"fd://{listener.detach()}",
        "workers": processes,
        "worker_class": _Worker,
        "threads": settings.max_waiters + _WAITING_THREADS + _WORKING_THREADS,
        "preload_app": True,
        # Longer than a proxy's usual 60 s, so that it never reuses a connection as we close it.
        "keepalive": 75,
        "timeout": 120,
        "graceful_timeout": round(settings.shutdown_seconds) + 1,
        "limit_request_line": 8190,
        "control_socket_disable": True,
        "logger_class": _Logger,
        "post_fork": lambda arbiter, worker: follow_parent(worker.ppid, settings),
    }
    _Server(settings, options).run()


def _write_problem(connection: socket.socket, status: int, reason: str, message: str) -> None:
    """Answer a request that gunicorn cannot read as the API would, and not in HTML."""
    advice = ". Put long values in the body, and not in the URL." * (status == 414)
    problem, request_id = Problem(status, (message or reason) + advice), secrets.token_hex(8)
    body = encode_json(problem.document(request_id))
    head = (
        f"HTTP/1.1 {status} {problem.title}\r\nConnection: close\r\n"
        f"Content-Type: {PROBLEM_JSON}\r\n"
        f"Content-Length: {len(body)}\r\nX-Request-Id: {request_id}\r\n\r\n"
    )
    util.write_nonblock(connection, head.encode() + body)


class _Server(BaseApplication):  # type: ignore[misc]
    def __init__(self, settings: Settings, options: dict[str, Any]) -> None:
        self._settings = settings
        self._options = options
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._options.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        return create_app(self._settings)


class _Worker(gthread.ThreadWorker):  # type: ignore[misc]
    def handle(self, conn: Any) -> Any:
        kept = super().handle(conn)
        # While threads are spare a busy client keeps its own, since handing a connection to the
        # main thread and back costs as much as a small request.
        while kept is True and self.nr_conns <= _WORKING_THREADS and _asks_again(conn.sock):
            kept = super().handle(conn)
        if not kept:
            # Wait here for the client to hang up. gunicorn would, in the thread that serves all.
            with suppress(OSError):
                util.close_graceful(conn.sock.dup())
                conn.sock.shutdown(socket.SHUT_RD)
        return kept

    def handle_exit(self, sig: int, frame: Any) -> None:
        """Answer those who wait for jobs, so that no client loses the id of an accepted one."""
        if self.alive:
            super().handle_exit(sig, frame)
            backend_of(self.app.wsgi()).store.stop_waiting()

    # Ctrl-C is as gentle as SIGTERM.
    handle_quit = handle_exit

    def murder_pending(self) -> None:
        """When stopping, wait for no connection that has yet to send a request."""
        if not self.alive:
            for connection in self.pending_conns:
                connection.timeout = 0
        super().murder_pending()


def _asks_again(connection: socket.socket) -> bool:
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(_LINGER_MILLISECONDS))


class _Logger(Logger):  # type: ignore[misc]
    def setup(self, cfg: Any) -> None:
        """Send gunicorn's warnings to our own log, in its format."""
        super().setup(cfg)
        self.error_log.handlers.clear()
        self.error_log.setLevel(logging.WARNING)
        self.error_log.propagate = True
        self.error_log.addFilter(lambda record: not _is_stall(record))


def _is_stall(record: logging.LogRecord) -> bool:
    return bool(record.exc_info and record.exc_info[0] is BlockingIOError)
