"""Where messages go, and waking the workers without ever keeping a client waiting."""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from typing import Any, TypeVar

import kombu

from fitq.service.settings import Settings
from fitq.service.store.records import JobKind

TASK_NAME = "fitq.run"
log = logging.getLogger(__name__)
T = TypeVar("T")
_SOCKET_SECONDS = 0.5
# After a failure the broker is left alone this long, so that few requests pay for an outage.
_REST_SECONDS = 1.0


class Lane(StrEnum):
    """A queue with worker processes of its own, so that bulk work never holds up a single fit."""

    FITS = "fitq.fits"
    BULK = "fitq.bulk"

    @classmethod
    def of(cls, kind: JobKind) -> "Lane":
        return cls.FITS if kind is JobKind.FIT else cls.BULK

    @property
    def kinds(self) -> tuple[JobKind, ...]:
        return tuple(kind for kind in JobKind if Lane.of(kind) is self)


def broker_address(settings: Settings, socket_seconds: float) -> dict[str, Any]:
    """The arguments of a `kombu.Connection` that gives up on a silent broker after this long."""
    if settings.broker_url:
        options = {
            "socket_timeout": socket_seconds,
            "socket_connect_timeout": socket_seconds,
            "socket_keepalive": True,
            # One list a queue; the default polls four, for priorities that are not used.
            "priority_steps": [0],
        }
        url = settings.broker_url
        if url.startswith("rediss:") and "ssl_cert_reqs=" not in url:
            # kombu's default is to trust any certificate.
            url += f"{'&' if '?' in url else '?'}ssl_cert_reqs=required"
        return {"hostname": url, "transport": None, "transport_options": options}
    options = {
        "path": str(settings.data_dir.resolve() / "broker.sqlite"),
        "timeout": socket_seconds,
    }
    return {
        "hostname": "localhost",
        "transport": "fitq.service.broker.embedded:Transport",
        "transport_options": options,
    }


class Publisher:
    """Wakes workers, and never raises. A process has one, which connects on first use."""

    def __init__(self, settings: Settings) -> None:
        self._address = broker_address(settings, _SOCKET_SECONDS)
        self._address["transport_options"]["max_retries"] = 0
        self._lock = threading.Lock()
        self._connection: Any = None
        self._failed_at: float | None = None

    def announce(self, kind: JobKind) -> None:
        """Wake a worker for a committed job. If that fails, recovery wakes one later."""

        def publish(channel: Any) -> None:
            # Celery's message protocol 2, with only the fields that it requires.
            message = channel.prepare_message(
                b"[[],{},{}]",
                content_type="application/json",
                content_encoding="utf-8",
                headers={"lang": "py", "task": TASK_NAME, "id": str(uuid.uuid4())},
            )
            channel.basic_publish(message, exchange="", routing_key=Lane.of(kind).value)

        self._use(publish)

    def waiting(self, lane: Lane) -> int | None:
        """How many messages the lane holds, or None if the broker does not answer."""
        return self._use(lambda channel: int(channel.queue_declare(lane.value).message_count))

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(Exception):
                connection.release()

    def _use(self, action: Callable[[Any], T]) -> T | None:
        if not self._lock.acquire(timeout=2 * _SOCKET_SECONDS):
            return None
        try:
            if self._failed_at and time.monotonic() - self._failed_at < _REST_SECONDS:
                return None
            self._connection = self._connection or kombu.Connection(**self._address)
            outcome = action(self._connection.default_channel)
        except Exception as error:  # No fault of the broker's may fail a committed job's request.
            if self._failed_at is None:
                log.warning("the broker is unavailable; jobs wait in the database: %s", error)
            self.close()
            self._failed_at = time.monotonic()
            return None
        else:
            self._failed_at = None
            return outcome
        finally:
            self._lock.release()
