"""Routes that read more from a job than its result."""

from collections.abc import Iterable
from typing import Any

from flask import Response

from fitq.plotting.chart import Showing
from fitq.reports import sheets
from fitq.reports.csv import csv_pieces
from fitq.reports.sheets import residual_columns
from fitq.reports.solved import Solved
from service.api import samples
from service.api.backend import backend
from service.api.routing import Answer, Content, Section, json_response, large_json_response
from service.api.turns import reading_turn
from service.results import page_of, table_csv
from service.results.members import require_kind, require_result
from service.schemas import examples
from service.schemas.queries import IterationsQuery, MemberQuery
from service.schemas.readings import (
    BatchTableSchema,
    ComponentsSchema,
    InversionSchema,
    IterationPageSchema,
    PredictionSchema,
    ResidualsSchema,
)
from service.schemas.requests import InvertRequestSchema, PredictRequestSchema
from service.schemas.result_queries import ComponentsQuery, PlotQuery, ReportQuery, ResponseQuery
from service.schemas.results import FitResultSchema
from service.store import Job, Kind
from solver.arrays import Floats

routes = Section("Results")


def of_result(description: str, content: Content) -> dict[str, Any]:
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
    query=ResponseQuery(),
    **of_result("The residuals, by column.", Content(ResidualsSchema(), samples.residuals)),
)
def get_residuals(job: Job, member: int | None = None, response: str | None = None) -> Response:
    """Read the fitted value and the residual of every row, with its x and its group."""
    with reading_turn():
        fitted = backend().results.fitted(job, member)
        return large_json_response(residual_columns(fitted, response))


@routes.route(
    "GET",
    "/v1/jobs/<job>/components",
    query=ComponentsQuery(),
    **of_result("The components on one grid.", Content(ComponentsSchema(), samples.components)),
)
def get_components(job: Job, member: int | None = None, **which: str) -> Response:
    """Read the terms of a sum, or the states of a system, on a fine grid."""
    with reading_turn():
        return json_response(backend().results.fitted(job, member).components(**which))


@routes.route(
    "POST",
    "/v1/jobs/<job>/predict",
    query=ResponseQuery(),
    body=Content(PredictRequestSchema(), examples.PREDICT),
    **of_result("The values and their bands.", Content(PredictionSchema(), samples.prediction)),
)
def predict(
    job: Job, data: dict[str, Any], member: int | None = None, response: str | None = None
) -> Response:
    """Evaluate the fitted model at new points.

    Name the variables as the fit's data did. A global fit also needs its group column. Of
    several responses, the first is meant unless `response` names another.
    """
    with reading_turn():
        fitted = backend().results.fitted(job, member)
        return large_json_response(fitted.predict(data, response=response))


@routes.route(
    "POST",
    "/v1/jobs/<job>/invert",
    query=ResponseQuery(),
    body=Content(InvertRequestSchema(), examples.INVERT),
    **of_result("The x of each response.", Content(InversionSchema(), samples.inversion)),
)
def invert(
    job: Job, y: Floats, group: Any = None, member: int | None = None, response: str | None = None
) -> Response:
    """Read a standard curve backwards, from responses to x.

    Where the curve gives no single answer, x is null and the note says why.
    """
    with reading_turn():
        fitted = backend().results.fitted(job, member)
        return json_response(fitted.invert(y, group, response=response))


@routes.route(
    "GET",
    "/v1/jobs/<job>/table",
    **of_result("The table, by column.", Content(BatchTableSchema(), samples.table)),
)
def get_table(job: Job) -> Response:
    """Read the parameters of every curve of a batch."""
    with reading_turn():
        return large_json_response(backend().results.table(job))


@routes.route(
    "GET",
    "/v1/jobs/<job>/members/<int:member>",
    **of_result("The member's result.", Content(FitResultSchema(), samples.fit_result)),
)
def get_member(job: Job, member: int) -> Response:
    """Read the full result of one curve of a batch, or one model of a comparison."""
    with reading_turn():
        return json_response(backend().results.result(job, member))


_CSV = "text/csv"
_PDF = "application/pdf"
_SVG = "image/svg+xml"
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_SVG_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def _file(
    content: Iterable[bytes] | bytes, kind: str, job: Job, ending: str, member: int | None = None
) -> Response:
    name = f"fitq-{job.id}{'' if member is None else f'-{member}'}{ending}"
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, headers=headers, mimetype=kind)


