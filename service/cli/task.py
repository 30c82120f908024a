"""A file and flags made into a checked plan, to run in this process or to send to a server."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import click

from fitq.reports.solved import Origin, Solved, SolvedBatch, SolvedComparison, SolvedFit
from fitq.tables import ReadOptions, Table, read_table
from service.cli.exits import BadInput, FitFailed
from service.cli.progress import ProgressBar
from service.cli.spelling import Flags, in_replicates, spell_request
from service.settings import Settings, SettingsError
from solver.batch import BatchPlan, plan_batch, run_batch
from solver.comparison import ComparisonPlan, plan_comparison, run_comparison
from solver.errors import InputError
from solver.fitting import run_fit
from solver.history import History
from solver.limits import Limits
from solver.monitor import Monitor
from solver.plan import FitPlan, plan_fit
from solver.request import Request

Plan = FitPlan | BatchPlan | ComparisonPlan

_JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_NOT_FOR_THE_SOLVER = ("name", "tags", "file", "webhook")
_PLANNERS: dict[str, Callable[[Request], Plan]] = {
    "fit": plan_fit,
    "batch": plan_batch,
    "comparison": plan_comparison,
}


@dataclass(frozen=True)
class Task:
    kind: str
    """fit, batch or comparison."""
    origin: Origin
    content: bytes
    body: Mapping[str, Any]
    """The request as the API takes it; without data if they are in a table."""
    plan: Plan

    def run(self, bar: ProgressBar) -> Solved:
        bar.begin("Fitting")
        plan, monitor = self.plan, _Reporter(bar)
        try:
            if isinstance(plan, FitPlan):
                return SolvedFit(plan, run_fit(plan, monitor).to_dict(), self.origin)
            if isinstance(plan, BatchPlan):
                batch = run_batch(plan, monitor)
                return SolvedBatch.of(
                    plan, batch.table(), lambda at: batch.member(at).to_dict(), self.origin
                )
            comparison = run_comparison(plan, monitor)
        except InputError as error:
            raise FitFailed(_told(error, self.origin.table)) from None
        results = [member and member.to_dict() for member in comparison.members]
        return SolvedComparison(plan, comparison.to_dict(), results.__getitem__, self.origin)

    def upload(self) -> tuple[bytes, bytes | None]:
        """The JSON to send, and the file that goes with it."""
        plan = self.plan
        request = plan.request if isinstance(plan, ComparisonPlan) else plan.design.request
        # From the plan's own request, in which an infinite bound has become no bound.
        body = {**self.body, **request.spec()}
        return json.dumps(body).encode(), self.content if self.origin.table else None


class _Reporter(Monitor):
    def __init__(self, bar: ProgressBar) -> None:
        self._bar = bar

    def report(self, progress: float | None, history: Callable[[], History] | None) -> None:
        if progress is not None:
            self._bar.share = progress


def source_name(path: str) -> str:
    return "<stdin>" if path == "-" else click.format_filename(path)


def prepare(kind: str, path: str, flags: Flags) -> Task:
    """Read and check everything, under the limits that a server would have in this environment."""
    table = None
    try:
        settings = Settings.from_environment()
        with click.open_file(path, "rb") as file:
            content = file.read(settings.max_body_bytes + 1)
        is_request = _JSON_OBJECT.match(content) and len(content) <= settings.max_body_bytes
        body = spell_request(flags, _parsed(content) if is_request else {})
        _check_suits(kind, body, bool(is_request), remote=flags["server"] is not None)
        request = {key: part for key, part in body.items() if key not in _NOT_FOR_THE_SOLVER}
        if not is_request:
            table = read_table(
                content,
                ReadOptions(**body.get("file", {})),
                max_bytes=settings.max_body_bytes,
                max_values=settings.limits.values,
                group=flags["group"],
            )
            request["data"] = table.columns
        if flags["replicates"]:
            curves = in_replicates(_curve_columns(request, settings.limits), flags["replicates"])
            request["columns"] = request.get("columns", {}) | {"y": curves}
        plan = _PLANNERS[kind](Request.from_dict(request, settings.limits))
    except InputError as error:
        raise BadInput(_told(error, table)) from None
    except (SettingsError, OSError) as error:
        raise BadInput(str(error)) from None
    origin = Origin(str(body.get("name") or "") or None, source_name(path), table)
    return Task(kind, origin, content, body, plan)


def _curve_columns(request: Mapping[str, Any], limits: Limits) -> list[str]:
    """The columns that a batch would take for curves."""
    wide = {key: request.get(key) for key in ("data", "columns", "options")}
    plan = plan_batch(Request.from_dict(wide | {"model": request.get("model", "linear")}, limits))
    return list(plan.design.binding.roles.y)


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"The file is not valid JSON: {error}.") from None


def _check_suits(kind: str, body: Mapping[str, Any], is_request: bool, remote: bool) -> None:
    if kind != "comparison" and "models" in body:
        raise BadInput("The file is a comparison. Run it with `fitq compare`.")
    if kind == "comparison" and "model" in body:
        raise BadInput("The file has one model. Run it with `fitq fit`, or list its `models`.")
    if kind != "comparison" and "model" not in body:
        raise click.UsageError("Give --model: an expression, or a name from `fitq models`.")
    if is_request and "file" in body:
        raise BadInput("The options for reading a table do not apply to a JSON request.")
    if body.get("webhook") and not remote:
        raise BadInput("Only a server calls a webhook. Give --server, or take it out of the file.")
    if body.get("data_from"):
        raise BadInput("The command needs the data themselves. Post data_from to the API.")


def _told(error: InputError, table: Table | None) -> str:
    """Refusals of a file speak for themselves; others need the field that they are about."""
    error = table.explain(error) if table else error
    if error.field.startswith(("data", "columns")) and "as a batch" in error.message:
        return f"{error.message} Use `fitq batch`, or a server's /v1/batches."
    is_plain = (
        error.field.partition(".")[0] in ("file", "data") or f"{error.field}." in error.message
    )
    return error.message if is_plain else str(error)
