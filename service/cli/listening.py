"""The API's listening socket, bound before anything starts so that a fault is said plainly."""

import errno
import ipaddress
import os
import socket
import time
from typing import Any, NamedTuple

import click

# The processes of a server that was just killed take a moment to let go of its port.
_RELEASE_SECONDS = 2.0


class Address(NamedTuple):
    family: socket.AddressFamily
    location: tuple[Any, ...]


def resolve(host: str, port: int) -> Address:
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise click.ClickException(f"cannot find the address of the host {host!r}") from error
    # Of a name's addresses IPv4 comes first: more clients can reach it.
    return min(Address(family, location) for family, _, _, _, location in found)


def is_loopback(address: Address) -> bool:
    return ipaddress.ip_address(address.location[0]).is_loopback


def listen(address: Address) -> socket.socket:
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


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
