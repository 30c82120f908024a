"""What the pages fetch to draw their charts, so that a large job's page still opens at once."""

from flask import Blueprint, Response, request

from fitq.plotting.chart import chart_of
from service.api.access import visible_job
from service.api.backend import backend
from service.api.routing import json_response
from service.api.turns import reading_turn
from service.dashboard.pictures.overlay import overlay_of
from service.dashboard.pictures.replay import replay_of
from service.dashboard.pictures.steps import steps_of
from service.results.members import require_result
from service.schemas.refusal import Missing
from service.store import Kind

blueprint = Blueprint("charts", __name__, url_prefix="/jobs/<job_id>/charts")
_MOST_STEPS = 1200


def _member() -> int | None:
    return request.args.get("member", type=int)


@blueprint.get("/fit")
def fit(job_id: str) -> Response:
    job = visible_job(job_id)
    with reading_turn():
        return json_response(chart_of(backend().results.fitted(job, _member())))


@blueprint.get("/steps")
def steps(job_id: str) -> Response:
    history = backend().results.history(visible_job(job_id), _member())
    return json_response(steps_of(history, _MOST_STEPS))


@blueprint.get("/replay")
def replay(job_id: str) -> Response:
    job, results = visible_job(job_id), backend().results
    with reading_turn():
        fitted = results.fitted(job, _member())
        return json_response(replay_of(fitted, results.history(job, _member())))


@blueprint.get("/overlay")
def overlay(job_id: str) -> Response:
    job, results = visible_job(job_id), backend().results
    if job.kind is not Kind.COMPARISON:
        raise Missing(f"Only a comparison has models to overlay, and this job is a {job.kind}.")
    ranking = require_result(job)["ranking"]
    with reading_turn():
        return json_response(overlay_of(ranking, lambda member: results.fitted(job, member)))
