"""What the pages fetch to draw their charts, so that a large job's page still opens at once."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flask import Blueprint, Response, request

from fitq.plotting.chart import charts_of
from fitq.plotting.shapes import Axis, Chart, Showing, View
from fitq.service.api.access import visible_job
from fitq.service.api.backend import backend
from fitq.service.api.routing import json_response
from fitq.service.api.turns import reading_turn
from fitq.service.dashboard.batch import MOST_TILES, small_plot_of
from fitq.service.dashboard.convergence import replay_of, steps_of
from fitq.solver.jobs import SolvedComparison, SolvedFit

blueprint = Blueprint("charts", __name__, url_prefix="/jobs/<job_id>/charts")
_MOST_STEPS = 1200

_MOST_MODELS = 6
_MOST_POINTS = 1000
_BARE = Showing(components=False, bands=False)


def _member() -> int | None:
    return request.args.get("member", type=int)


@blueprint.get("/fit")
def fit(job_id: str) -> Response:
    """`means` and `terms` are `true` or `false`, and without `terms` they show where they help."""
    job, query = visible_job(job_id), request.args
    terms = query["terms"] == "true" if "terms" in query else None
    showing = Showing(means=query.get("means") == "true", components=terms)
    with reading_turn():
        fit = backend().results.fit(job, _member())
        charts = charts_of(fit, showing=showing)
        has_terms = charts[0].view is View.CURVE and _has_terms(fit)
        return json_response({"charts": charts, "has_terms": has_terms})


def _has_terms(fit: SolvedFit) -> bool:
    group, response = next(iter(fit.groups), None), fit.responses[0]
    if fit.plan.subjects or len(fit.variables) > 1:
        return False
    return not fit.states and len(fit.components(group=group, response=response)["components"]) > 1


@blueprint.get("/sheet")
def sheet(job_id: str) -> Response:
    """The small plots of `members`, parted by spaces. One that could not be fitted has none."""
    job = visible_job(job_id)
    asked = map(int, re.findall(r"[0-9]{1,9}", request.args.get("members", ""))[:MOST_TILES])
    with reading_turn():
        batch = backend().results.batch(job)
        fits = ((member, batch.member(member)) for member in sorted(asked) if member < job.size)
        return json_response(
            {str(at): small_plot_of(fit) for at, fit in fits if isinstance(fit, SolvedFit)}
        )


@blueprint.get("/steps")
def steps(job_id: str) -> Response:
    history = backend().results.history(visible_job(job_id), _member())
    return json_response(steps_of(history, _MOST_STEPS))


@blueprint.get("/replay")
def replay(job_id: str) -> Response:
    job, results = visible_job(job_id), backend().results
    with reading_turn():
        fit = results.fit(job, _member())
        return json_response(replay_of(fit, results.history(job, _member())))


@blueprint.get("/overlay")
def overlay(job_id: str) -> Response:
    job = visible_job(job_id)
    with reading_turn():
        return json_response(overlay_of(backend().results.comparison(job)))


@dataclass(frozen=True)
class Contender:
    rank: int
    model: str
    chart: Chart


def overlaid(ranking: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [rank for rank in ranking if rank["error"] is None][:_MOST_MODELS]


def overlay_of(comparison: SolvedComparison) -> list[list[Contender]]:
    """The models that can share each pair of axes, best first. Each has its own variable."""
    sharing: dict[tuple[View, Axis, str | None], list[Contender]] = {}
    for place, rank in enumerate(overlaid(comparison.result["ranking"])):
        fit = comparison.member(rank["member"])
        for chart in charts_of(fit, _MOST_POINTS, _BARE) if isinstance(fit, SolvedFit) else ():
            axes = (chart.view, chart.x, chart.response)
            sharing.setdefault(axes, []).append(Contender(place, rank["model"], chart))
    return list(sharing.values())
