"""Who is asking, and from where. Every route needs a caller unless it is marked `public`."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, TypeVar
from urllib.parse import urlsplit

from flask import Request, Response, current_app, g, request
from werkzeug.exceptions import Forbidden, Unauthorized

from fitq.service.api.backend import backend
from fitq.service.schemas.refusal import Missing
from fitq.service.settings import Settings
from fitq.service.store import ANYONE, Caller, DatabaseUnavailable, Job
from fitq.service.store.keys import SESSION_LIFETIME, Keys
from fitq.solver.naming import quoted

View = TypeVar("View", bound=Callable[..., Any])

_COOKIE = "fitq_session"
_PROBES = frozenset({"/healthz", "/readyz"})
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?", re.ASCII)
_READING = frozenset({"GET", "HEAD", "OPTIONS"})


def public(view: View) -> View:
    """Let a view answer without a key. The guards against other sites still apply."""
    vars(view)["public"] = True
    return view


def guard() -> None:
    """Check a request's origin and find its caller, before any view runs."""
    settings, keys = backend().settings, backend().store.keys
    if request.path in _PROBES:
        _check_probe_host(request, settings, keys)
        return
    _check_host(request, settings, keys)
    key = _bearer_key()
    # A browser never adds a key by itself, so a request that has one was meant.
    if not (key and keys.required()):
        _check_site(request, settings)
    if _is_public():
        return
    g.caller = identified()
    if g.caller is None:
        raise Unauthorized(
            "This API key is not valid. It may have been revoked."
            if key
            else "Send an API key in the header `Authorization: Bearer KEY`."
        )


def identified() -> Caller | None:
    """Who the request's key, or else its cookie, stands for."""
    keys, key = backend().store.keys, _bearer_key()
    return keys.authenticate(key) if key else keys.resume(_signed_in_owner())


def caller() -> Caller:
    found: Caller = g.caller
    return found


def visible_job(job_id: str) -> Job:
    """The job, unless it is another key's: to the caller, that is the same as no job."""
    job = backend().store.jobs.get(caller(), job_id)
    if job is None:
        raise Missing.job()
    return job


def sign_in(response: Response, key: str) -> bool:
    """Set a cookie that stands for the key until that is revoked. False if it is not valid."""
    holder = backend().store.keys.authenticate(key.strip())
    if holder is not None and holder is not ANYONE:
        _end_session()
        response.set_cookie(
            _COOKIE,
            backend().store.sessions.start(holder.owner),
            max_age=SESSION_LIFETIME,
            secure=request.is_secure or request.headers.get("X-Forwarded-Proto") == "https",
            httponly=True,
            samesite="Lax",
        )
    return holder is not None


def sign_out(response: Response) -> None:
    """End the session, for every copy of its cookie."""
    _end_session()
    response.delete_cookie(_COOKIE)


def _is_public() -> bool:
    endpoint = request.endpoint or ""
    view = current_app.view_functions.get(endpoint)
    return endpoint.endswith(".static") or getattr(view, "public", False)


def _bearer_key() -> str:
    scheme, _, key = request.environ.get("HTTP_AUTHORIZATION", "").partition(" ")
    return str(key).strip() if scheme.lower() == "bearer" else ""


def _session_token() -> str | None:
    return request.cookies.get(_COOKIE) if "HTTP_COOKIE" in request.environ else None


def _signed_in_owner() -> str | None:
    token = _session_token()
    return backend().store.sessions.owner(token) if token else None


def _end_session() -> None:
    if token := _session_token():
        backend().store.sessions.end(token)


def _check_host(request: Request, settings: Settings, keys: Keys) -> None:
    """Refuse a Host that is not this server's.

    A site can point its own name at 127.0.0.1, but cannot change the Host that is sent.
    """
    host = request.environ.get("HTTP_HOST", "localhost")
    name = _name(host)
    if _is_loopback(name) or _is_listed(name, settings):
        return
    if settings.allowed_hosts or not (settings.allow_open_access or keys.required()):
        raise Forbidden(
            f"This server does not answer to the Host {quoted(host)}. Use localhost, or add the "
            "name to FITQ_ALLOWED_HOSTS."
        )


def _check_probe_host(request: Request, settings: Settings, keys: Keys) -> None:
    """Check a probe's Host leniently: orchestrators use IP addresses, even during an outage."""
    try:
        ip_address(_name(request.environ.get("HTTP_HOST", "")))
    except ValueError:
        with suppress(DatabaseUnavailable):
            _check_host(request, settings, keys)


def _check_site(request: Request, settings: Settings) -> None:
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
