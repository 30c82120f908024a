"""Routes that read more from a job than its result."""

from typing import Any

from flask import Response

from fitq.plotting import render
from service.api import samples
from service.api.backend import backend
from service.api.routing import Answer, Content, Section, json_response, large_json_response
from service.api.turns import reading_turn
from service.results import page_of, table_csv
from service.schemas import examples
from service.schemas.queries import IterationsQuery, MemberQuery
from service.schemas.readings import (
    BatchTableSchema,
    InversionSchema,
    IterationPageSchema,
    PredictionSchema,
    ResidualsSchema,
)
from service.schemas.requests import InvertRequestSchema, PredictRequestSchema
from service.schemas.results import FitResultSchema
from service.store import Job
from solver.arrays import Floats

routes = Section("Results")
_SVG = "image/svg+xml"
_SVG_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def _of_result(description: str, content: Content) -> dict[str, Any]:
    return {"answers": {200: Answer(description, content)}, "errors": (409,)}


@routes.route(
    "GET",
    "/v1/jobs/<job>/iterations",
    query=IterationsQuery(),
    answers={200: Answer("A page of steps.", Content(IterationPageSchema(), samples.iterations))},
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
    query=MemberQuery(),
    **_of_result("The residuals, by column.", Content(ResidualsSchema(), samples.residuals)),
)
def get_residuals(job: Job, member: int | None = None) -> Response:
    """Read the fitted value and the residual of every row."""
    with reading_turn():
        return large_json_response(backend().results.fitted(job, member).residuals())


@routes.route(
    "GET",
    "/v1/jobs/<job>/plot.svg",
    query=MemberQuery(),
    **_of_result("The plot.", Content(None, samples.PLOT, _SVG)),
)
def get_plot(job: Job, member: int | None = None) -> Response:
    """Draw the data, the curve, its band and the residuals."""
    with reading_turn():
        picture = render(backend().results.fitted(job, member), "svg", job.name)
    return Response(picture, headers={"Content-Security-Policy": _SVG_POLICY}, content_type=_SVG)


@routes.route(
    "POST",
    "/v1/jobs/<job>/predict",
    query=MemberQuery(),
    body=Content(PredictRequestSchema(), examples.PREDICT),
    **_of_result("The values and their bands.", Content(PredictionSchema(), samples.prediction)),
)
def predict(job: Job, data: dict[str, Any], member: int | None = None) -> Response:
    """Evaluate the fitted model at new points.

    Name the variables as the fit's data did. A global fit also needs its group column.
    """
    with reading_turn():
        return large_json_response(backend().results.fitted(job, member).predict(data))


@routes.route(
    "POST",
    "/v1/jobs/<job>/invert",
    query=MemberQuery(),
    body=Content(InvertRequestSchema(), examples.INVERT),
    **_of_result("The x of each response.", Content(InversionSchema(), samples.inversion)),
)
def invert(job: Job, y: Floats, group: Any = None, member: int | None = None) -> Response:
    """Read a standard curve backwards, from responses to x.

    Where the curve gives no single answer, x is null and the note says why.
    """
    with reading_turn():
        return json_response(backend().results.fitted(job, member).invert(y, group))


@routes.route(
    "GET",
    "/v1/jobs/<job>/table",
    **_of_result("The table, by column.", Content(BatchTableSchema(), samples.table)),
)
def get_table(job: Job) -> Response:
    """Read the parameters of every curve of a batch."""
    with reading_turn():
        return large_json_response(backend().results.table(job))


@routes.route(
    "GET",
    "/v1/jobs/<job>/table.csv",
    **_of_result("The table, one line a curve.", Content(None, samples.table_text, "text/csv")),
)
def get_table_csv(job: Job) -> Response:
    """Download the table of a batch for a spreadsheet.

    A label that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    with reading_turn():
        table = backend().results.table(job)
    headers = {"Content-Disposition": f'attachment; filename="fitq-{job.id}.csv"'}
    return Response(table_csv(table), headers=headers, mimetype="text/csv")


@routes.route(
    "GET",
    "/v1/jobs/<job>/members/<int:member>",
    **_of_result("The member's result.", Content(FitResultSchema(), samples.fit_result)),
)
def get_member(job: Job, member: int) -> Response:
    """Read the full result of one curve of a batch, or one model of a comparison."""
    with reading_turn():
        return json_response(backend().results.result(job, member))
