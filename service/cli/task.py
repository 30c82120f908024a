"""Read a command's files and flags into a request."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import click
import numpy as np

from fitq.progress import Progress
from fitq.protocols import Protocol, for_other_data, for_the_solver, laid_over
from fitq.reports.sentences import counted
from fitq.saving import body_of
from fitq.service.cli.flags import as_flags
from fitq.service.cli.spelling import Flags, in_replicates, spell_request
from fitq.service.cli.terminal import BadInput, FitFailed
from fitq.service.settings import Settings, SettingsError
from fitq.solver.arrays import Array
from fitq.solver.batch import plan_batch
from fitq.solver.comparison import ComparisonPlan, plan_comparison
from fitq.solver.errors import InputError
from fitq.solver.jobs import Origin, Plan, Solved, plan_job, solve
from fitq.solver.limits import Limits
from fitq.solver.naming import choices, listed, quoted
from fitq.solver.request import Request
from fitq.tables import ReadOptions, Table, read_table

_Input = tuple[dict[str, Any], Origin, bytes | None]
"""A task's body, origin and content."""

FILE_COLUMN = "file"
_JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"')


@dataclass(frozen=True)
class Task:
    kind: str
    """fit, batch or comparison."""
    origin: Origin
    content: bytes | None
    """The file that holds the data, unless they are in `body`."""
    body: Mapping[str, Any]
    """The request as the API takes it."""
    plan: Plan
    protocol: Protocol

    def run(self, bar: Progress) -> Solved:
        try:
            return solve(self.plan, bar, self.origin)
        except InputError as error:
            raise FitFailed(_told(error, self.origin.table)) from None

    def upload(self) -> dict[str, Any]:
        """Give the JSON to send, which has the data unless they go as a file."""
        request = self.plan.request
        # The plan's own request is sent, since in it an infinite bound has become no bound.
        if self.content is None:
            body = {**self.body, **body_of(request)}
        else:  # A file still holds the whole of a stack, which the plan has flattened.
            body = {**self.body, **{k: part for k, part in request.spec().items() if k != "stack"}}
        return self.protocol.restating(body) if self.protocol.name else body

    def as_protocol(self) -> dict[str, Any]:
        return for_other_data(self.kind, self.plan.request, self.body)


def prepare(kind: str, paths: Sequence[str], flags: Flags, protocol: Protocol) -> Task:
    """Read and check everything, under the limits that a server would have in this environment.

    There is one path, unless the flags ask for several to be joined.
    """
    origin = Origin()
    try:
        settings = Settings.from_environment()
        read, base = _read_joined if flags["join"] else _read, protocol.base(kind, with_file=True)
        body, origin, content = read(paths, flags, base, settings)
        _check_suits(kind, body, remote=flags["server"] is not None)
        request = for_the_solver(body)
        if origin.table:
            request["data"] = origin.table.columns
        if flags["replicates"]:
            curves = in_replicates(_curve_columns(request, settings.limits), flags["replicates"])
            request["columns"] = request.get("columns", {}) | {"y": curves}
        plan = plan_job(kind, Request.from_dict(request, settings.limits))
        if flags.get("differ") and isinstance(plan, ComparisonPlan):
            body["parameters"] = request["parameters"] = _with_others_separate(plan, flags)
            plan = plan_comparison(Request.from_dict(request, settings.limits))
            plan.member(1)  # A comparison goes on without a model, but this test needs both.
    except InputError as error:
        wide = (kind == "batch" or flags["replicates"]) and not flags["x"]
        unsettled = wide and error.field == "columns.y" and "columns.x" in error.message
        advice = " With -x alone, all other columns are curves." if unsettled else ""
        raise BadInput(_told(error, origin.table) + advice) from None
    except (SettingsError, OSError) as error:
        raise BadInput(str(error)) from None
    origin = replace(origin, title=str(body.get("name") or "") or None)
    return Task(kind, origin, content, body, plan, protocol)


def _read(
    paths: Sequence[str], flags: Flags, base: Mapping[str, Any], settings: Settings
) -> _Input:
    (path,) = paths
    content = content_of(path, settings)
    given, source = request_in(content, settings), source_name(path)
    body = spell_request(flags, base if given is None else laid_over(base, {"file": None} | given))
    if given is None:
        return body, Origin(source=source, table=table_in(content, body, settings)), content
    if "file" in body:
        raise BadInput("The options for reading a table do not apply to a JSON request.")
    return body, Origin(source=source), None


def _read_joined(
    paths: Sequence[str], flags: Flags, base: Mapping[str, Any], settings: Settings
) -> _Input:
    body = spell_request(flags, laid_over({"columns": {"group": FILE_COLUMN}}, base))
    tables = tables_in(paths, body, settings)
    notes = [
        f"{name}: {line}"
        for name, table in tables.items()
        for line in (table.layout.describe(), *table.layout.notes)
    ]
    body.pop("file", None)
    origin = Origin(source=f"{counted(len(tables), 'file')}, end to end", notes=tuple(notes))
    return body | {"data": joined(tables)}, origin, None


