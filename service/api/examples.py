"""The example requests and answers of the OpenAPI document.

Each request can be posted as it stands. The answers are worked out from them when the document is
first asked for, so they cannot drift from what the service answers.
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

import numpy as np

from fitq.reports.sheets import (
    Sheet,
    components_sheet,
    csv_pieces,
    parameters_sheet,
    ranking_sheet,
    residual_columns,
    residuals_sheet,
)
from fitq.service.results import page_of, table_csv
from fitq.service.schemas.jobs import job_json, job_summary
from fitq.service.store import Job, JobKind, Status
from fitq.solver.batch import plan_batch, run_batch
from fitq.solver.catalogue import describe_catalogue
from fitq.solver.comparison import plan_comparison, run_comparison
from fitq.solver.fitting import run_fit
from fitq.solver.history import History
from fitq.solver.jobs import SolvedFit
from fitq.solver.limits import Limits
from fitq.solver.monitor import Monitor
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

_SUBSTRATE = [0.05, 0.3, 0.55, 1.0, 2.0, 4.0]
_RATES = [0.2, 0.76, 1.08, 1.33, 1.61, 1.75]
_OTHER_RATES = [0.14, 0.7, 1.05, 1.51, 1.98, 2.41]


def _csv(**columns: list[float]) -> str:
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


REQUESTS: dict[JobKind, dict[str, Any]] = {
    JobKind.FIT: {
        "model": {"expression": "V*x/(Km + x)"},
        "data": {"x": _SUBSTRATE, "y": _RATES},
        "parameters": {"Km": {"initial": 0.75, "min": 0}},
        "derived": {"efficiency": "V/Km"},
        "name": "run 7",
        "tags": ["kinetics"],
    },
    JobKind.BATCH: {
        "model": "V*x/(Km + x)",
        "data": {"x": _SUBSTRATE, "y": [_RATES, _OTHER_RATES]},
    },
    JobKind.COMPARISON: {
        "models": ["V*x/(Km + x)", "a + b*x"],
        "data": {"x": _SUBSTRATE, "y": _RATES},
    },
}
FILES = {
    JobKind.FIT: _csv(x=_SUBSTRATE, y=_RATES),
    JobKind.BATCH: _csv(x=_SUBSTRATE, A1=_RATES, A2=_OTHER_RATES),
    JobKind.COMPARISON: _csv(x=_SUBSTRATE, y=_RATES),
}
SPECS: dict[JobKind, dict[str, Any]] = {
    JobKind.FIT: {"model": "V*x/(Km + x)"},
    JobKind.BATCH: {"model": "V*x/(Km + x)", "columns": {"y": ["A1", "A2"]}},
    JobKind.COMPARISON: {"models": REQUESTS[JobKind.COMPARISON]["models"]},
}
PREDICT = {"data": {"x": [0.5, 1.5]}}
INVERT = {"y": [1.0, 2.5]}


# They are worked out from the example requests when the document is first asked for, so they cannot
# drift from what the service answers.

JOB_ID = "5f0c6c1e9b7d4a52a3c8e41d07b2f96a"
PLOT = '<svg xmlns="http://www.w3.org/2000/svg">…</svg>'
PDF = "%PDF-1.4 …"
WORKBOOK = "PK …"
METRICS = (
    "# HELP fitq_queue_depth Jobs waiting for a worker.\n"
    "# TYPE fitq_queue_depth gauge\n"
    'fitq_queue_depth{kind="fit"} 0.0\n'
)
_FEW_POINTS = 3
_SUBMITTED = datetime(2026, 3, 2, 9, 30, tzinfo=UTC)
PROTOCOL: dict[str, Any] = {
    "name": "kinetics",
    "version": 1,
    "kind": "fit",
    "shared": False,
    "created_at": _SUBMITTED,
    "request": {"model": "V*x/(Km + x)", "derived": {"efficiency": "V/Km"}},
}


def queued(kind: JobKind) -> dict[str, Any]:
    return job_json(_queued(kind))


def finished(kind: JobKind) -> dict[str, Any]:
    return job_json(_finished(kind))


def cancelled() -> dict[str, Any]:
    ended = _SUBMITTED + timedelta(seconds=1)
    return job_json(replace(_queued(JobKind.FIT), status=Status.CANCELLED, finished_at=ended))


def job_page() -> dict[str, Any]:
    return {"items": [job_summary(_finished(JobKind.FIT))], "next": None}


def fit_result() -> dict[str, Any]:
    return dict(_fit().result)


def iterations() -> dict[str, Any]:
    history = _fit().history()
    assert isinstance(history, History)
    return page_of(history, first=0, limit=2)


def residuals() -> dict[str, Any]:
    return residual_columns(_fit())


def components() -> dict[str, Any]:
    found = _fit().components(bands=True)
    few = slice(_FEW_POINTS)
    parts = [each | {"y": each["y"][few]} for each in found["components"]]
    return {"x": found["x"][few], "components": parts}


def parameters_text() -> str:
    return _text(parameters_sheet(fit_result()))


def residuals_text() -> str:
    return _text(residuals_sheet(_fit()))


def components_text() -> str:
    return _text({name: column[:_FEW_POINTS] for name, column in components_sheet(_fit()).items()})


def ranking_text() -> str:
    return _text(ranking_sheet(_outcome(JobKind.COMPARISON)[1]))


def _text(sheet: Sheet) -> str:
    return b"".join(csv_pieces(sheet, marked=False)).decode()


def prediction() -> dict[str, Any]:
    return _fit().predict(PREDICT["data"])


def inversion() -> dict[str, Any]:
    return _fit().invert(np.array(INVERT["y"]))


def table() -> dict[str, Any]:
    return run_batch(plan_batch(_request(JobKind.BATCH)), Monitor()).table()


def table_text() -> str:
    return b"".join(table_csv(table())).decode()


def catalogue() -> dict[str, Any]:
    return {"items": describe_catalogue()[:1]}


def _request(kind: JobKind) -> Request:
    parts = REQUESTS[kind].items()
    return Request.from_dict({k: part for k, part in parts if k not in ("name", "tags")}, Limits())


@cache
def _fit() -> SolvedFit:
    return run_fit(plan_fit(_request(JobKind.FIT)))


def _queued(kind: JobKind) -> Job:
    return Job(
        id=JOB_ID,
        seq=1,
        owner="",
        kind=kind,
        status=Status.QUEUED,
        name=REQUESTS[kind].get("name"),
        tags=tuple(REQUESTS[kind].get("tags", ())),
        created_at=_SUBMITTED,
        started_at=None,
        finished_at=None,
        attempts=0,
        progress=0.0,
        size=1,
        verdict=None,
        error=None,
        result=None,
    )


def _finished(kind: JobKind) -> Job:
    verdict, result = _outcome(kind)
    return replace(
        _queued(kind),
        status=Status.FINISHED,
        started_at=_SUBMITTED + timedelta(milliseconds=5),
        finished_at=_SUBMITTED + timedelta(milliseconds=20),
        attempts=1,
        progress=1.0,
        verdict=verdict,
        result=result,
    )


def _outcome(kind: JobKind) -> tuple[str, dict[str, Any]]:
    if kind is JobKind.FIT:
        result = fit_result()
        return result["verdict"], result
    if kind is JobKind.BATCH:
        counts = run_batch(plan_batch(_request(kind)), Monitor()).counts()
        return next(worst for worst in ("failed", "doubtful", "good") if counts[worst]), counts
    result = dict(run_comparison(plan_comparison(_request(kind))).result)
    return result["ranking"][0]["verdict"], result