def _subject(job: Job, member: int | None) -> Solved:
    results = backend().results
    return results.solved(job) if member is None else results.fit(job, member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/plot.svg",
    query=PlotQuery(),
    **of_result("The plot.", Content(None, samples.PLOT, _SVG)),
)
def get_plot(job: Job, member: int | None = None, **showing: Any) -> Response:
    """Draw the data, the curve, its bands and the residuals of each response."""
    # Matplotlib takes half a second and 30 MB to load, and many servers never draw.
    from fitq.reports.pictures import fit_picture

    with reading_turn():
        picture = fit_picture(backend().results.fit(job, member), Showing(**showing)).saved("svg")
    return Response(picture, headers={"Content-Security-Policy": _SVG_POLICY}, content_type=_SVG)


@routes.route(
    "GET",
    "/v1/jobs/<job>/report.pdf",
    query=ReportQuery(),
    **of_result("The report.", Content(None, samples.PDF, _PDF)),
)
def get_report_pdf(job: Job, member: int | None = None, **showing: Any) -> Response:
    """Download a report: figures, estimates, warnings and how the job was fitted.

    It is on the whole job, unless `member` is given. Of a large batch it shows the first curves,
    and says so.
    """
    from fitq.reports.pdf import pdf_report

    with reading_turn():
        report = pdf_report([_subject(job, member)], Showing(**showing))
    return _file(report, _PDF, job, ".pdf", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/report.xlsx",
    query=ReportQuery(),
    **of_result("The workbook.", Content(None, samples.WORKBOOK, _XLSX)),
)
def get_report_xlsx(job: Job, member: int | None = None, **showing: Any) -> Response:
    """Download the report as a workbook, with its numbers in full precision."""
    from fitq.reports.workbook import workbook_report

    with reading_turn():
        report = workbook_report([_subject(job, member)], Showing(**showing))
    return _file(report, _XLSX, job, ".xlsx", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/table.csv",
    **of_result("The table, one line a curve.", Content(None, samples.table_text, _CSV)),
)
def get_table_csv(job: Job) -> Response:
    """Download the table of a batch, as plain UTF-8.

    A label that a spreadsheet would run as a formula gets an apostrophe in front. For Excel, take
    parameters.csv.
    """
    with reading_turn():
        table = backend().results.table(job)
    return _file(table_csv(table), _CSV, job, ".csv")


@routes.route(
    "GET",
    "/v1/jobs/<job>/parameters.csv",
    query=MemberQuery(),
    **of_result("One line a quantity, or a curve.", Content(None, samples.parameters_text, _CSV)),
)
def get_parameters_csv(job: Job, member: int | None = None) -> Response:
    """Download the estimates and their intervals for a spreadsheet.

    A batch without `member` gives one line for each curve.
    """
    results = backend().results
    with reading_turn():
        if job.kind is Kind.BATCH and member is None:
            sheet = sheets.batch_sheet(results.table(job))
        else:
            sheet = sheets.parameters_sheet(results.result(job, member))
    return _file(csv_pieces(sheet), _CSV, job, "-parameters.csv", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/ranking.csv",
    **of_result("One line a model, best first.", Content(None, samples.ranking_text, _CSV)),
)
def get_ranking_csv(job: Job) -> Response:
    """Download the ranking of a comparison for a spreadsheet."""
    require_kind(job, Kind.COMPARISON, "a ranking")
    return _file(csv_pieces(sheets.ranking_sheet(require_result(job))), _CSV, job, "-ranking.csv")


@routes.route(
    "GET",
    "/v1/jobs/<job>/residuals.csv",
    query=MemberQuery(),
    **of_result("One line a value.", Content(None, samples.residuals_text, _CSV)),
)
def get_residuals_csv(job: Job, member: int | None = None) -> Response:
    """Download the residuals, with their variables, group and response, for a spreadsheet."""
    with reading_turn():
        sheet = sheets.residuals_sheet(backend().results.fitted(job, member))
    return _file(csv_pieces(sheet), _CSV, job, "-residuals.csv", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/components.csv",
    query=MemberQuery(),
    **of_result("One column a component.", Content(None, samples.components_text, _CSV)),
)
def get_components_csv(job: Job, member: int | None = None) -> Response:
    """Download the components of every group and response for a spreadsheet."""
    with reading_turn():
        sheet = sheets.components_sheet(backend().results.fitted(job, member))
    return _file(csv_pieces(sheet), _CSV, job, "-components.csv", member)
