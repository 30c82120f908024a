"""Run a fit on a server, and wait for its result."""

import contextlib
import http.client
import json
import time
import urllib.error
import urllib.request
import uuid
from typing import Any
from urllib.parse import quote

from service.cli.exits import BadInput, FitFailed, ServerTrouble
from service.cli.progress import ProgressBar

_TIMEOUT = 120
_OUTAGE = 60
"""Seconds for which a server may be away, as in a restart, while its job is awaited."""
_REFUSED_INPUT = (400, 413, 422)
_PASSING = (429, 502, 503, 504)


class _Unavailable(ServerTrouble):
    """Trouble that may pass."""


class Server:
    def __init__(self, url: str, key: str | None) -> None:
        self._url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._key = (key or "").strip()
        if not self._url.startswith(("http://", "https://")):
            raise BadInput("--server takes an address such as http://127.0.0.1:8000.")
        if not (self._key.isascii() and self._key.isprintable()):
            raise BadInput("The API key holds characters that no key has. Copy it again.")

    def fit(self, spec: bytes, file: bytes | None, bar: ProgressBar) -> dict[str, Any]:
        """The result of a JSON request, whose data may come as a file."""
        bar.begin("Sending")
        body = (spec, "application/json") if file is None else _multipart(spec=spec, file=file)
        job = self._call("/v1/fits", *body)
        path = f"/v1/jobs/{quote(str(job['id']), safe='')}"
        try:
            while job["status"] in ("queued", "running"):
                bar.stage = "Queued" if job["status"] == "queued" else "Fitting"
                bar.share = job["progress"]
                job = self._await(path)
        except KeyboardInterrupt:
            with contextlib.suppress(ServerTrouble):
                self._call(f"{path}/cancel", b"", timeout=5)
            raise
        if job["status"] != "finished":
            raise FitFailed(job["error"] or f"The job was {job['status']} on the server.")
        return dict(job["result"])

    def _await(self, path: str) -> dict[str, Any]:
        deadline = time.monotonic() + _OUTAGE
        while True:
            try:
                return self._call(f"{path}?wait=1")
            except _Unavailable as error:
                if time.monotonic() > deadline:
                    kept = f"The job was accepted: look for it at {self._url}{path}"
                    raise ServerTrouble(f"{error.message} {kept}") from None
                time.sleep(1)

    def _call(
        self, path: str, body: bytes | None = None, kind: str = "", timeout: float = _TIMEOUT
    ) -> dict[str, Any]:
        """The job with which the server answers."""
        try:
            headers = {"Content-Type": kind} if kind else {}
            request = urllib.request.Request(self._url + path, body, headers)
            if self._key:  # Unredirected, so that no other host is handed the key.
                request.add_unredirected_header("Authorization", f"Bearer {self._key}")
            with urllib.request.urlopen(request, timeout=timeout) as response:
                job = _parsed(response.read())
        except urllib.error.HTTPError as error:
            with error:
                raise self._refusal(error.code, _parsed(error.read())) from None
        except (OSError, http.client.HTTPException, ValueError) as error:
            reason = getattr(error, "reason", error)
            raise _Unavailable(f"Cannot reach {self._url}: {reason}.") from None
        if not {"id", "status", "result"} <= job.keys():
            raise ServerTrouble(f"{self._url} does not answer as a fitq server does.")
        return job

    def _refusal(self, status: int, problem: dict[str, Any]) -> Exception:
        if status == 401:
            fault = "does not accept this API key" if self._key else "needs an API key"
            return ServerTrouble(f"{self._url} {fault}. Give one with --key or FITQ_API_KEY.")
        reasons = [f"{each['field']}: {each['message']}" for each in problem.get("errors") or ()]
        detail = " ".join(reasons) or problem.get("detail") or "Is it a fitq server?"
        if status in _REFUSED_INPUT and problem:
            return BadInput(detail)
        trouble = _Unavailable if status in _PASSING else ServerTrouble
        return trouble(f"{self._url} answered {status}. {detail}")


def _parsed(body: bytes) -> dict[str, Any]:
    try:
        document = json.loads(body)
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _multipart(**parts: bytes) -> tuple[bytes, str]:
    boundary = uuid.uuid4().hex
    pieces = []
    for name, content in parts.items():
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n'
        pieces += [head.encode(), content, b"\r\n"]
    pieces.append(f"--{boundary}--\r\n".encode())
    return b"".join(pieces), f"multipart/form-data; boundary={boundary}"
