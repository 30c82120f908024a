"""What a button does to a job."""

from flask import Blueprint, redirect, request, url_for
from werkzeug.exceptions import NotFound
from werkzeug.wrappers import Response

from service.api.access import caller, visible_job
from service.api.backend import backend
from service.api.turns import reading_turn
from service.api.waiting import wait_for_accepted
from service.dashboard.samples import samples
from service.dashboard.views.session import local_address
from service.store import Job
from service.submission import check_body

blueprint = Blueprint("actions", __name__)
_MOMENT_SECONDS = 1.0


@blueprint.post("/jobs/<job_id>/cancel")
def cancel(job_id: str) -> Response:
    backend().store.jobs.cancel(visible_job(job_id))
    return redirect(local_address(request.args.get("next")), 303)


@blueprint.post("/jobs/<job_id>/delete")
def delete(job_id: str) -> Response:
    backend().store.jobs.delete(visible_job(job_id))
    return redirect(local_address(request.args.get("next")), 303)


@blueprint.post("/jobs/<job_id>/retry")
def retry(job_id: str) -> Response:
    submissions, old = backend().submissions, visible_job(job_id)
    with reading_turn():
        job, _ = submissions.submit(caller(), submissions.again(old))
    return redirect(page_of_accepted(job), 303)


@blueprint.post("/examples/<name>")
def run_example(name: str) -> Response:
    sample = samples().get(name)
    if sample is None:
        raise NotFound
    new = check_body(sample.kind, sample.body, backend().settings.limits)
    job, _ = backend().submissions.submit(caller(), new)
    return redirect(page_of_accepted(job), 303)


def page_of_accepted(job: Job) -> str:
    """Most jobs end within a moment, and their page can then open with the result."""
    wait_for_accepted(job, _MOMENT_SECONDS)
    return url_for("dashboard.jobs.show", job_id=job.id)
