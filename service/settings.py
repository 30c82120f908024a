"""Everything an operator can set, read once from `FITQ_…` environment variables."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from fitq.solver.limits import Limits


class SettingsError(ValueError):
    """A variable holds a value that cannot be used; the message names it."""


@dataclass(frozen=True)
class WebhookHost:
    """A host that webhooks may go to: on this port, or with None on any."""

    name: str
    port: int | None


@dataclass(frozen=True)
class Settings:
    """The configuration shared by the API, the workers and the commands.

    An empty `database_url` or `broker_url` means the embedded one, a SQLite file in `data_dir`.
    """

    data_dir: Path = Path("fitq-data")
    # URLs hold passwords, so they stay out of tracebacks and logs.
    database_url: str = field(default="", repr=False)
    broker_url: str = field(default="", repr=False)
    lease_seconds: float = 30.0
    shutdown_seconds: float = 5.0
    spare_workers: int = 8
    retention_days: float | None = None
    allowed_hosts: tuple[str, ...] = ()
    allow_open_access: bool = False
    webhook_hosts: tuple[WebhookHost, ...] = ()
    webhook_retry_hours: float = 24.0
    log_level: str = "INFO"
    log_format: str = "auto"
    max_body_bytes: int = 128 * 2**20
    max_queued_jobs: int = 10_000
    max_protocols: int = 200
    max_waiters: int = 32
    max_read_seconds: float = 30.0
    api_processes: int | None = None
    limits: Limits = field(default_factory=Limits)

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> "Settings":
        """Read the variables that are set and not empty; raise `SettingsError` on a bad one."""
        chosen = _read(_LIMIT_VARIABLES, environment)
        limits = replace(Limits(), **chosen)
        if limits.default_time_limit > limits.time_limit:
            if "default_time_limit" in chosen:
                raise SettingsError(
                    "FITQ_DEFAULT_TIME_LIMIT must not be above FITQ_MAX_TIME_LIMIT "
                    f"({limits.time_limit:g})"
                )
            limits = replace(limits, default_time_limit=limits.time_limit)
        return cls(limits=limits, **_read(_VARIABLES, environment))


@dataclass(frozen=True)
class _Form:
    """How a variable's text is read, and what to tell an operator who got it wrong."""

    expected: str
    parse: Callable[[str], Any]
    accepts: Callable[[Any], bool] = lambda value: True


def _choice(*words: str, fold: Callable[[str], str]) -> _Form:
    return _Form(f"one of {', '.join(words)}", fold, lambda word: word in words)


def _names_database(url: str) -> bool:
    return url.startswith(("postgresql://", "postgres://", "postgresql+psycopg://", "sqlite://"))


def _names_redis(url: str) -> bool:
    parts = urlsplit(url)
    numbered = parts.path.lstrip("/").isdecimal() or parts.path in ("", "/")
    # Reading the port raises ValueError unless it is a number.
    return parts.scheme in ("redis", "rediss") and parts.port != 0 and numbered


def _hosts(text: str) -> tuple[str, ...]:
    return tuple(text.lower().replace(",", " ").split())


def _webhook_host(text: str) -> WebhookHost:
    parts = urlsplit(f"//{text}")
    name = (parts.hostname or "").encode("idna").decode()
    if parts.netloc != text or "@" in text or not re.fullmatch(r"[\w.:-]+", name):
        raise ValueError(text)
    return WebhookHost(name, parts.port)


_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_FLAG = _Form("true or false", lambda text: _TRUTH[text.lower()])
_COUNT = _Form("a whole number above 0", int, lambda value: 0 < value < 2**63)
_POSITIVE = _Form("a number above 0", float, lambda value: 0 < value < math.inf)

