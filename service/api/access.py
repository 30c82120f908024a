"""Who is asking. Every route needs a caller unless it is marked `public`."""

from collections.abc import Callable
from typing import Any, TypeVar

from flask import Response, current_app, g, request
from werkzeug.exceptions import Unauthorized

from fitq.service.api.backend import backend
from fitq.service.api.origins import check_host, check_probe_host, check_site
from fitq.service.schemas.refusal import Missing
from fitq.service.store import ANYONE, Caller, Job
from fitq.service.store.sessions import LIFETIME

View = TypeVar("View", bound=Callable[..., Any])

_COOKIE = "fitq_session"
_PROBES = frozenset({"/healthz", "/readyz"})


def public(view: View) -> View:
    """Let a view answer without a key. The guards against other sites still apply."""
    vars(view)["public"] = True
    return view


def guard() -> None:
    """Runs before every request."""
    settings, keys = backend().settings, backend().store.keys
    if request.path in _PROBES:
        check_probe_host(request, settings, keys)
        return
    check_host(request, settings, keys)
    key = _bearer_key()
    # A browser never adds a key by itself, so a request that has one was meant.
    if not (key and keys.required()):
        check_site(request, settings)
    if _is_public():
        return
    g.caller = keys.authenticate(key) if key else keys.resume(_signed_in_owner())
    if g.caller is None:
        raise Unauthorized(
            "This API key is not valid. It may have been revoked."
            if key
            else "Send an API key in the header `Authorization: Bearer KEY`."
        )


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
            max_age=LIFETIME,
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
