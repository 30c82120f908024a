"""Everything that can be known about a request before it runs, so that it is refused at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fitq.service.schemas.arrays import LongNumbers
from fitq.service.schemas.fields import load
from fitq.service.schemas.refusal import MAX_ERRORS, Invalid, TooLarge
from fitq.service.schemas.requests import BODIES, SPECS
from fitq.service.settings import Settings
from fitq.service.store import Arrays, Job, JobKind, NewJob, StoredRequest
from fitq.solver.batch import plan_batch
from fitq.solver.columns import labels_of
from fitq.solver.comparison import plan_comparison
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.naming import listed, quoted
from fitq.solver.plan import plan_fit
from fitq.solver.request import Columns, Request, Resolution
from fitq.tables import Layout, ReadOptions, Table, TableTooLarge, read_table


class Refused(Invalid):
    """A request that was read, as `job`, and then refused. It may repeat one that was accepted."""

    def __init__(self, refusal: Invalid, job: NewJob) -> None:
        super().__init__(refusal.errors)
        self.job = job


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
        fields["data"] = data_of(fields["data_from"])
    return check_fields(kind, fields, limits)


def check_file(
    kind: JobKind, content: bytes, spec: object, settings: Settings
) -> tuple[NewJob, Layout]:
    """The job for a file and the rest of its request, and how the file was read.

    Raises `Invalid`, naming the file's lines where cells are at fault, or `TooLarge`.
    """
    fields = load(SPECS[kind], spec, "spec")
    table = read_file(content, fields, settings)
    layout = {"file": fields.pop("file", None), "stack": fields.get("stack")}
    new, roles = _plan(kind, fields | {"data": table.columns}, settings.limits, table)
    # A batch runs on past a column with a slip, and only the table knows the line at fault.
    flawed = [name for name in roles.y if name in table.flaws][:MAX_ERRORS]
    notes = (
        *table.layout.notes,
        *(table.refusal(name).message for name in flawed),
        *_assumptions(roles, fields.get("columns", {})),
    )
    new = replace(new, reading=layout | {"notes": notes})
    return new, replace(table.layout, notes=notes)


def check_fields(
    kind: JobKind, fields: Mapping[str, Any], limits: Limits, table: Table | None = None
) -> NewJob:
    """The job for fields whose types are known to be right. Raises `Invalid`.

    With the `table` that the data came from, a refusal names the file's lines.
    """
    return _plan(kind, dict(fields), limits, table)[0]


def check_again(job: Job, stored: StoredRequest, limits: Limits) -> NewJob:
    """The job for a stored request, with the meaning that it had, under today's limits."""
    about = {"name": job.name, "tags": job.tags, "webhook": job.webhook}
    fields = {**stored.spec, "data": stored.data, **about}
    return _plan(job.kind, fields, limits, resolved=stored.resolved)[0]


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
    kind: JobKind,
    fields: dict[str, Any],
    limits: Limits,
    table: Table | None = None,
    resolved: Mapping[str, Any] | None = None,
) -> tuple[NewJob, Columns]:
    about = {key: fields.pop(key, None) for key in ("name", "webhook", "data_from")}
    tags, sent = tuple(dict.fromkeys(fields.pop("tags", ()))), fields.get("data") or {}
    with _refusing(table):
        request = replace(Request.from_dict(fields, limits), resolution=Resolution(resolved))
    _refuse_long_labels(sent, request.labelling)
    # Numbers keep the text that they came with, for a later job that makes them its group.
    data = {
        name: sent[name]
        if cells.dtype.kind == "f" and labels_of(sent.get(name)) is not None
        else cells
        for name, cells in request.stored_data.items()
    }
    new = NewJob(kind, request.spec(), data, {}, request.seconds, tags=tags, **about)
    try:
        with _refusing(table):
            parts, roles = _parts_and_roles(kind, request)
    except Invalid as refusal:
        raise Refused(refusal, new) from refusal.__cause__
    return replace(new, resolved=request.resolved(), curves=parts[-1], edges=parts[1:-1]), roles


def _parts_and_roles(kind: JobKind, request: Request) -> tuple[Sequence[int], Columns]:
    if kind is JobKind.BATCH:
        batch = plan_batch(request)
        return batch.edges, batch.model.roles
    if kind is JobKind.COMPARISON:
        models = plan_comparison(request).models
        return (0, 1), next(each.roles for each in models if not isinstance(each, InputError))
    return (0, 1), plan_fit(request).model.roles


def _refuse_long_labels(data: Mapping[str, Any], labelling: tuple[str, ...]) -> None:
    for name, column in data.items():
        if isinstance(column, LongNumbers) and name.casefold() in map(str.casefold, labelling):
            raise Invalid.of(f"data.{name}", "Labels this long lose digits. Write them in quotes.")


def _assumptions(roles: Columns, named: Mapping[str, Any]) -> list[str]:
    """Say which columns were taken as x and y, in case they are the other way round."""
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
