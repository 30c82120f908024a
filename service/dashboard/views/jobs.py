"""The page of a job, and of one curve or model within it."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from flask import Blueprint, render_template, request

from fitq.json_text import encode_json
from fitq.reports.contents import Extent, contents_of, result_contents
from fitq.service.api.access import caller, visible_job
from fitq.service.api.backend import backend
from fitq.service.api.turns import reading_turn
from fitq.service.dashboard.batch import (
    VERDICTS,
    CurveFilter,
    histograms_of,
    page_of_curves,
    place_in_batch,
    place_in_ranking,
    sheet_of,
)
from fitq.service.dashboard.fit import axes_of, details_of, readings_of
from fitq.service.dashboard.views.charts import overlaid
from fitq.service.results import require_result
from fitq.service.schemas.refusal import Missing, NoResult
from fitq.service.store import ANYONE, Job, JobKind
from fitq.solver.errors import InputError
from fitq.solver.jobs import SolvedFit

blueprint = Blueprint("jobs", __name__)
_EXTENT = Extent(full=True, rows=0, warned=0, models=1)
"""A page has tables of its own for the curves and the models, with their warnings."""
_MOST_QUOTED_ROWS = 200

_ROUTES = {JobKind.FIT: "fits", JobKind.BATCH: "batches", JobKind.COMPARISON: "comparisons"}
_LONGEST_BODY = 3000


@blueprint.get("/jobs/<job_id>")
def show(job_id: str) -> str:
    job = visible_job(job_id)
    if job.result is None:
        has_steps = (
            job.kind is JobKind.FIT and job.status.ended and len(backend().results.history(job))
        )
        return _page(
            "unfinished", job, has_steps=has_steps, workers=backend().store.figures.workers()
        )
    if job.kind is JobKind.BATCH:
        return _batch(job)
    if job.kind is JobKind.COMPARISON:
        return _comparison(job)
    with reading_turn():
        parts = _parts_of(backend().results.fit(job))
    return _page("fit", job, **parts)


@blueprint.get("/jobs/<job_id>/members/<int:member>")
def show_member(job_id: str, member: int) -> str:
    job, results = visible_job(job_id), backend().results
    with reading_turn():
        try:
            parts = _parts_of(results.fit(job, member))
        except NoResult:  # A curve with too few rows has a result that says so, and no model.
            parts = _parts_of_result(results.result(job, member)) | {"undrawn": True}
        if job.kind is JobKind.BATCH:
            place = place_in_batch(results.table(job), member, _selection(sort=""))
        else:
            place = place_in_ranking(require_result(job)["ranking"], member)
    return _page("fit", job, member=member, place=place, **parts)


def _parts_of_result(result: Mapping[str, Any]) -> dict[str, Any]:
    return {"result": result, "contents": result_contents(result), "details": details_of(result)}


def _parts_of(fit: SolvedFit) -> dict[str, Any]:
    """Give the parts of a fit's page, with the values of `at` in the query read off the curve."""
    parts = _parts_of_result(fit.result) | {"contents": contents_of(fit, _EXTENT)}
    parts["response_names"] = fit.responses
    if fit.kind != "curve" or len(fit.variables) != 1:
        return parts
    parts["axes"] = axes_of(fit)
    parts["has_one_curve"] = not any(map(fit.unlike_inputs, range(len(fit.groups) or 1)))
    try:
        if text := request.args.get("at"):
            parts["readings"] = readings_of(fit, text, request.args.get("find") != "y")
    except InputError as error:
        parts["unreadable"] = error.message
    return parts


def _rows(result: Mapping[str, Any]) -> int:
    return int(result["statistics"]["n"] + (result.get("left_out") or 0))


def _comparison(job: Job) -> str:
    with reading_turn():
        solved = backend().results.comparison(job)
        # Why a model was not ranked is told at the top if that leaves little to compare.
        contents = contents_of(solved, replace(_EXTENT, warned=2 * (solved.plan.count <= 3)))
    return _page("comparison", job, contents=contents, overlaid=overlaid(solved.result["ranking"]))


def _selection(sort: str) -> CurveFilter:
    """Read the filter and order of a batch's table from the query, with `sort` as the default."""
    query = request.args
    return CurveFilter(
        verdict=query.get("verdict", ""),
        search=query.get("q", "").strip(),
        sort=query.get("sort") or sort,
        page=query.get("page", 1, type=int),
    )


def _batch(job: Job) -> str:
    selection = _selection(CurveFilter.sort)
    with reading_turn():
        batch = backend().results.batch(job)
        contents = contents_of(batch, _EXTENT)
    table = batch.table
    curves = page_of_curves(table, selection)
    return _page(
        "batch",
        job,
        selection=selection,
        verdicts=VERDICTS,
        curves=curves,
        sheet=sheet_of(table, curves.matching, [row.member for row in curves.rows]),
        contents=contents,
        options=batch.plan.options,
        histograms=histograms_of(table),
    )


def _page(template: str, job: Job, **parts: Any) -> str:
    spec = backend().store.contents.spec(job)
    if spec is None:
        raise Missing.job()
    root = request.url_root
    # Behind a proxy that ends TLS, the command must not send the key in the clear.
    if request.headers.get("X-Forwarded-Proto") == "https":
        root = root.replace("http://", "https://", 1)
    curl = curl_command(job, root, caller() is not ANYONE, _short_request(job))
    notes = backend().store.contents.reading(job).get("notes", ())
    return render_template(
        f"jobs/{template}.html", job=job, spec=spec, curl=curl, file_notes=notes, **parts
    )


def _short_request(job: Job) -> dict[str, Any] | None:
    """The request with its data, unless it may be too large to be worth loading."""
    if job.kind is not JobKind.FIT or not job.result:
        return None
    if _rows(job.result) > _MOST_QUOTED_ROWS:
        return None
    with reading_turn():
        return backend().results.request(job)


@dataclass(frozen=True)
class Command:
    text: str
    file: str | None
    """The name of the download that the command reads, if the request is too long to quote."""


def curl_command(job: Job, root: str, keyed: bool, body: Mapping[str, Any] | None) -> Command:
    """Write the command that submits a job's request again, even once the job is deleted."""
    text = _by_line(body) if body else ""
    file = None if 0 < len(text) <= _LONGEST_BODY else f"fitq-{job.id[:8]}-request.json"
    lines = [
        f"curl -s {shlex.quote(f'{root}v1/{_ROUTES[job.kind]}?wait=60')}",
        *(['-H "Authorization: Bearer $FITQ_API_KEY"'] if keyed else []),
        "-H 'Content-Type: application/json'",
        f"--data-binary @{file}" if file else f"-d {shlex.quote(text)}",
    ]
    return Command(" \\\n  ".join(lines), file)


def _by_line(body: Mapping[str, Any]) -> str:
    lines = [f'    "{name}": {encode_json(part).decode()}' for name, part in body.items()]
    return "{\n" + ",\n".join(lines) + "\n  }"
