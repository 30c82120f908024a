"""Everything that can be known about a request before it runs, so that it is refused at once."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fitq.service.schemas.arrays import LongIntegers
from fitq.service.schemas.fields import load
from fitq.service.schemas.refusal import MAX_ERRORS, Invalid, TooLarge
from fitq.service.schemas.requests import BODIES, SPECS
from fitq.service.settings import Settings
from fitq.service.store import Arrays, Job, JobKind, NewJob, StoredRequest
from fitq.solver.batch import plan_batch
from fitq.solver.comparison import plan_comparison
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.naming import listed, quoted
from fitq.solver.plan import plan_fit
from fitq.solver.request import Columns, Request, Resolution
from fitq.tables import Layout, ReadOptions, Table, TableTooLarge, read_table


def check_body(
    kind: JobKind, body: object, limits: Limits, data_of: Callable[[str], Arrays] | None = None
) -> NewJob:
    """The job that a parsed JSON request asks for. Raises `Invalid`.

    `data_of` fetches the data of the job that `data_from` names.
    """
    fields = load(BODIES[kind], body)
    if data_of is not None and "data_from" in fields:
        if "data" in fields:
            raise Invalid.of("data_from", "Give either data or data_from, not both.")
        fields["data"] = data_of(fields.pop("data_from"))
    return check_fields(kind, fields, limits)


def check_file(
    kind: JobKind, content: bytes, spec: object, settings: Settings
) -> tuple[NewJob, Layout]:
    """The job for a file and the rest of its request, and how the file was read.

    Raises `Invalid`, naming the file's lines where cells are at fault, or `TooLarge`.
    """
    fields = load(SPECS[kind], spec, "spec")
    table = read_file(content, fields, settings)
    fields.pop("file", None)
    with _refusing(table):
        new, roles = _plan(kind, fields | {"data": table.columns}, settings.limits)
    # A batch runs on past a column with a slip, and only the table knows the line at fault.
    flawed = [name for name in roles.y if name in table.flaws][:MAX_ERRORS]
    notes = (
        *table.layout.notes,
        *(table.refusal(name).message for name in flawed),
        *_assumptions(roles, fields.get("columns", {})),
    )
    return new, replace(table.layout, notes=notes)


def check_fields(
    kind: JobKind, fields: Mapping[str, Any], limits: Limits, table: Table | None = None
) -> NewJob:
    """The job for fields whose types are known to be right. Raises `Invalid`.

    With the `table` that the data came from, a refusal names the file's lines.
    """
    with _refusing(table):
        return _plan(kind, dict(fields), limits)[0]


def check_again(job: Job, stored: StoredRequest, limits: Limits) -> NewJob:
    """The job for a stored request, with the meaning that it had, under today's limits."""
    about = {"name": job.name, "tags": job.tags, "webhook": job.webhook}
    with _refusing():
        fields = {**stored.spec, "data": stored.data, **about}
        return _plan(job.kind, fields, limits, stored.resolved)[0]


def read_file(content: bytes, spec: Mapping[str, Any], settings: Settings) -> Table:
    """The file's table, read as the spec's `file` and `columns.group` say."""
    with _refusing():
        return read_table(
            content,
            ReadOptions(**spec.get("file", {})),
            max_bytes=settings.max_body_bytes,
            max_values=settings.limits.values,
            group=spec.get("columns", {}).get("group"),
        )


def _plan(
    kind: JobKind, fields: dict[str, Any], limits: Limits, resolved: Mapping[str, Any] | None = None
) -> tuple[NewJob, Columns]:
    name, tags = fields.pop("name", None), fields.pop("tags", ())
    webhook = fields.pop("webhook", None)
    request = Request.from_dict(_with_exact_labels(fields), limits)
    request = replace(request, resolution=Resolution(resolved))
    curves = 1
    if kind is JobKind.BATCH:
        batch = plan_batch(request)
        curves, binding = batch.count, batch.design.binding
    elif kind is JobKind.COMPARISON:
        bindings = plan_comparison(request).models
        binding = next(each for each in bindings if not isinstance(each, InputError))
    else:
        binding = plan_fit(request).design.binding
    new = NewJob(
        kind=kind,
        spec=request.spec(),
        data=dict(request.data),
        resolved=request.resolved(),
        time_limit=request.seconds,
        curves=curves,
        name=name,
        tags=tuple(dict.fromkeys(tags)),
        webhook=webhook,
    )
    return new, binding.roles


def _with_exact_labels(fields: dict[str, Any]) -> dict[str, Any]:
    """Turn a group column of 64-bit numbers into text, before the solver makes floats of them."""
    data, group = fields.get("data") or {}, fields.get("columns", {}).get("group", "group")
    exact = {
        name: column.as_labels(name)
        for name, column in data.items()
        if isinstance(column, LongIntegers) and name.casefold() == "".join(group).casefold()
    }
    return fields | {"data": data | exact} if exact else fields


def _assumptions(roles: Columns, named: Mapping[str, Any]) -> list[str]:
    """A file whose columns are the other way round would otherwise be misread in silence."""
    assumed = [
        f"{listed([quoted(name) for name in names])} as {role}"
        for role, names in (("x", roles.x), ("y", roles.y))
        if role not in named and any(name.casefold() != role for name in names)
    ]
    return [f"Took {', and '.join(assumed)}."] if assumed else []


@contextmanager
def _refusing(table: Table | None = None) -> Iterator[None]:
    try:
        yield
    except TableTooLarge as error:
        raise TooLarge(error.message) from None
    except InputError as error:
        raise Invalid.of_refusal(table.explain(error) if table else error) from error
