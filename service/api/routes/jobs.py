"""Routes that find, follow and remove jobs."""

from contextlib import suppress
from functools import partial
from typing import Any

from flask import Response

from fitq.service.api import examples
from fitq.service.api.access import caller
from fitq.service.api.backend import backend
from fitq.service.api.routing import (
    Answer,
    Content,
    Section,
    json_response,
    large_json_response,
    no_content,
)
from fitq.service.api.turns import reading_turn
from fitq.service.schemas.jobs import JobPageSchema, JobSchema, job_json, job_summary
from fitq.service.schemas.protocols import read_reference
from fitq.service.schemas.queries import ListQuery, WaitQuery
from fitq.service.schemas.refusal import Missing
from fitq.service.schemas.requests import StoredRequestSchema
from fitq.service.store import DatabaseUnavailable, Job, JobFilter, JobKind

routes = Section("Jobs")


@routes.route(
    "GET",
    "/v1/jobs",
    query=ListQuery(),
    answers={200: Answer("A page of jobs.", Content(JobPageSchema(), examples.job_page))},
)
def list_jobs(limit: int, cursor: int | None = None, **where: Any) -> Response:
    """List jobs, newest first.

    A key sees its own jobs, and an operator's key sees all. Data and results are left out.
    """
    if "protocol" in where:
        where["protocol"] = read_reference(where["protocol"])
    page = backend().store.jobs.list(caller(), JobFilter(**where), limit, cursor)
    following = None if page.next is None else str(page.next)
    return json_response({"items": [job_summary(job) for job in page.items], "next": following})


@routes.route(
    "GET",
    "/v1/jobs/<job>",
    query=WaitQuery(),
    answers={
        200: Answer("The job.", Content(JobSchema(), partial(examples.finished, JobKind.FIT)))
    },
)
def get_job(job: Job, wait: float) -> Response:
    """Read a job, with its result once it is finished.

    With `wait`, the answer comes as soon as the job ends. A busy server may answer sooner, so
    look at `status`.
    """
    return json_response(job_json(_wait_for(job, wait)))


@routes.route(
    "POST",
    "/v1/jobs/<job>/cancel",
    answers={200: Answer("The job.", Content(JobSchema(), examples.cancelled))},
)
def cancel_job(job: Job) -> Response:
    """Cancel a job.

    One that has already ended is left as it is, which its `status` shows.
    """
    cancelled = backend().store.jobs.cancel(job)
    if cancelled is None:
        raise Missing.job()
    return json_response(job_json(cancelled))


@routes.route("DELETE", "/v1/jobs/<job>", answers={204: Answer("The job is gone.")})
def delete_job(job: Job) -> Response:
    """Delete a job with its data and results.

    One that is queued or running is cancelled first.
    """
    backend().store.jobs.delete(job)
    return no_content()


@routes.route(
    "GET",
    "/v1/jobs/<job>/request",
    answers={
        200: Answer("The request.", Content(StoredRequestSchema(), examples.REQUESTS[JobKind.FIT]))
    },
)
def get_request(job: Job) -> Response:
    """Read the request as it was understood.

    It can be posted again as it is. The data of an uploaded file appear as columns.
    """
    with reading_turn():
        return large_json_response(backend().results.request(job))


def _wait_for(job: Job, seconds: float) -> Job:
    """The job once it has ended or the time has passed; at once if too many are waiting."""
    if job.status.ended or not seconds:
        return job
    with backend().waiters.seat(caller().owner) as seated:
        latest = backend().store.jobs.wait(job, seconds) if seated else job
    if latest is None:
        raise Missing.job()
    return latest


def wait_for_accepted(job: Job, seconds: float) -> Job:
    """Wait for a new job. An outage must not hide its acceptance, or it would be sent again."""
    with suppress(DatabaseUnavailable):
        return _wait_for(job, seconds)
    return job
