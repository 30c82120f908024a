"""A file and flags made into a checked plan, to run in this process or to send to a server."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO

import click

from fitq.tables import ReadOptions, Table, read_table
from service.cli.exits import BadInput, FitFailed
from service.cli.fit_flags import spell_request
from service.cli.progress import ProgressBar
from service.settings import Settings, SettingsError
from solver.errors import InputError
from solver.fitting import run_fit
from solver.history import History
from solver.monitor import Monitor
from solver.plan import FitPlan, plan_fit
from solver.request import Request

_JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')
_NOT_FOR_THE_SOLVER = ("name", "tags", "file")


@dataclass(frozen=True)
class Task:
    source: str
    content: bytes
    body: Mapping[str, Any]
    """The request as the API takes it; without data if they are in `table`."""
    table: Table | None
    plan: FitPlan

    @property
    def name(self) -> str | None:
        return str(self.body.get("name") or "") or None

    def run(self, bar: ProgressBar) -> dict[str, Any]:
        bar.begin("Fitting")
        try:
            return run_fit(self.plan, _Reporter(bar)).to_dict()
        except InputError as error:
            raise FitFailed(_told(error, self.table)) from None

    def upload(self) -> tuple[bytes, bytes | None]:
        """The JSON to send, and the file that goes with it."""
        # From the plan's own request, in which an infinite bound has become no bound.
        body = {**self.body, **self.plan.design.request.spec()}
        return json.dumps(body).encode(), self.content if self.table else None


class _Reporter(Monitor):
    def __init__(self, bar: ProgressBar) -> None:
        self._bar = bar

    def report(self, progress: float | None, history: Callable[[], History] | None) -> None:
        if progress is not None:
            self._bar.share = progress


def prepare(file: BinaryIO, flags: Mapping[str, Any]) -> Task:
    """Read and check everything, under the limits that a server would have in this environment."""
    table = None
    try:
        settings = Settings.from_environment()
        content = file.read(settings.max_body_bytes + 1)
        is_request = _JSON_OBJECT.match(content) and len(content) <= settings.max_body_bytes
        body = spell_request(flags, _parsed(content) if is_request else {})
        _check_is_fit(body, bool(is_request))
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
        plan = plan_fit(Request.from_dict(request, settings.limits))
    except InputError as error:
        raise BadInput(_told(error, table)) from None
    except (SettingsError, OSError) as error:
        raise BadInput(str(error)) from None
    return Task(click.format_filename(getattr(file, "name", "<stdin>")), content, body, table, plan)


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"The file is not valid JSON: {error}.") from None


def _check_is_fit(body: Mapping[str, Any], is_request: bool) -> None:
    if "models" in body:
        raise BadInput("The file is a comparison. Post it to a server's /v1/comparisons.")
    if "model" not in body:
        raise click.UsageError("Give --model: an expression, or a name from `fitq models`.")
    if is_request and "file" in body:
        raise BadInput("The options for reading a table do not apply to a JSON request.")


def _told(error: InputError, table: Table | None) -> str:
    """Refusals of a file speak for themselves; others need the field that they are about."""
    error = table.explain(error) if table else error
    if error.field.startswith(("data", "columns")) and "a batch" in error.message:
        return f"{error.message} `fitq fit` fits one curve; post a batch to a server's /v1/batches."
    is_plain = (
        error.field.partition(".")[0] in ("file", "data") or f"{error.field}." in error.message
    )
    return error.message if is_plain else str(error)
