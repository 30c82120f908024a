"""Signing in with an API key, and out."""

import re

from flask import Blueprint, make_response, redirect, render_template, request, url_for
from werkzeug.wrappers import Response

from fitq.service.api import access
from fitq.service.api.backend import backend
from fitq.service.api.body import received
from fitq.service.dashboard.form.entries import Entries

blueprint = Blueprint("session", __name__)
# Browsers read `//host` and `/\host` as other sites, and skip tabs and line ends in an address.
_LOCAL = re.compile(r"/(?![/\\])[!-~]*")
_LONGEST_FORM = 4096


@blueprint.get("/sign-in")
@access.public
def ask() -> Response | str:
    # A tab that was sent here goes back once another tab has signed in.
    if not backend().store.keys.required() or ("next" in request.args and access.identified()):
        return redirect(local_address(request.args.get("next")), 303)
    return render_template("sign_in.html")


@blueprint.post("/sign-in")
@access.public
def sign_in() -> Response:
    with received(_LONGEST_FORM) as body:
        key = Entries.parse(body).text("key")
    response = make_response(redirect(local_address(request.args.get("next")), 303))
    if access.sign_in(response, key):
        return response
    return make_response(render_template("sign_in.html", refused=True), 403)


@blueprint.post("/sign-out")
@access.public
def sign_out() -> Response:
    response = make_response(redirect(url_for(".ask"), 303))
    access.sign_out(response)
    return response


def local_address(wanted: str | None) -> str:
    """Where to go next, unless that is another site."""
    return wanted if wanted and _LOCAL.fullmatch(wanted) else url_for("dashboard.overview.show")
