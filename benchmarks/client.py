"""An HTTP client so light that a benchmark measures the server, though both share the cores."""

import time
from http.client import HTTPConnection

import orjson

_POLL_SECONDS = 0.005


class Client:
    """One connection to a port on this machine, for one thread."""

    def __init__(self, port: int, key: str | None = None) -> None:
        self._connection = HTTPConnection("127.0.0.1", port, timeout=600)
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}

    def send(self, path: str, body: bytes | None = None, kind: str = "application/json") -> bytes:
        """GET, or POST if there is a body."""
        headers = self._headers | ({"Content-Type": kind} if body else {})
        self._connection.request("POST" if body else "GET", path, body, headers)
        answer = self._connection.getresponse()
        content = answer.read()
        if answer.status >= 300:
            raise RuntimeError(f"{path} answered {answer.status}: {content[:500]!r}")
        return content

    def json(self, path: str, body: bytes | None = None, kind: str = "application/json") -> dict:
        return orjson.loads(self.send(path, body, kind))

    def finished(self, job: dict) -> dict:
        """Ask for the job until it has finished. A server that ignores `wait` is polled."""
        while job["status"] != "finished":
            job = self.json(f"/v1/jobs/{job['id']}?wait=60")
            if job["status"] in ("queued", "running"):
                time.sleep(_POLL_SECONDS)
            elif job["status"] != "finished":
                raise RuntimeError(f"the job did not finish: {job}")
        return job

    def close(self) -> None:
        self._connection.close()
