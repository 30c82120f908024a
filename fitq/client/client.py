"""The library's calls, run on a server, and the check of its webhooks."""

import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self
from urllib.parse import quote

from standardwebhooks import Webhook, WebhookVerificationError

from fitq.arguments import ModelLike, request_of
from fitq.client.connection import Connection, InvalidSignature, Unavailable
from fitq.client.job import Job
from fitq.client.parts import can_be_parted, run_in_parts
from fitq.functions import as_formulas
from fitq.json_text import encode_json
from fitq.progress import Progress
from fitq.protocols import Protocol
from fitq.results import BatchResult, Comparison, FitResult, result_of
from fitq.saving import body_of
from fitq.solver.arrays import Array
from fitq.solver.request import Request
from fitq.tables.formats.npz import MOST_ARRAYS, npz_of

_ROUTES = {"fit": "/v1/fits", "batch": "/v1/batches", "comparison": "/v1/comparisons"}
_OF_THE_JOB = ("name", "tags", "webhook")
_FEW = 200
_EVENT_WAIT = 20
_EVENT_PAUSE = 1.0


class Client:
    """`key` is by default that in FITQ_API_KEY. A call that fails in passing is tried again.

    `fit`, `fit_batch` and `compare` take what the library's functions take, and a job's `name`,
    `tags` and `webhook`, and an `idempotency_key`. A function is sent as its formula, and arrays as
    .npz. `fit_batch` makes several jobs of a stack that is over the server's limits. With
    `protocol`, the name of one that the server keeps, the model may be None.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        key: str | None = None,
        *,
        timeout: float = 120.0,
        retries: int = 5,
    ) -> None:
        key = os.environ.get("FITQ_API_KEY") if key is None else key
        self._connection = Connection(url, key, timeout, retries)
        self._wait = min(_EVENT_WAIT, timeout / 2)

    def __repr__(self) -> str:
        return f"<Client {self._connection.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def fit(self, model: ModelLike, data: Any = None, y: Any = None, **more: Any) -> FitResult:
        result: FitResult = self._run("fit", model, data, y, more)
        return result

    def fit_batch(
        self, model: ModelLike, data: Any = None, y: Any = None, **more: Any
    ) -> BatchResult:
        result: BatchResult = self._run("batch", model, data, y, more)
        return result

    def compare(
        self, models: Sequence[ModelLike] | None, data: Any = None, y: Any = None, **more: Any
    ) -> Comparison:
        result: Comparison = self._run("comparison", models, data, y, more)
        return result

    def _run(self, kind: str, model: Any, data: Any, y: Any, more: dict[str, Any]) -> Any:
        with Progress(more.pop("progress", None)) as bar:
            request, submit = self._prepared(kind, model, data, y, more)
            if kind == "batch" and can_be_parted(request):
                return result_of(request, run_in_parts(request, submit, bar))
            job = submit(request, "")
            job.wait_or_cancel(lambda job: bar.report(job.fields["progress"], None))
        return job.result()

    def submit(
        self, model: Any, data: Any = None, y: Any = None, *, kind: str = "fit", **more: Any
    ) -> Job:
        """Start a `fit`, a `batch` or a `comparison`, and return at once."""
        if kind not in _ROUTES:
            raise ValueError(f"kind must be one of {', '.join(_ROUTES)}.")
        request, submit = self._prepared(kind, model, data, y, more)
        return submit(request, "")

    def _prepared(
        self, kind: str, model: Any, data: Any, y: Any, more: dict[str, Any]
    ) -> tuple[Request, Callable[[Request, str], Job]]:
        """Give a call's request, and the means to submit it or a named part of it."""
        key = more.pop("idempotency_key", None)
        own = {name: value for name in _OF_THE_JOB if (value := more.pop(name, None)) is not None}
        named = isinstance(more.get("protocol"), str)
        if named:
            more["protocol"] = self.protocol(more["protocol"])
        request = as_formulas(request_of(kind, model, data, {"y": y, **more}), kind == "batch")

        def submit(part: Request, name: str) -> Job:
            file = npz_of(part.stored_data) if _suits_npz(part.stored_data) else None
            body = body_of(part) if file is None else part.spec()
            if named:
                body = Protocol.of(more["protocol"]).restating(body) | {"file": None}
            return self._post(kind, body | own, file, key and key + name, part)

        return request, submit

    def post(
        self,
        kind: str,
        body: Mapping[str, Any],
        file: bytes | None = None,
        idempotency_key: str | None = None,
    ) -> Job:
        """Submit a request just as the API takes it, with its data in a `file` if one is given."""
        return self._post(kind, body, file, idempotency_key, None)

    def _post(
        self,
        kind: str,
        body: Mapping[str, Any],
        file: bytes | None,
        key: str | None,
        request: Request | None,
    ) -> Job:
        headers, text = {"Idempotency-Key": key or str(uuid.uuid4())}, encode_json(body)
        sent: dict[str, Any] = {"files": {"spec": (None, text), "file": ("data", file)}}
        if file is None:
            sent, headers["Content-Type"] = {"content": text}, "application/json"
        fields = self._connection.call("POST", _ROUTES[kind], expects="id", headers=headers, **sent)
        return Job(self._connection, fields, request)

    def job(self, job_id: str) -> Job:
        path = f"/v1/jobs/{quote(job_id, safe='')}"
        return Job(self._connection, self._connection.call("GET", path, expects="id"))

    def jobs(self, **filters: Any) -> Iterator[Job]:
        """Yield the key's jobs, newest first.

        The filters are `status`, `kind`, `verdict`, `tag`, `protocol`, `since` and `until`.
        """
        pages = self._connection.items("/v1/jobs", {"limit": 200, **filters})
        return (Job(self._connection, fields) for fields in pages)

    def cancel(self, job_id: str) -> Job:
        return self.job(job_id).cancel()

    def delete(self, job_id: str) -> None:
        Job(self._connection, {"id": job_id}).delete()

    def save_protocol(self, name: str, request: Mapping[str, Any], **more: Any) -> dict[str, Any]:
        """Keep a request without its data under a name. `more` may give `kind` and `shared`."""
        body = encode_json({**request, **more})
        return self._connection.call("PUT", _of_protocol(name), expects="version", content=body)

    def protocol(self, name: str, version: int | None = None) -> dict[str, Any]:
        """Give a protocol's `name`, `version`, `kind` and `request`. `elisa@2` names a version."""
        path = _of_protocol(name if version is None else f"{name}@{version}")
        return self._connection.call("GET", path, expects="version")

    def protocols(self) -> list[dict[str, Any]]:
        return list(self._connection.items("/v1/protocols", {}))

    def delete_protocol(self, name: str) -> None:
        self._connection.call("DELETE", _of_protocol(name))

    def events(
        self, cursor: str | None = None, *, follow: bool = False, results: bool = False
    ) -> Iterator[dict[str, Any]]:
        """Yield an event for each job that has ended, oldest first, from after `cursor`.

        `follow` waits for more without end, through any outage. To go on later from where you
        stopped, keep an event's `cursor`: no event is then skipped, though a few may come again.
        """
        query: dict[str, Any] = {"wait": self._wait * follow}
        query |= {"include": "result"} if results else {}
        while True:
            query |= {} if cursor is None else {"cursor": cursor}
            try:
                page = self._connection.call("GET", "/v1/events", expects="items", params=query)
            except Unavailable:
                if not follow:
                    raise
                page = {"items": [], "next": cursor}
            for event in page["items"]:
                yield event | {"cursor": page["next"] if event is page["items"][-1] else cursor}
            cursor = page["next"]
            if not page["items"]:
                if not follow:
                    return
                time.sleep(_EVENT_PAUSE)

    def webhook_secret(self) -> str:
        return str(self._connection.call("GET", "/v1/webhooks/secret", expects="secret")["secret"])

    def change_webhook_secret(self) -> str:
        """Replace the secret that signs this key's webhooks, and give the new one."""
        return str(self._connection.call("POST", "/v1/webhooks/secret", expects="secret")["secret"])

    def verify_webhook(self, body: bytes | str, headers: Mapping[str, str]) -> dict[str, Any]:
        """Give the event in a webhook's raw `body`. Raises `InvalidSignature` if it is forged."""
        # The secret is read each time, since one that was changed must no longer be trusted.
        return verify_webhook(body, headers, self.webhook_secret())


def _of_protocol(name: str) -> str:
    return f"/v1/protocols/{quote(name, safe='')}"


def _suits_npz(data: Mapping[str, Array]) -> bool:
    """Say whether data are large enough to gain by going as arrays, and can."""
    columns = data.values()
    large = any(each.ndim > 1 for each in columns) or sum(each.size for each in columns) > _FEW
    plain = all(each.size and (each.ndim == 1 or each.dtype.kind != "O") for each in columns)
    return large and plain and len(data) <= MOST_ARRAYS


def verify_webhook(body: bytes | str, headers: Mapping[str, str], secret: str) -> dict[str, Any]:
    """Give the event in a webhook's raw `body`. Raises `InvalidSignature` if it is forged."""
    try:
        return dict(Webhook(secret).verify(body, dict(headers)))
    except (WebhookVerificationError, ValueError) as error:
        raise InvalidSignature(f"The webhook is not the server's: {error}") from None
