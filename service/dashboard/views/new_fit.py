"""The form for a new fit.

Its script posts the form as it stands and copies parts of the answer into the page, so that the
chosen file stays chosen. Such posts carry `?from=script`.
"""

from contextlib import nullcontext

from flask import Blueprint, make_response, redirect, render_template, request
from werkzeug.wrappers import Response

from service.api.access import caller
from service.api.backend import backend
from service.api.body import received
from service.api.turns import parsing_turn
from service.dashboard.form import model, roles, spec
from service.dashboard.form.draft import Draft
from service.dashboard.form.entries import Entries
from service.dashboard.samples import samples
from service.dashboard.views.actions import page_of_accepted
from service.tables import DATE_ORDERS, DECIMALS, DELIMITERS
from service.tables.workbook import is_workbook
from solver.options import CHOICES, Options

blueprint = Blueprint("new_fit", __name__)


@blueprint.get("/new")
def show() -> str:
    return _page(Draft(Entries(), backend().settings))


@blueprint.post("/new")
def send() -> Response:
    """`step` is `model` to list its parameters, `read` to show the table too, or `run`."""
    settings, scripted = backend().settings, request.args.get("from") == "script"
    with received(settings.max_body_bytes) as body:
        draft = Draft(Entries.parse(body), settings)
        step = draft.entries.text("step") or "run"
        # A workbook is compressed, so a small one can take as much memory as a large body.
        with parsing_turn() if is_workbook(draft.entries.upload or b"") else nullcontext():
            if step != "model":
                draft.read_table()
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


def _page(draft: Draft) -> str:
    settings = backend().settings
    return render_template(
        "new/page.html",
        draft=draft,
        families=model.families(),
        equations=model.EQUATIONS,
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
