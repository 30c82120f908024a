"""`fitq serve`, and its two halves, `fitq api` and `fitq worker`."""

import errno
import ipaddress
import logging
import os
import socket
import time
import uuid
from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from fitq.service.cli.installation import data_dir_option, opened
from fitq.service.cli.supervisor import Child, summon, supervise

if TYPE_CHECKING:
    from fitq.service.settings import Settings
    from fitq.service.store import Store

log = logging.getLogger(__name__)

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_host = click.option("--host", default="127.0.0.1", show_default=True, help="The address to bind.")
_port = click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 is any free."
)
_open_access = click.option(
    "--allow-open-access",
    is_flag=True,
    help="Bind an address other than loopback although no API key has been made.",
)
_workers = click.option(
    "--workers",
    type=click.IntRange(min=1),
    default=min(_CORES, 8),
    help="Processes for single fits; as many again run batches and comparisons.  "
    "[default: one a core, up to 8]",
)
# The processes of a server that was just killed take a moment to let go of its port.
_RELEASE_SECONDS = 2.0


@click.command()
@_host
@_port
@data_dir_option
@_workers
@_open_access
def serve(
    host: str, port: int, data_dir: Path | None, workers: int, allow_open_access: bool
) -> None:
    """Migrate, then run the API, the dashboard, the workers and recovery, until Ctrl-C."""
    with opened(data_dir) as (settings, store):
        store.migrate()
        children = [_web_server(settings, store, host, port, allow_open_access)]
    supervise(settings, children + _worker_processes(settings, workers))


@click.command()
@_host
@_port
@data_dir_option
@_open_access
def api(host: str, port: int, data_dir: Path | None, allow_open_access: bool) -> None:
    """Run the API and the dashboard. Jobs wait for a `fitq worker`."""
    with opened(data_dir) as (settings, store):
        _check_database(store)
        child = _web_server(settings, store, host, port, allow_open_access)
    supervise(settings, [child])


@click.command()
@_workers
@data_dir_option
@click.option("--check", is_flag=True, help="Only test that this machine has a live worker.")
def worker(workers: int, data_dir: Path | None, check: bool) -> None:
    """Run jobs, and recover those of workers that have died."""
    with opened(data_dir) as (settings, store):
        if check:
            if socket.gethostname() not in {live.name for live in store.figures.workers()}:
                raise click.ClickException("no worker on this machine is alive")
            return
        _check_database(store)
    supervise(settings, _worker_processes(settings, workers))


def _check_database(store: "Store") -> None:
    """Refuse a database that can never serve. The parts wait for any other fault to pass."""
    from fitq.service.store import DatabaseUnavailable, DatabaseUnsuitable, SchemaMismatch

    try:
        store.check_ready()
    except DatabaseUnsuitable:
        raise
    except (DatabaseUnavailable, SchemaMismatch) as error:
        log.warning("waiting for the database %s: %s", store.database, error)


def _web_server(settings: "Settings", store: "Store", host: str, port: int, flag: bool) -> Child:
    settings = replace(settings, allow_open_access=settings.allow_open_access or flag)
    address = _resolve(host, port)
    if not (_is_loopback(address) or settings.allow_open_access or _has_keys(store)):
        raise click.ClickException(
            f"refusing to listen on {host} with no API key: anyone who can reach it could read "
            "and delete every job. Make a key with `fitq keys create NAME`, or, on a network "
            "that you trust, pass --allow-open-access."
        )
    listener = _listen(address)
    from fitq.service.cli.webserver import serve_http

    click.echo(f"fitq is listening on {_url_of(listener)}")
    processes = settings.api_processes or min(_CORES, 4)
    return Child("api", serve_http, (settings, listener, processes), listener)


def _has_keys(store: "Store") -> bool:
    store.check_ready()
    return store.keys.required()


def _worker_processes(settings: "Settings", count: int) -> list[Child]:
    from fitq.service.broker.publisher import Lane
    from fitq.service.store.recovery import Presence

    # The worker stands above the service, so it is started by name.
    recover = resolve_name("fitq.worker.recovery:recover")
    consume, stand_in = map(
        resolve_name, ("fitq.worker.consumer:consume", "fitq.worker.consumer:stand_in")
    )
    presence = Presence(uuid.uuid4().hex, socket.gethostname(), count)
    children = [Child("recovery", recover, (settings, presence, partial(summon, os.getpid())))]
    if settings.webhook_hosts:
        children.append(
            Child("webhooks", resolve_name("fitq.worker.webhooks:deliver"), (settings,))
        )
    for lane in Lane:
        for number in range(1, count + 1):
            name = f"{lane.name.lower()}-{number}"
            holder = f"{presence.id}/{name}"
            children.append(Child(name, consume, (settings, lane, holder), hears_fate=True))
    for number in range(1, settings.spare_workers + 1):
        name = f"spare-{number}"
        arguments = (settings, f"{presence.id}/{name}")
        children.append(Child(name, stand_in, arguments, hears_fate=True, on_call=True))
    return children


class Address(NamedTuple):
    family: socket.AddressFamily
    location: tuple[Any, ...]


def _resolve(host: str, port: int) -> Address:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise click.ClickException(f"cannot find the address of the host {host!r}") from error
    # Of a name's addresses IPv4 comes first: more clients can reach it.
    return min(Address(family, location) for family, _, _, _, location in found)


def _is_loopback(address: Address) -> bool:
    return ipaddress.ip_address(address.location[0]).is_loopback


def _listen(address: Address) -> socket.socket:
    host, port = address.location[:2]
    deadline = time.monotonic() + _RELEASE_SECONDS
    while True:
        try:
            return socket.create_server(address.location, family=address.family, backlog=2048)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                reason = os.strerror(error.errno or 0).lower()
                raise click.ClickException(f"cannot listen on {host}:{port}: {reason}") from error
            if time.monotonic() > deadline:
                raise click.ClickException(
                    f"port {port} on {host} is already in use. "
                    "Stop the program that has taken it, or choose another with --port."
                ) from error
            time.sleep(0.1)


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
