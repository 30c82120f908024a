"""What a request that is costly to answer may take: a turn, and for a read a budget of time."""

import math
import select
import socket
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from flask import current_app, g, request

from fitq.service.api.sharing import Turns
from fitq.service.schemas.refusal import Invalid
from fitq.solver.errors import Cancelled
from fitq.solver.monitor import Monitor

# A quick answer is not worth the system calls, and still reaches a client that has only
# closed its own half of the connection.
_GLANCE_SECONDS = 0.1
_parsing = Turns(shared=1, most=1)
# One large job does not hold up its key's other reads, and two keys do not hold up a third.
_reading = Turns(shared=2, most=4)


class _Client(Monitor):
    """Cancels the work for this request once its client has hung up, or at the `deadline`."""

    def __init__(self) -> None:
        self.deadline = math.inf
        self.left = False
        self._socket: socket.socket | None = request.environ.get("gunicorn.socket")
        self._glance_at = time.monotonic() + _GLANCE_SECONDS

    def cancelled(self) -> bool:
        moment = time.monotonic()
        if self._socket is not None and moment >= self._glance_at:
            self._glance_at = moment + _GLANCE_SECONDS
            self.left = _has_hung_up(self._socket)
        return self.left or moment >= self.deadline


def _has_hung_up(connection: socket.socket) -> bool:
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    try:
        return bool(poll.poll(0)) and not connection.recv(1, socket.MSG_PEEK)
    except OSError:
        return True


def client_monitor() -> Monitor:
    """For the solver: it cancels the read that this request is making."""
    return _client()


def _client() -> _Client:
    if "client" not in g:
        g.client = _Client()
    client: _Client = g.client
    return client


def parsing_turn() -> AbstractContextManager[None]:
    """For a large body, which takes several times its size once it is parsed."""
    return _parsing.taken(g.caller.owner, _client())


@contextmanager
def reading_turn() -> Iterator[Monitor]:
    """For loading a job's data and computing from them. Long work must heed the monitor."""
    client, seconds = _client(), current_app.config["READ_SECONDS"]
    with _reading.taken(g.caller.owner, client):
        client.deadline = min(client.deadline, time.monotonic() + seconds)
        try:
            yield client
        except Cancelled:
            if client.left:
                raise
            message = f"This takes longer than the {seconds:g} s allowed. Ask for less at a time."
            raise Invalid.of("request", message) from None
