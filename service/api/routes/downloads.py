"""Routes that give a job as a file: a figure, a report, or a table for a spreadsheet."""

from collections.abc import Iterable
from typing import Any

from flask import Response

from fitq.plotting.shapes import Showing
from fitq.reports import sheets
from fitq.reports.files import NothingToDraw, file_of
from fitq.reports.sheets import csv_pieces
from fitq.service.api import examples
from fitq.service.api.backend import backend
from fitq.service.api.compression import BYTES
from fitq.service.api.routes.results import of_result
from fitq.service.api.routing import Content, Section
from fitq.service.api.turns import reading_turn
from fitq.service.results import require_kind, require_result, table_csv
from fitq.service.schemas.queries import (
    ComponentsQuery,
    MemberQuery,
    PlotQuery,
    ReportQuery,
    ResponseQuery,
)
from fitq.service.schemas.refusal import Invalid, NoResult
from fitq.service.store import Job, JobKind
from fitq.solver.jobs import Solved

routes = Section("Downloads")
_CSV = "text/csv"
_PDF = "application/pdf"
_SVG = "image/svg+xml"
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_UNKNOWNS = "sample,n,x,lower,upper,cv,note\r\nP1,2,41.7,38.2,45.5,0.031,\r\n"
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
    **of_result("The plot.", Content(None, examples.PLOT, _SVG)),
)
def get_plot(
    job: Job,
    member: int | None = None,
    overlay: bool = False,
    download: bool = False,
    **showing: Any,
) -> Response:
    """Draw the data, the curve, its bands and the residuals of each response.

    Without `member`, a batch gives a small plot of each of its first curves. A comparison gives its
    best model, or with `overlay` the leading models together.
    """
    is_whole = overlay or job.kind is JobKind.BATCH
    if overlay and (job.kind is not JobKind.COMPARISON or member is not None):
        raise Invalid.of("overlay", "Only a whole comparison has an overlay.")
    with reading_turn():
        subject = _subject(job, member) if is_whole else backend().results.fit(job, member)
        try:
            picture = file_of("svg", [subject], Showing(**showing))
        except NothingToDraw as error:
            raise NoResult(str(error)) from None
    response = _file(picture, _SVG, job, ".svg", member) if download else Response(picture)
    response.headers.update({"Content-Security-Policy": _SVG_POLICY, "Content-Type": _SVG})
    return response


@routes.route(
    "GET",
    "/v1/jobs/<job>/report.pdf",
    query=ReportQuery(),
    **of_result("The report.", Content(None, examples.PDF, _PDF)),
)
def get_report_pdf(job: Job, member: int | None = None, **showing: Any) -> Response:
    """Download a report: figures, estimates, warnings and how the job was fitted.

    It is on the whole job, unless `member` is given. Of a large batch it shows the first curves,
    and says so.
    """
    with reading_turn():
        report = file_of("pdf", [_subject(job, member)], Showing(**showing))
    return _file(report, _PDF, job, ".pdf", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/report.xlsx",
    query=ReportQuery(),
    **of_result("The workbook.", Content(None, examples.WORKBOOK, _XLSX)),
)
def get_report_xlsx(job: Job, member: int | None = None, **showing: Any) -> Response:
    """Download the report as a workbook, with its numbers in full precision."""
    with reading_turn():
        report = file_of("xlsx", [_subject(job, member)], Showing(**showing))
    return _file(report, _XLSX, job, ".xlsx", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/table.csv",
    **of_result("The table, one line a curve.", Content(None, examples.table_text, _CSV)),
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
    "/v1/jobs/<job>/table.npz",
    **of_result("The table, one array a column.", Content(None, examples.WORKBOOK, BYTES)),
)
def get_table_npz(job: Job) -> Response:
    """Download the table of a batch for numpy.load, with an array for each column of table.csv.

    The arrays of a stack are maps, with NaN or empty text outside its mask.
    """
    with reading_turn():
        return _file(file_of("npz", [backend().results.batch(job)]), BYTES, job, ".npz")


@routes.route(
    "GET",
    "/v1/jobs/<job>/parameters.csv",
    query=MemberQuery(),
    **of_result("One line a quantity, or a curve.", Content(None, examples.parameters_text, _CSV)),
)
def get_parameters_csv(job: Job, member: int | None = None) -> Response:
    """Download the estimates and their intervals for a spreadsheet.

    A batch without `member` gives one line for each curve.
    """
    results = backend().results
    with reading_turn():
        if job.kind is JobKind.BATCH and member is None:
            sheet = sheets.batch_sheet(results.table(job))
        else:
            sheet = sheets.parameters_sheet(results.result(job, member))
    return _file(csv_pieces(sheet), _CSV, job, "-parameters.csv", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/ranking.csv",
    **of_result("One line a model, best first.", Content(None, examples.ranking_text, _CSV)),
)
def get_ranking_csv(job: Job) -> Response:
    """Download the ranking of a comparison for a spreadsheet."""
    require_kind(job, JobKind.COMPARISON, "a ranking")
    return _file(csv_pieces(sheets.ranking_sheet(require_result(job))), _CSV, job, "-ranking.csv")


@routes.route(
    "GET",
    "/v1/jobs/<job>/residuals.csv",
    query=ResponseQuery(),
    **of_result("One line a value.", Content(None, examples.residuals_text, _CSV)),
)
def get_residuals_csv(job: Job, member: int | None = None, **which: str) -> Response:
    """Download the residuals, with their variables, group and response, for a spreadsheet."""
    with reading_turn():
        sheet = sheets.residuals_sheet(backend().results.fit(job, member), **which)
    return _file(csv_pieces(sheet), _CSV, job, "-residuals.csv", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/components.csv",
    query=ComponentsQuery(),
    **of_result("One column a component.", Content(None, examples.components_text, _CSV)),
)
def get_components_csv(job: Job, member: int | None = None, **which: str) -> Response:
    """Download the components for a spreadsheet, by default of every group and response."""
    with reading_turn():
        sheet = sheets.components_sheet(backend().results.fit(job, member), **which)
    return _file(csv_pieces(sheet), _CSV, job, "-components.csv", member)


@routes.route(
    "GET",
    "/v1/jobs/<job>/unknowns.csv",
    query=MemberQuery(),
    **of_result("One line a sample.", Content(None, _UNKNOWNS, _CSV)),
)
def get_unknowns_csv(job: Job, member: int | None = None) -> Response:
    """Download the samples that were read off the curve; of a batch, off each of its curves."""
    results, whole = backend().results, job.kind is JobKind.BATCH and member is None
    with reading_turn():
        sheet = sheets.readings_sheet(results.batch(job) if whole else results.fit(job, member))
    if not sheet:
        raise NoResult("The job has no unknowns. Name the samples' column in columns.sample.")
    return _file(csv_pieces(sheet), _CSV, job, "-unknowns.csv", member)