_VARIABLES = {
    "FITQ_DATA_DIR": ("data_dir", _Form("a folder", lambda text: Path(text).expanduser())),
    "FITQ_DATABASE_URL": (
        "database_url",
        _Form("a URL such as postgresql://user:password@host/fitq", str, _names_database),
    ),
    "FITQ_BROKER_URL": (
        "broker_url",
        _Form("a URL such as redis://host:6379/0", str, _names_redis),
    ),
    "FITQ_LEASE_SECONDS": ("lease_seconds", _POSITIVE),
    "FITQ_SHUTDOWN_SECONDS": (
        "shutdown_seconds",
        _Form("a number of seconds, 0 or more", float, lambda value: 0 <= value < math.inf),
    ),
    "FITQ_SPARE_WORKERS": (
        "spare_workers",
        _Form("a whole number from 0 to 1000", int, lambda value: 0 <= value <= 1000),
    ),
    "FITQ_RETENTION_DAYS": ("retention_days", _POSITIVE),
    "FITQ_ALLOWED_HOSTS": ("allowed_hosts", _Form("host names separated by commas", _hosts)),
    "FITQ_ALLOW_OPEN_ACCESS": ("allow_open_access", _FLAG),
    "FITQ_WEBHOOK_HOSTS": (
        "webhook_hosts",
        _Form(
            "a list such as hooks.example.org, 10.0.0.5:8080, with no scheme, path or wildcard",
            lambda text: tuple(map(_webhook_host, _hosts(text))),
        ),
    ),
    "FITQ_WEBHOOK_RETRY_HOURS": ("webhook_retry_hours", _POSITIVE),
    "FITQ_LOG_LEVEL": ("log_level", _choice("DEBUG", "INFO", "WARNING", "ERROR", fold=str.upper)),
    "FITQ_LOG_FORMAT": ("log_format", _choice("auto", "json", "text", fold=str.lower)),
    "FITQ_MAX_BODY_BYTES": ("max_body_bytes", _COUNT),
    "FITQ_MAX_QUEUED_JOBS": ("max_queued_jobs", _COUNT),
    "FITQ_MAX_PROTOCOLS": ("max_protocols", _COUNT),
    "FITQ_MAX_WAITERS": ("max_waiters", _COUNT),
    "FITQ_MAX_READ_SECONDS": ("max_read_seconds", _POSITIVE),
    "FITQ_API_PROCESSES": ("api_processes", _COUNT),
}

_LIMIT_VARIABLES = {
    "FITQ_MAX_VALUES": ("values", _COUNT),
    "FITQ_MAX_CURVES": ("curves", _COUNT),
    "FITQ_MAX_FREE_PARAMETERS": ("free_parameters", _COUNT),
    "FITQ_MAX_EXPRESSION_LENGTH": ("expression_length", _COUNT),
    "FITQ_MAX_EXPRESSION_DEPTH": ("expression_depth", _COUNT),
    "FITQ_MAX_TOTAL_LENGTH": ("total_length", _COUNT),
    "FITQ_MAX_OPERATIONS": ("operations", _COUNT),
    "FITQ_MAX_PLANNING_WORK": ("planning_work", _COUNT),
    "FITQ_MAX_ITERATIONS": ("iterations", _COUNT),
    "FITQ_MAX_TIME_LIMIT": ("time_limit", _POSITIVE),
    "FITQ_DEFAULT_TIME_LIMIT": ("default_time_limit", _POSITIVE),
    "FITQ_MAX_WORKING_BYTES": ("working_bytes", _COUNT),
}


def _read(variables: dict[str, tuple[str, _Form]], environment: Mapping[str, str]) -> Any:
    return {
        attribute: _parse(name, form, text)
        for name, (attribute, form) in variables.items()
        if (text := environment.get(name, "").strip())
    }


def _parse(name: str, form: _Form, text: str) -> Any:
    try:
        value = form.parse(text)
        if form.accepts(value):
            return value
    except (ValueError, KeyError):
        pass
    given = "" if name.endswith("_URL") else f", not {text!r}"
    raise SettingsError(f"{name} must be {form.expected}{given}")
