"""Routes that make a job."""

from contextlib import ExitStack
from functools import partial
from typing import Any

from flask import Response, request

from fitq.service.api import examples
from fitq.service.api.access import caller
from fitq.service.api.backend import backend
from fitq.service.api.body import has_body
from fitq.service.api.routes.jobs import wait_for_accepted
from fitq.service.api.routing import Answer, Content, Section, json_response
from fitq.service.api.turns import reading_turn
from fitq.service.api.uploads import read_job
from fitq.service.schemas.jobs import JobSchema, job_json
from fitq.service.schemas.queries import SubmitQuery, WaitQuery
from fitq.service.schemas.refusal import Invalid
from fitq.service.schemas.requests import BODIES, UPLOADS
from fitq.service.store import Arrays, Job, JobKind
from fitq.service.submission import Refused

routes = Section("Submit")
_LONGEST_KEY = 255
_BODY_IGNORED = (
    "The body was ignored: a retry runs the stored request unchanged. To change it, submit a new "
    "request with data_from set to the old job's id."
)
_NO_WEBHOOK = "The job is another key's, so the new one, which is yours, does not have its webhook."


def _answers(kind: JobKind) -> dict[int, Answer]:
    queued, finished = partial(examples.queued, kind), partial(examples.finished, kind)
    return {
        202: Answer("The job is stored, and will run.", Content(JobSchema(), queued)),
        200: Answer("The job ended within `wait`.", Content(JobSchema(), finished)),
    }


def _submission(kind: JobKind) -> dict[str, Any]:
    upload = {"file": examples.FILES[kind], "spec": examples.SPECS[kind]}
    return {
        "answers": _answers(kind),
        "errors": (429,),
        "query": SubmitQuery(),
        "uploads": (
            Content(BODIES[kind], examples.REQUESTS[kind]),
            Content(None, examples.FILES[kind], "text/csv"),
            Content(UPLOADS[kind], upload, "multipart/form-data"),
        ),
    }


@routes.route("POST", "/v1/fits", **_submission(JobKind.FIT))
def submit_fit(wait: float, **query: Any) -> Response:
    """Fit a model to data, or solve equations.

    Send JSON; or CSV, a workbook or .npz as the body, with `model` and the columns in the query;
    or a multipart upload of `file` and `spec`. Starting values are optional.
    """
    return _submit(JobKind.FIT, query, wait)


@routes.route("POST", "/v1/batches", **_submission(JobKind.BATCH))
def submit_batch(wait: float, **query: Any) -> Response:
    """Fit one model to many curves.

    Make `data.y` a list of curves, name several columns in `columns.y`, or split a long table
    with `columns.group`. A curve that cannot be fitted fails alone.
    """
    return _submit(JobKind.BATCH, query, wait)


@routes.route("POST", "/v1/comparisons", **_submission(JobKind.COMPARISON))
def submit_comparison(wait: float, **query: Any) -> Response:
    """Rank several models on one data set by AICc.

    Without `models`, every catalogue model that suits the data takes part.
    """
    return _submit(JobKind.COMPARISON, query, wait)


@routes.route(
    "POST", "/v1/jobs/<job>/retry", answers=_answers(JobKind.FIT), errors=(429,), query=WaitQuery()
)
def retry_job(job: Job, wait: float) -> Response:
    """Submit a job's request again.

    The answer is a new job. The old one is left as it is. A body is ignored, and `notes` then
    says so: to change the request, submit it with `data_from`. Another key's webhook is left out.
    """
    submissions, key = backend().submissions, _idempotency_key()
    own = job.as_reused_by(caller())
    with reading_turn():
        try:
            accepted = submissions.submit(caller(), submissions.again(own), key)
        except Refused as refusal:
            accepted = submissions.repeated(caller(), refusal, key), False
    notes = [_BODY_IGNORED] * has_body() + [_NO_WEBHOOK] * (own != job)
    return _answer(*accepted, wait, {"notes": notes} if notes else {})


def _submit(kind: JobKind, query: dict[str, Any], wait: float) -> Response:
    submissions, key = backend().submissions, _idempotency_key()
    with ExitStack() as turn:

        def data_of(job_id: str) -> Arrays:
            # A small request can name large data, which stay in memory until they are stored.
            turn.enter_context(reading_turn())
            return submissions.data_of(caller(), job_id, key)

        try:
            applied = partial(backend().protocols.applied, caller(), kind, key=key)
            new, layout = read_job(kind, query, backend().settings, data_of, applied)
            accepted = submissions.submit(caller(), new, key)
            del new  # The data may be large, and the wait long.
        except Refused as refusal:
            accepted, layout = (submissions.repeated(caller(), refusal, key), False), None
    return _answer(*accepted, wait, {"file": layout} if layout else {})


def _idempotency_key() -> str | None:
    key: str | None = request.environ.get("HTTP_IDEMPOTENCY_KEY")
    if key is not None and not 0 < len(key) <= _LONGEST_KEY:
        message = f"It must have 1 to {_LONGEST_KEY} characters. A UUID suits."
        raise Invalid.of("Idempotency-Key", message)
    return key


def _answer(job: Job, created: bool, wait: float, additions: dict[str, Any]) -> Response:
    job = wait_for_accepted(job, wait)
    document = job_json(job) | additions
    headers = {"Location": f"{request.script_root}/v1/jobs/{job.id}"}
    if not created:
        headers["Idempotent-Replayed"] = "true"
    return json_response(document, 200 if wait and job.status.ended else 202, headers)