def _with_others_separate(plan: ComparisonPlan, flags: Flags) -> dict[str, Any]:
    """Give each group its own value of the parameters that --differ does not test."""
    layout, specs = plan.member(1).layout, plan.request.spec().get("parameters", {})
    shared = [name for name in layout.names if "[" not in name]
    for name in set(flags["share"]) - set(shared):
        advice = choices(name, shared, "parameters")
        raise BadInput(f"--share: {quoted(name)} is not a parameter that can be shared. {advice}")
    others = (name for name in shared if name not in flags["share"])
    return {**specs, **{name: {**specs.get(name, {}), "per_group": True} for name in others}}


def _curve_columns(request: Mapping[str, Any], limits: Limits) -> list[str]:
    """The columns that a batch would take for curves."""
    wide = {key: request.get(key) for key in ("data", "columns", "options")}
    plan = plan_batch(Request.from_dict(wide | {"model": request.get("model", "linear")}, limits))
    return list(plan.model.roles.y)


def _check_suits(kind: str, body: Mapping[str, Any], remote: bool) -> None:
    if "protocol" in body:
        raise BadInput("Take protocol out of the file, and give it with --protocol.")
    if kind == "comparison" and "model" in body:
        raise BadInput("The request has one model. Run it with `fitq fit`, or list its `models`.")
    if kind != "comparison" and "model" not in body:
        raise click.UsageError("Give --model: an expression, or a name from `fitq models`.")
    if body.get("webhook") and not remote:
        raise BadInput("Only a server calls a webhook. Give --server, or take it out of the file.")
    if body.get("data_from"):
        raise BadInput("The command needs the data themselves. Post data_from to the API.")


def _told(error: InputError, table: Table | None) -> str:
    """Word a refusal: its field unless that is the file, and the flags for its readings."""
    error = table.explain(error) if table else error
    if error.field.startswith(("data", "columns")) and "as a batch" in error.message:
        return f"{error.message} Use `fitq batch`, or a server's /v1/batches."
    is_plain = (
        error.field.partition(".")[0] in ("file", "data") or f"{error.field}." in error.message
    )
    readings = (f" {each.label}: {' '.join(as_flags(each.request))}." for each in error.choices)
    return (error.message if is_plain else str(error)) + "".join(readings)


def source_name(path: str) -> str:
    return "<stdin>" if path == "-" else click.format_filename(path)


def content_of(path: str, settings: Settings) -> bytes:
    """Read a file up to one byte past the limit, so that the table's reader can refuse it."""
    with click.open_file(path, "rb") as file:
        return bytes(file.read(settings.max_body_bytes + 1))


def request_in(content: bytes, settings: Settings) -> dict[str, Any] | None:
    """Parse a file that is a JSON request, or give None for any other."""
    if not _JSON_OBJECT.match(content) or len(content) > settings.max_body_bytes:
        return None
    try:
        return dict(json.loads(content))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"The file is not valid JSON: {error}.") from None


def table_in(content: bytes, body: Mapping[str, Any], settings: Settings) -> Table:
    return read_table(
        content,
        ReadOptions(**body.get("file", {})),
        max_bytes=settings.max_body_bytes,
        max_values=settings.limits.values,
        group=body.get("columns", {}).get("group"),
    )


def joined(tables: Mapping[str, Table]) -> dict[str, Array]:
    """The tables of these files end to end, with a column that names each row's file."""
    (name, first), *_ = tables.items()
    if FILE_COLUMN in first:
        raise BadInput(f"--join adds a column {quoted(FILE_COLUMN)}, and {name} already has one.")
    for other, table in tables.items():
        if table.keys() != first.keys():
            odd = listed([quoted(each) for each in sorted(table.keys() ^ first.keys())])
            raise BadInput(
                f"--join needs the same columns, but {name} and {other} differ in {odd}."
            )
        for column in (each for each in first if table[each].dtype != first[each].dtype):
            flawed = [each for each in (name, other) if column in tables[each].flaws]
            if flawed:
                raise BadInput(f"{flawed[0]}: {tables[flawed[0]].refusal(column).message}")
            raise BadInput(
                f"Column {quoted(column)} is of one kind in {name}, and another in {other}."
            )
    rows = [table.layout.rows for table in tables.values()]
    columns = {each: np.concatenate([table[each] for table in tables.values()]) for each in first}
    return columns | {FILE_COLUMN: np.array(list(tables), dtype=object).repeat(rows)}


def tables_in(
    paths: Sequence[str], body: Mapping[str, Any], settings: Settings
) -> dict[str, Table]:
    """By the name of each file, which a refusal begins with."""
    tables = {}
    for path in paths:
        try:
            tables[source_name(path)] = table_in(content_of(path, settings), body, settings)
        except InputError as error:
            raise BadInput(f"{source_name(path)}: {error.message}") from None
    return tables
