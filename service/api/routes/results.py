"""Routes that read more from a job than its result."""

from typing import Any

from flask import Response

from fitq.reports.sheets import residual_columns
from fitq.service.api import examples
from fitq.service.api.backend import backend
from fitq.service.api.routing import Answer, Content, Section, json_response, large_json_response
from fitq.service.api.turns import reading_turn
from fitq.service.results import page_of
from fitq.service.schemas.queries import ComponentsQuery, IterationsQuery, ResponseQuery
from fitq.service.schemas.readings import (
    BatchTableSchema,
    ComponentsSchema,
    InversionSchema,
    InvertRequestSchema,
    IterationPageSchema,
    PredictionSchema,
    PredictRequestSchema,
    ResidualsSchema,
)
from fitq.service.schemas.results import FitResultSchema
from fitq.service.store import Job
from fitq.solver.arrays import Floats

routes = Section("Results")


def of_result(description: str, content: Content) -> dict[str, Any]:
    return {"answers": {200: Answer(description, content)}, "errors": (409,)}


@routes.route(
    "GET",
    "/v1/jobs/<job>/iterations",
    query=IterationsQuery(),
    answers={200: Answer("A page of steps.", Content(IterationPageSchema(), examples.iterations))},
)
def list_iterations(job: Job, limit: int, cursor: int = 0, member: int | None = None) -> Response:
    """Read every trial step of a fit.

    The history grows while the fit runs. To follow it, ask again with `cursor` one above the
    last iteration seen.
    """
    return json_response(page_of(backend().results.history(job, member), cursor, limit))


@routes.route(
    "GET",
    "/v1/jobs/<job>/residuals",
    query=ResponseQuery(),
    **of_result("The residuals, by column.", Content(ResidualsSchema(), examples.residuals)),
)
def get_residuals(job: Job, member: int | None = None, response: str | None = None) -> Response:
    """Read the fitted value and the residual of every row, with its x and its group."""
    with reading_turn():
        fitted = backend().results.fit(job, member)
        return large_json_response(residual_columns(fitted, response))


@routes.route(
    "GET",
    "/v1/jobs/<job>/components",
    query=ComponentsQuery(),
    **of_result("The components on one grid.", Content(ComponentsSchema(), examples.components)),
)
def get_components(job: Job, member: int | None = None, **which: str) -> Response:
    """Read the terms of a sum, or the states of a system, on a fine grid."""
    with reading_turn():
        return json_response(backend().results.fit(job, member).components(**which, bands=True))


@routes.route(
    "POST",
    "/v1/jobs/<job>/predict",
    query=ResponseQuery(),
    body=Content(PredictRequestSchema(), examples.PREDICT),
    **of_result("The values and their bands.", Content(PredictionSchema(), examples.prediction)),
)
def predict(
    job: Job, data: dict[str, Any], member: int | None = None, response: str | None = None
) -> Response:
    """Evaluate the fitted model at new points.

    Name the variables as the fit's data did. A global fit also needs its group column. Of
    several responses, the first is meant unless `response` names another.
    """
    with reading_turn():
        fitted = backend().results.fit(job, member)
        return large_json_response(fitted.predict(data, response=response))


@routes.route(
    "POST",
    "/v1/jobs/<job>/invert",
    query=ResponseQuery(),
    body=Content(InvertRequestSchema(), examples.INVERT),
    **of_result("The x of each response.", Content(InversionSchema(), examples.inversion)),
)
def invert(
    job: Job, y: Floats, group: Any = None, member: int | None = None, response: str | None = None
) -> Response:
    """Read a standard curve backwards, from responses to x.

    Where the curve gives no single answer, x is null and the note says why.
    """
    with reading_turn():
        fitted = backend().results.fit(job, member)
        return json_response(fitted.invert(y, group, response=response))


@routes.route(
    "GET",
    "/v1/jobs/<job>/table",
    **of_result("The table, by column.", Content(BatchTableSchema(), examples.table)),
)
def get_table(job: Job) -> Response:
    """Read the parameters of every curve of a batch."""
    with reading_turn():
        return large_json_response(backend().results.table(job))


@routes.route(
    "GET",
    "/v1/jobs/<job>/members/<int:member>",
    **of_result("The member's result.", Content(FitResultSchema(), examples.fit_result)),
)
def get_member(job: Job, member: int) -> Response:
    """Read the full result of one curve of a batch, or one model of a comparison."""
    with reading_turn():
        return json_response(backend().results.result(job, member))
