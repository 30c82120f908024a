"""Keeps other web sites from using a visitor's browser to reach the service."""

import re
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import Request
from werkzeug.exceptions import Forbidden

from fitq.service.settings import Settings
from fitq.service.store import DatabaseUnavailable
from fitq.service.store.keys import Keys
from fitq.solver.naming import quoted

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?", re.ASCII)
_READING = frozenset({"GET", "HEAD", "OPTIONS"})


def check_host(request: Request, settings: Settings, keys: Keys) -> None:
    """A site can point its own name at 127.0.0.1, but cannot change the Host that is sent."""
    host = request.environ.get("HTTP_HOST", "localhost")
    name = _name(host)
    if _is_loopback(name) or _is_listed(name, settings):
        return
    if settings.allowed_hosts or not (settings.allow_open_access or keys.required()):
        raise Forbidden(
            f"This server does not answer to the Host {quoted(host)}. Use localhost, or add the "
            "name to FITQ_ALLOWED_HOSTS."
        )


def check_probe_host(request: Request, settings: Settings, keys: Keys) -> None:
    """Orchestrators probe by IP address, and need an answer while the database is away."""
    try:
        ip_address(_name(request.environ.get("HTTP_HOST", "")))
    except ValueError:
        with suppress(DatabaseUnavailable):
            check_host(request, settings, keys)


def check_site(request: Request, settings: Settings) -> None:
    """Refuse a write that a browser sends for another site. Other clients send no such headers."""
    if request.method in _READING:
        return
    environ = request.environ
    if site := environ.get("HTTP_SEC_FETCH_SITE"):
        ours = site in ("same-origin", "none")
    else:
        origin = environ.get("HTTP_ORIGIN") or environ.get("HTTP_REFERER")
        ours = not origin or _is_ours(origin, environ.get("HTTP_HOST", ""), settings)
    if not ours:
        raise Forbidden("This request came from another site's page, so it was refused.")


def _is_ours(origin: str, host: str, settings: Settings) -> bool:
    with suppress(ValueError):
        source = urlsplit(origin).netloc.lower()
        # A proxy may have replaced the Host that the browser sent.
        return source == host.lower() or source in settings.allowed_hosts
    return False


def _name(host: str) -> str:
    found = _HOST.fullmatch(host.lower())
    return (found[1] or found[2]) if found else ""


def _is_listed(name: str, settings: Settings) -> bool:
    return any(each == "*" or (name and _name(each) == name) for each in settings.allowed_hosts)


@lru_cache(maxsize=16)
def _is_loopback(name: str) -> bool:
    with suppress(ValueError):
        return ip_address(name).is_loopback
    return name == "localhost"
