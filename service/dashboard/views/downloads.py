"""A file for a spreadsheet that the API gives only as JSON."""

import csv
import io
from collections.abc import Iterator, Mapping

import numpy as np
from flask import Blueprint, Response, request

from service.api.access import visible_job
from service.api.backend import backend
from service.api.turns import reading_turn
from solver.arrays import Array

blueprint = Blueprint("downloads", __name__)
_ROWS_A_PIECE = 10_000


@blueprint.get("/jobs/<job_id>/residuals.csv")
def residuals(job_id: str) -> Response:
    job, member = visible_job(job_id), request.args.get("member", type=int)
    with reading_turn():
        columns = backend().results.fitted(job, member).residuals()
    return Response(_pieces(columns), mimetype="text/csv")


def _pieces(columns: Mapping[str, Array]) -> Iterator[str]:
    """A figure that is undefined is an empty cell."""
    yield ",".join(columns) + "\r\n"
    for start in range(0, len(columns["row"]), _ROWS_A_PIECE):
        parts = (column[start : start + _ROWS_A_PIECE] for column in columns.values())
        cells = (np.where(np.isfinite(part), part.astype(object), "") for part in parts)
        piece = io.StringIO()
        csv.writer(piece).writerows(zip(*cells, strict=True))
        yield piece.getvalue()
