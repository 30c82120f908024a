"""The page of a job, and of one curve or model within it."""

from typing import Any

from flask import Blueprint, render_template, request

from service.api.access import caller, visible_job
from service.api.backend import backend
from service.api.turns import reading_turn
from service.dashboard.curves import VERDICTS, Selection, page_of_curves
from service.dashboard.pictures.histograms import histograms_of
from service.dashboard.pictures.overlay import overlaid
from service.dashboard.repeat import curl_command
from service.dashboard.report import report_of
from service.results.members import require_result
from service.schemas.refusal import Missing, NoResult
from service.store import ANYONE, Job, Kind

blueprint = Blueprint("jobs", __name__)
_MOST_QUOTED_ROWS = 200


@blueprint.get("/jobs/<job_id>")
def show(job_id: str) -> str:
    job = visible_job(job_id)
    if job.result is None:
        has_steps = (
            job.kind is Kind.FIT and job.status.ended and len(backend().results.history(job))
        )
        return _page(
            "unfinished", job, has_steps=has_steps, workers=backend().store.figures.workers()
        )
    if job.kind is Kind.BATCH:
        return _batch(job)
    if job.kind is Kind.COMPARISON:
        return _page("comparison", job, overlaid=overlaid(job.result["ranking"]))
    return _page("fit", job, result=job.result, report=report_of(job.result))


@blueprint.get("/jobs/<job_id>/members/<int:member>")
def show_member(job_id: str, member: int) -> str:
    job, results = visible_job(job_id), backend().results
    with reading_turn():
        try:
            result, drawn = results.fitted(job, member).result, True
        except NoResult:  # A curve with too few rows has a result that says so, and no model.
            result, drawn = results.result(job, member), False
        order, label = _place(job, member)
    at = order.index(member)
    return _page(
        "fit",
        job,
        result=result,
        report=report_of(result),
        member=member,
        label=label,
        undrawn=not drawn,
        position=at + 1,
        count=len(order),
        previous=order[at - 1] if at else None,
        following=order[at + 1] if at + 1 < len(order) else None,
    )


def _place(job: Job, member: int) -> tuple[list[int], str]:
    """The members that have pages, in order, and what this one is called."""
    if job.kind is Kind.BATCH:
        return list(range(job.size)), f"Curve {backend().results.table(job)['labels'][member]}"
    ranking = require_result(job)["ranking"]
    paged = [rank for rank in ranking if rank["rss"] is not None or rank["member"] == member]
    models = {rank["member"]: rank["model"] for rank in paged}
    return list(models), models[member]


def _batch(job: Job) -> str:
    query = request.args
    selection = Selection(
        verdict=query.get("verdict", ""),
        search=query.get("q", "").strip(),
        sort=query.get("sort") or Selection.sort,
        page=query.get("page", 1, type=int),
    )
    with reading_turn():
        table = backend().results.table(job)
    return _page(
        "batch",
        job,
        selection=selection,
        verdicts=VERDICTS,
        curves=page_of_curves(table, selection),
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
    return render_template(f"jobs/{template}.html", job=job, spec=spec, curl=curl, **parts)


def _short_request(job: Job) -> dict[str, Any] | None:
    """The request with its data, unless it may be too large to be worth loading."""
    if job.kind is not Kind.FIT or not job.result:
        return None
    if job.result["statistics"]["n"] > _MOST_QUOTED_ROWS:
        return None
    with reading_turn():
        return backend().results.request(job)
