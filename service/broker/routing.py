"""Where messages go: what the publisher and the workers must agree on."""

from enum import StrEnum
from typing import Any

from fitq.service.settings import Settings
from fitq.service.store.records import JobKind

TASK_NAME = "fitq.run"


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
