"""The form for a new fit.

Its script posts the form as it stands and copies the answer into the page, so that the chosen
file stays chosen. Such posts carry `?from=script`.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from flask import Blueprint, make_response, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from fitq.service.api.access import caller, visible_job
from fitq.service.api.backend import backend
from fitq.service.api.body import received
from fitq.service.api.turns import parsing_turn, reading_turn
from fitq.service.dashboard.form import labels, model, options, roles, rows, stack
from fitq.service.dashboard.form.draft import INHERITED, Draft
from fitq.service.dashboard.form.earlier import changes_in, chosen, reopened, varied
from fitq.service.dashboard.form.entries import Entries
from fitq.service.dashboard.form.sketch import sketch_of
from fitq.service.dashboard.samples import samples
from fitq.service.dashboard.views.actions import own, page_of_accepted, posted, submit_once
from fitq.service.schemas.refusal import Missing
from fitq.service.store import Job, NewJob, StoredRequest
from fitq.solver.naming import listed
from fitq.tables.formats.workbook import is_workbook

blueprint = Blueprint("new_fit", __name__)


@blueprint.get("/new")
def show() -> str:
    """With `like`, the id of a job, the form starts as that job's request, with any changes."""
    if "like" not in request.args:
        return _page(Draft(Entries(), backend().settings, {}))
    job, changes = visible_job(request.args["like"]), changes_in(request.args)
    with reading_turn():
        draft, cautions = _like(job, changes)
        if changes:
            draft.job()
        return _page(draft, tried=bool(changes), cautions=cautions)


@blueprint.post("/jobs/<job_id>/vary")
def vary(job_id: str) -> Response:
    """Run a job again with a change. If that needs a second look, the form opens with it."""
    sent, job = posted(), visible_job(job_id)
    changes: dict[str, Any] = changes_in(sent.texts)
    with reading_turn():
        draft, cautions = _like(job, changes)
        new = None if cautions else draft.job()
    if new is None:
        return redirect(url_for(".show", like=job.id, **changes), 303)
    return redirect(page_of_accepted(submit_once(sent, _with_file_of(job, new))[0]), 303)


def _like(job: Job, changes: Mapping[str, str]) -> tuple[Draft, list[str]]:
    stored = _stored(job)
    settings = backend().settings
    entries, lost = reopened(job.as_reused_by(caller()), stored, settings)
    entries = varied(Draft(entries, settings, stored.data), changes)
    cautions = [f"This form has no place for {listed(lost)}, and will run without."] if lost else []
    return Draft(entries, settings, stored.data), cautions


@blueprint.post("/new")
def send() -> Response:
    """`step` is `model` to leave the table unread, `read` to show it too, or `run`.

    What is merely missing is a fault only once Run has been tried.
    """
    settings, scripted = backend().settings, request.args.get("from") == "script"
    with received(settings.max_body_bytes) as body:
        entries = chosen(own(Entries.parse(body)))
        step = entries.text("step") or "run"
        tried = step == "run" or bool(entries.text("tried"))
        earlier = step != "model" and not entries.content and entries.text("earlier")
        # A workbook is compressed, so a small one can take as much memory as a large body.
        bulky = earlier or is_workbook(entries.upload or b"")
        with parsing_turn() if bulky else nullcontext():
            data = _stored(visible_job(earlier)).data if earlier else {}
            draft = Draft(entries, settings, None if step == "model" else data)
            new = draft.job() if tried and step != "model" else None
            if new is None or step != "run":
                # A browser logs a failed fetch as an error, which a slip in a form is not.
                status = 422 if draft.errors and not scripted else 200
                with reading_turn():
                    return make_response(_page(draft, tried, scripted), status)
        job, _ = submit_once(entries, _with_file_of(visible_job(earlier), new) if earlier else new)
    address = page_of_accepted(job)
    return (
        Response(status=201, headers={"Location": address}) if scripted else redirect(address, 303)
    )


def _with_file_of(earlier: Job, new: NewJob) -> NewJob:
    """Keep with an earlier job's data how their file was read, which a protocol will need."""
    return replace(new, reading=backend().store.contents.reading(earlier))


def _stored(job: Job) -> StoredRequest:
    stored = backend().store.contents.request(job)
    if stored is None:
        raise Missing.job()
    return stored


def _page(
    draft: Draft, tried: bool = False, scripted: bool = False, cautions: Sequence[str] = ()
) -> str:
    settings = backend().settings
    return render_template(
        "new/page.html",
        draft=draft,
        tried=tried,
        scripted=scripted,
        cautions=cautions,
        sketch=sketch_of(draft, settings.limits),
        families=model.families(),
        equations=model.EQUATIONS,
        roles=roles,
        folds=options.FOLDS | {"stack": stack.CONTROLS},
        row_controls=rows.CONTROLS,
        parameter_keys=labels.PARAMETER_KEYS,
        carried_lines=model.carried_text(draft.models.lines),
        settings=settings,
        samples=samples(),
        inherited=INHERITED,
    )
