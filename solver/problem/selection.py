"""Which rows `select` keeps, as one more column that travels with the data."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats, Mask
from fitq.solver.catalogue.calls import SIGNATURES
from fitq.solver.censoring import has_censored, read_censored
from fitq.solver.columns import TimeAxis, check_lengths, coded, numbers_or_times, reading_work
from fitq.solver.errors import InputError
from fitq.solver.expression.graph import (
    SYMBOL,
    VARIABLE,
    Node,
    graph_from_json,
    graph_to_json,
    leaves,
    node,
    rebuild,
    walk,
)
from fitq.solver.expression.operations import CONDITIONS, evaluation_work
from fitq.solver.expression.parser import parse_condition
from fitq.solver.expression.program import evaluate
from fitq.solver.expression.scope import Scope, words
from fitq.solver.expression.tokens import Source
from fitq.solver.naming import choices, quoted
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.problem.substitution import Substitution, real_only, refuse_tables
from fitq.solver.problem.typos import refuse_unknown_labels
from fitq.solver.request import Columns, Request

SELECTED = "\0selected"
"""The name of that column, which no user's column can have."""
KEPT, LEFT_OUT, FOREIGN = 1.0, 0.0, -1.0
"""A row that is left out loses its measurement, but a dose in it is still given. A foreign row
belongs to another experiment, as with `strain == 'wild'`, and counts for nothing."""
_WHERE = "select.where"
_OF_A_PASS = 30_000
_DATE = r"""['"]?(\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.]+(?:Z|[+-]\d\d:\d\d)?)?)['"]?"""
_ORDERED_DATE = re.compile(rf"([<>≤≥]=?\s*){_DATE}|(?<![\w.]){_DATE}(?=\s*[<>≤≥])")
"""A date on either side of an inequality. With no quotes it would be read as a subtraction."""


def selections(
    request: Request, model: ResolvedModel, read: Collection[str], size: int
) -> list[Floats]:
    """Give the column, or one for each y column if they differ in what is kept.

    `read` are the columns that the fit itself reads.
    """
    select, roles = request.select, model.roles
    allowed = _all_but(select.exclude, size, "select.exclude")
    for name in select.cells.keys() - (roles.y if len(model.measured) == 1 else ()):
        message = f"{quoted(name)} is no replicate or curve. {choices(name, roles.y, 'y columns')}"
        raise InputError("select.cells", message)
    if select.where is None:
        return _without_cells([np.where(allowed, KEPT, LEFT_OUT)], request, roles)
    found, read_condition = [], partial(_read, request, select.where, _WHERE, roles)
    parsed = request.resolution.resolve(_WHERE, read_condition, _Parsed.to_json, _Parsed.from_json)
    for y in roles.y or [""]:
        columns, mask = _condition(request, parsed, y)
        if mask.shape[-1:] not in ((size,), ()):
            message = f"The condition's columns must have {size:,} rows, as those of the model do."
            raise InputError("select.where", message)
        mask = np.broadcast_to(mask, (*mask.shape[:-1], size))
        if roles.sample and (x := model.variables[0]) in columns:  # An unknown has no x to test.
            mask = mask | np.isnan(request.data[x])
        foreign = np.zeros(size, dtype=bool)
        for name in (each for each in dict.fromkeys(columns) if each not in read):
            others = _never_kept(request.data[name], mask)
            if not (model.context and _is_one_record(request, model, name, others)):
                foreign |= others
        found.append(np.where(foreign, FOREIGN, np.where(mask & allowed, KEPT, LEFT_OUT)))
        if y not in columns:
            break
    return _without_cells(found, request, roles)


def _all_but(rows: Sequence[int], size: int, field: str) -> Mask:
    if (last := max(rows, default=0)) > size:
        raise InputError(field, f"There is no row {last:,}: the data have {size:,}.")
    allowed = np.ones(size, dtype=bool)
    allowed[np.array(rows, dtype=np.intp) - 1] = False
    return allowed


def _without_cells(found: list[Floats], request: Request, roles: Columns) -> list[Floats]:
    """Leave out the single cells that `select` lists, with a column of marks for each y column."""
    if not (cells := request.select.cells):
        return found
    marks = dict(zip(roles.y, found if found[1:] else found * len(roles.y), strict=True))
    for y, rows in cells.items():
        allowed = _all_but(rows, marks[y].shape[-1], "select.cells")
        marks[y] = np.where(allowed, marks[y], np.minimum(marks[y], LEFT_OUT))
    return list(marks.values())


def _is_one_record(request: Request, model: ResolvedModel, name: str, others: Mask) -> bool:
    """Say whether a column parts the rows of one experiment, and not one experiment from others.

    In a system, a condition such as `event == 0` only sets aside rows with no measurement, whose
    doses still count. Elsewhere, a column that never parts rows of one x is an axis or a flag.
    """
    data, roles = request.data, model.roles
    if name in (*roles.group, *roles.subject) or model.call is not None or not others.any():
        return False
    if model.responses[0].model.states:
        measured = [data[n] for n in {*roles.y, *(each.column for each in model.responses)}]
        rest = (y[..., others] for y in measured)
        return not any(y.any() if y.dtype.kind == "O" else not np.isnan(y).all() for y in rest)
    if not model.variables or (x := data[model.variables[0]]).shape != others.shape:
        return False
    return set(x[others].tolist()).isdisjoint(x[~others].tolist())


def _never_kept(column: Array, kept: Mask) -> Mask:
    """Mark the rows whose value in this column is that of no row which is kept."""
    if column.ndim > 1 or kept.ndim > 1:
        return np.zeros(kept.shape[-1], dtype=bool)
    if column.dtype.kind != "O":
        return np.asarray(~np.isin(column, column[kept]) & ~np.isnan(column))
    wanted = {None, *column[kept].tolist()}
    return np.array([cell not in wanted for cell in column.tolist()], dtype=bool)


