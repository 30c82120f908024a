"""The page of protocols: running one on a file, saving a job as one, and deleting one."""

from contextlib import nullcontext
from dataclasses import replace

from flask import Blueprint, make_response, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from fitq.service.api.access import caller, visible_job
from fitq.service.api.backend import backend
from fitq.service.api.body import received
from fitq.service.api.turns import parsing_turn, reading_turn
from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.views.actions import own, page_of_accepted, posted, submit_once
from fitq.service.schemas.protocols import read_reference
from fitq.service.schemas.refusal import Invalid
from fitq.service.store import JobKind, NewJob
from fitq.service.submission import check_file
from fitq.tables.formats.workbook import is_workbook

blueprint = Blueprint("protocols", __name__)
_LONGEST_NAME = 200


@blueprint.get("/protocols")
def show() -> str:
    return _page(request.args.get("protocol", ""))


@blueprint.post("/protocols")
def run() -> Response:
    faults, job = Faults(), None
    with received(backend().settings.max_body_bytes) as body:
        entries = own(Entries.parse(body))
        with (
            faults.noting(),
            parsing_turn() if is_workbook(entries.upload or b"") else nullcontext(),
        ):
            job, _ = submit_once(entries, _job_of(entries))
    if job is None:
        page = _page(entries.text("protocol"), faults=faults.errors, file=entries.file_name)
        return make_response(page, 422)
    return redirect(page_of_accepted(job), 303)


def _job_of(entries: Entries) -> NewJob:
    if entries.content is None:
        raise Invalid.of("file", "Choose a file.")
    protocols, reference = backend().protocols, entries.text("protocol")
    kind = JobKind.BATCH if entries.text("batch") else JobKind.FIT
    found = protocols.get(caller(), *read_reference(reference))
    kind = kind if found.kind is JobKind.FIT else found.kind
    name = " ".join(filter(None, (found.request.get("name"), entries.file_name)))[:_LONGEST_NAME]
    given = {"protocol": f"{found.name}@{found.version}", "name": name or None}
    spec, protocol = protocols.applied(caller(), kind, given, with_file=True)
    new, _ = check_file(kind, entries.content, spec, backend().settings)
    return replace(new, protocol=protocol)


@blueprint.post("/jobs/<job_id>/protocol")
def save(job_id: str) -> Response:
    entries, job, protocols = posted(), visible_job(job_id), backend().protocols
    with reading_turn():
        body = protocols.of_job(job)
    shared = bool(entries.text("shared")) or None
    saved, _ = protocols.save(caller(), entries.text("protocol"), body, shared)
    return redirect(url_for(".show", protocol=saved.name, saved=1), 303)


@blueprint.post("/protocols/<name>/delete")
def delete(name: str) -> Response:
    posted()
    backend().protocols.delete(caller(), name)
    return redirect(url_for(".show"), 303)


def _page(chosen: str, **parts: object) -> str:
    protocols = backend().store.protocols.list(caller())
    return render_template("protocols.html", protocols=protocols, chosen=chosen, **parts)
