"""What a button does to a job.

The list of jobs posts with `from=script`, and gets a sentence on the outcome in place of a page.
"""

from hashlib import sha256

import orjson
from flask import Blueprint, redirect, render_template, request, url_for
from werkzeug.exceptions import Forbidden, NotFound
from werkzeug.wrappers import Response

from fitq.service.api.access import caller, visible_job
from fitq.service.api.backend import backend
from fitq.service.api.body import received
from fitq.service.api.routes.jobs import wait_for_accepted
from fitq.service.api.turns import reading_turn
from fitq.service.dashboard.form.entries import Entries
from fitq.service.dashboard.samples import samples
from fitq.service.dashboard.views.session import local_address
from fitq.service.schemas.refusal import Missing
from fitq.service.store import Job, NewJob, Status
from fitq.service.submission import check_body

blueprint = Blueprint("actions", __name__)
_MOMENT_SECONDS = 1.0
_LONGEST_FORM = 1 << 20


@blueprint.post("/jobs/<job_id>/cancel")
def cancel(job_id: str) -> Response | str:
    entries = posted()
    job = backend().store.jobs.cancel(visible_job(job_id))
    if job is None:
        raise Missing.job()
    return _outcome(entries, "cancel", job) or _onward()


@blueprint.post("/jobs/<job_id>/delete")
def delete(job_id: str) -> Response | str:
    entries, job = posted(), visible_job(job_id)
    backend().store.jobs.delete(job)
    return _outcome(entries, "delete", job) or _onward()


@blueprint.post("/jobs/<job_id>/retry")
def retry(job_id: str) -> Response | str:
    entries, old = posted(), visible_job(job_id)
    with reading_turn():
        job, is_new = submit_once(entries, backend().submissions.again(old.as_reused_by(caller())))
    return _outcome(entries, "retry" if is_new else "repeat", job) or redirect(
        page_of_accepted(job), 303
    )


@blueprint.post("/webhooks/secret")
def change_secret() -> Response:
    posted()
    backend().store.webhooks.change_secret(caller())
    return redirect(url_for("dashboard.overview.show_webhooks", changed=1), 303)


@blueprint.post("/examples/<name>")
def run_example(name: str) -> Response:
    sample = samples().get(name)
    if sample is None:
        raise NotFound
    new = check_body(sample.kind, sample.body, backend().settings.limits)
    return redirect(page_of_accepted(submit_once(posted(), new)[0]), 303)


def posted() -> Entries:
    """Read the entries of a form that has no file."""
    with received(_LONGEST_FORM) as body:
        return own(Entries.parse(body))


def own(entries: Entries) -> Entries:
    """Refuse a form that was filled in under another key than the one that is signed in now."""
    if entries.text("owner") not in ("", caller().owner):
        raise Forbidden("This form was filled in under another key. Open a new one.")
    return entries


def submit_once(entries: Entries, new: NewJob) -> tuple[Job, bool]:
    """Submit a job, and say whether it is new.

    A form that is sent twice has the same token and request, and so gets the same job, unless that
    has been cancelled since.
    """
    submissions = backend().submissions
    if not entries.text("once"):
        return submissions.submit(caller(), new)
    reading = {name: text for name, text in entries.texts.items() if name.startswith("file.")}
    sent = [entries.text("once"), entries.text("earlier"), reading]
    asked = [request.path, sent, new.kind, new.spec, new.name, new.tags, new.webhook]
    digest = sha256(orjson.dumps(asked) + (entries.content or b""))
    while True:
        job, is_new = submissions.submit(caller(), new, f"dashboard-{digest.hexdigest()}")
        if job.status is not Status.CANCELLED:
            return job, is_new
        digest.update(job.id.encode())


def page_of_accepted(job: Job) -> str:
    """Give a new job's address after a moment's wait, in which most jobs end."""
    wait_for_accepted(job, _MOMENT_SECONDS)
    return url_for("dashboard.jobs.show", job_id=job.id)


def _outcome(entries: Entries, verb: str, job: Job) -> str | None:
    if entries.text("from") != "script":
        return None
    return render_template("overview/outcome.html", verb=verb, job=job)


def _onward() -> Response:
    return redirect(local_address(request.args.get("next")), 303)