@dataclass(frozen=True)
class _Parsed:
    root: Node
    labels: Mapping[str, Sequence[str]]

    @cached_property
    def strict(self) -> Node:
        return rebuild(self.root, {}, _strict)

    @cached_property
    def operations(self) -> list[str]:
        return [each.op for each in walk([self.strict]) if each.args]

    def to_json(self) -> dict[str, Any]:
        labels = [[column, list(texts)] for column, texts in self.labels.items()]
        return {"nodes": graph_to_json(self.root), "labels": labels}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "_Parsed":
        return cls(graph_from_json(stored["nodes"]), dict(stored["labels"]))


@np.errstate(all="ignore")
def _condition(request: Request, parsed: _Parsed, y: str) -> tuple[list[str], Mask]:
    """Evaluate a condition on the rows, with the column `y` in that role.

    Give the columns that it reads, and where it holds, as (rows,) or (curves, rows).
    A comparison with a missing number is false. A missing label is unequal to every text, so that
    `note != 'bad'` keeps the rows with no note. Times count as they do in a model.
    """
    names = {each: each or y for each in leaves([parsed.root], VARIABLE)}
    cells = [request.data[name] for name in names.values()]
    work = evaluation_work(parsed.operations, max(each.size for each in cells)) + reading_work(
        cells
    )
    request.allowance.spend(work + _OF_A_PASS, _WHERE, "Shorten the condition, or split the job.")
    columns = {
        each: np.nan_to_num(coded(name, request.data[name], parsed.labels[each]))
        if each in parsed.labels
        else _numbers(request, name)
        for each, name in names.items()
    }
    check_lengths({names[each]: column.shape[-1] for each, column in columns.items()})
    holds = evaluate([parsed.strict], {}, columns)[0]
    return list(names.values()), np.asarray(holds > 0)


def _strict(op: str, *args: Node) -> Node:
    """NaN differs from everything, but is neither less nor greater."""
    return node("or", node("lt", *args), node("gt", *args)) if op == "ne" else node(op, *args)


def _numbers(request: Request, name: str) -> Floats:
    if has_censored(request.data[name]):  # To a condition, a censored value is just past its limit.
        limits, sides = read_censored(name, request.data[name], request.options.detection_limit)
        return np.asarray(np.nextafter(limits, limits + sides * (np.abs(limits) + 1)))
    column = numbers_or_times(name, request.data[name])
    if column.dtype.kind == "f":
        return column
    return TimeAxis.of(name, column, request.options.time_unit).numbers(column)


def check_condition(request: Request) -> None:
    """Refuse a condition that cannot be parsed. With no data, a date stands as any number."""
    if request.select.where is not None:
        text = _ORDERED_DATE.sub(r"\g<1>0", request.select.where)
        parse_condition(Source(text, _WHERE), Scope.of([text]), request.limits, SIGNATURES)


def _read(request: Request, text: str, field: str, roles: Columns) -> _Parsed:
    """The variable with no name stands for y, which is another column for each curve."""
    text = _with_dates_as_numbers(request, text, field, roles)
    root = parse_condition(
        Source(text, field), Scope.of([text], request.data), request.limits, SIGNATURES
    )
    of_roles = {"x": roles.x[:1], "y": ("",) if roles.y else ()}
    aliases = {}
    for name in leaves([root], SYMBOL):
        role = of_roles.get(name if name in request.data else name.lower())
        if role or name in request.data:
            aliases[name] = role[0] if role else name
        elif name != "pi":
            advice = f"{choices(name, request.data, 'columns')} A label goes in quotes."
            raise InputError(field, f"There is no column {quoted(name)}. {advice}")
    bound = Substitution(aliases, field)
    root = bound(root)
    refuse_tables([root], field, "a condition on rows")
    root = real_only(root, field, "A condition")
    if not root.varies or not _is_condition(root):
        message = "Give a condition on the columns, such as 2 < x < 12 or strain == 'wild'."
        raise InputError(field, message)
    refuse_unknown_labels(request, {n or roles.y[0]: t for n, t in bound.labels.items()}, field)
    return _Parsed(root, bound.labels)


def _with_dates_as_numbers(request: Request, text: str, field: str, roles: Columns) -> str:
    """Count each date as the rows of the column of dates are counted."""
    if not _ORDERED_DATE.search(text):
        return text
    named, axes = {*words(text)}, []
    for name in request.data.keys() & (named | {*roles.x[: "x" in named]}):
        with suppress(InputError):
            if (column := numbers_or_times(name, request.data[name])).dtype.kind == "M":
                axes.append(TimeAxis.of(name, column, request.options.time_unit))
    if len(axes) != 1:
        raise InputError(field, "A condition with a date in it must read one column of dates.")

    def counted(match: re.Match[str]) -> str:
        date = match[2] or match[3]
        try:
            time = numbers_or_times(field, np.array([date], dtype=object))
        except InputError:
            raise InputError(field, f"{quoted(date)} is no valid date.") from None
        return f"{match[1] or ''}({float(axes[0].numbers(time)[0])!r})"

    return _ORDERED_DATE.sub(counted, text)


def _is_condition(root: Node) -> bool:
    """A comparison, a sum or product of comparisons, or a column of 1 and 0."""
    terms, seen = [root], set[Node]()
    while terms:
        if (term := terms.pop()).op in ("mul", "add"):
            terms += {*term.args} - seen
            seen.update(term.args)
        elif term.op not in CONDITIONS and not (term is root and term.op == VARIABLE):
            return False
    return True
