"""The form for a new fit.

Its script posts the form as it stands and copies parts of the answer into the page, so that the
chosen file stays chosen. Such posts carry `?from=script`.
"""

from collections.abc import Sequence
from contextlib import nullcontext

from flask import Blueprint, make_response, redirect, render_template, request
from werkzeug.wrappers import Response

from fitq.tables import DATE_ORDERS, DECIMALS, DELIMITERS
from fitq.tables.workbook import is_workbook
from service.api.access import caller, visible_job
from service.api.backend import backend
from service.api.body import received
from service.api.turns import parsing_turn, reading_turn
from service.dashboard.form import model, roles, spec
from service.dashboard.form.draft import Draft
from service.dashboard.form.earlier import entries_like
from service.dashboard.form.entries import Entries
from service.dashboard.samples import samples
from service.dashboard.views.actions import page_of_accepted
from service.schemas.refusal import Missing
from service.store import Job, StoredRequest
from solver.options import CHOICES, Options

blueprint = Blueprint("new_fit", __name__)


@blueprint.get("/new")
def show() -> str:
    """With `like`, the id of a job, the form starts as that job's request."""
    if "like" not in request.args:
        return _page(Draft(Entries(), backend().settings))
    job = visible_job(request.args["like"])
    with reading_turn():
        stored = _stored(job)
        entries, left_out = entries_like(job, stored)
        draft = Draft(entries, backend().settings)
        draft.read_table(stored.data)
        draft.read_model(required=False)
        return _page(draft, left_out)


@blueprint.post("/new")
def send() -> Response:
    """`step` is `model` to list its parameters, `read` to show the table too, or `run`."""
    settings, scripted = backend().settings, request.args.get("from") == "script"
    with received(settings.max_body_bytes) as body:
        draft = Draft(Entries.parse(body), settings)
        step = draft.entries.text("step") or "run"
        earlier = step != "model" and not draft.entries.content and draft.entries.text("earlier")
        # A workbook is compressed, so a small one can take as much memory as a large body.
        bulky = earlier or is_workbook(draft.entries.upload or b"")
        with parsing_turn() if bulky else nullcontext():
            if step != "model":
                draft.read_table(_stored(visible_job(earlier)).data if earlier else {})
            draft.read_model(required=step == "run")
            new = draft.job() if step == "run" else None
        if new is None:
            # A browser logs a failed fetch as an error, which a slip in a form is not.
            return make_response(_page(draft), 422 if draft.errors and not scripted else 200)
        job, _ = backend().submissions.submit(caller(), new)
    address = page_of_accepted(job)
    return (
        Response(status=201, headers={"Location": address}) if scripted else redirect(address, 303)
    )


def _stored(job: Job) -> StoredRequest:
    stored = backend().store.contents.request(job)
    if stored is None:
        raise Missing.job()
    return stored


def _page(draft: Draft, left_out: Sequence[str] = ()) -> str:
    settings = backend().settings
    return render_template(
        "new/page.html",
        draft=draft,
        left_out=left_out,
        families=model.families(),
        equations=model.EQUATIONS,
        role_labels=roles.LABELS,
        all_others=roles.ALL_OTHERS,
        readings={"delimiter": DELIMITERS, "decimal": DECIMALS, "date_order": DATE_ORDERS},
        options={name: (label, CHOICES[name]) for name, label in spec.CHOICES.items()},
        reading_controls=spec.READING_CONTROLS,
        option_controls=spec.OPTION_CONTROLS,
        defaults=Options(),
        default_seconds=settings.limits.default_time_limit,
        most_bytes=settings.max_body_bytes,
        samples=samples(),
    )
