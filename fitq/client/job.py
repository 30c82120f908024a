"""A job on a server."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, Self
from urllib.parse import quote

from fitq.client.connection import ClientError, Connection, JobFailed, Unavailable
from fitq.progress import Progress
from fitq.results import result_of
from fitq.solver.fitted import Steps
from fitq.solver.jobs import Stored, plan_job, restore
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.request import Request

_POLL = 1.0
"""The seconds for which one call waits, and so how often progress is heard."""
_OUTAGE = 60.0
"""The seconds for which a server may be away, as in a restart, while its job is awaited."""


class Job:
    """`fields` is the job as the API last gave it."""

    def __init__(
        self, connection: Connection, fields: Mapping[str, Any], request: Request | None = None
    ) -> None:
        self._connection, self._request = connection, request
        self.fields = fields
        self.id: str = fields["id"]
        self._path = f"/v1/jobs/{quote(self.id, safe='')}"

    def __repr__(self) -> str:
        return f"<Job {self.id} {self.fields['kind']}: {self.status}>"

    @property
    def status(self) -> str:
        """queued, running, finished, failed or cancelled, as of the last call."""
        return str(self.fields["status"])

    @property
    def done(self) -> bool:
        return self.status not in ("queued", "running")

    def refresh(self, wait: float = 0) -> Self:
        """Read the job again, after waiting up to so many seconds for it to end."""
        self.fields = self._get("", "status", wait=wait)
        return self

    def cancel(self) -> Self:
        self.fields = self._connection.call("POST", f"{self._path}/cancel", expects="status")
        return self

    def delete(self) -> None:
        self._connection.call("DELETE", self._path)

    def wait(
        self, timeout: float | None = None, on_progress: Callable[[Self], None] | None = None
    ) -> Self:
        """Wait until the job has ended. Raises `TimeoutError`, and leaves the job running."""
        heard = time.monotonic()
        deadline = math.inf if timeout is None else heard + timeout
        while not self.done:
            if on_progress is not None:
                on_progress(self)
            asked = time.monotonic()
            try:
                self.refresh(round(min(max(deadline - asked, 0), _POLL), 3))
                heard = time.monotonic()
            except Unavailable as error:
                if time.monotonic() > heard + _OUTAGE:
                    kept = (
                        f"The job was accepted: look for it at {self._connection.url}{self._path}"
                    )
                    raise Unavailable(f"{error} {kept}") from None
            if not self.done:
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"Job {self.id} is still {self.status}.")
                # A busy server answers at once, and must not be asked again at once.
                time.sleep(max(asked + _POLL / 4 - time.monotonic(), 0))
        return self

    def result(self, timeout: float | None = None, progress: bool | None = None) -> Any:
        """Wait for the job, and give its `FitResult`, `BatchResult` or `Comparison`.

        Raises `JobFailed` if it has none.
        """
        with Progress(progress) as bar:
            self.wait(timeout, lambda job: bar.report(job.fields["progress"], None))
        stored, request = self.stored(), self._request or self._stored_request()
        return result_of(request, restore(plan_job(self.fields["kind"], request), stored))

    def stored(self) -> Stored:
        """Give the outcome of a job that has ended, with a way to its members and histories."""
        result = self.outcome()
        result = self.table() if self.fields["kind"] == "batch" else result
        return Stored(result, cache(self.member), self.history)

    def outcome(self) -> dict[str, Any]:
        """Give the `result` of a job that has ended, as the API gives it."""
        if self.status != "finished":
            raise JobFailed(self.fields["error"] or f"The job was {self.status} on the server.")
        if "result" not in self.fields:  # A list of jobs leaves their results out.
            self.refresh()
        return dict(self.fields["result"])

    def table(self) -> dict[str, Any]:
        return self._get("/table", "labels")

    def member(self, index: int) -> dict[str, Any] | None:
        """Give a member's result as the API gives it, or `None` for a model that has no fit."""
        try:
            return self._get(f"/members/{index}", "verdict")
        except ClientError as error:
            if error.status != 409:
                raise
            return None

    def history(self, member: int | None = None) -> Steps:
        return self._connection.items(f"{self._path}/iterations", {"member": member})

    def wait_or_cancel(self, on_progress: Callable[[Self], None]) -> Self:
        """Wait as a call in this process would, so that Ctrl-C ends the work too."""
        try:
            return self.wait(on_progress=on_progress)
        except KeyboardInterrupt:
            with suppress(ClientError):
                self.cancel()
            raise

    def _get(self, route: str, expects: str, **query: Any) -> dict[str, Any]:
        return self._connection.call("GET", self._path + route, expects=expects, params=query)

    def _stored_request(self) -> Request:
        body = self._get("/request", "")
        resolved = body.pop("resolved", None)
        parts = {key: part for key, part in body.items() if key not in ("name", "tags", "webhook")}
        return Request.from_dict(parts, LIBRARY_LIMITS, resolved)
