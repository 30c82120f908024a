"""Conditions on the rows of the data."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Mask
from fitq.solver.catalogue.calls import SIGNATURES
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
)
from fitq.solver.expression.operations import CONDITIONS
from fitq.solver.expression.parser import parse_condition
from fitq.solver.expression.program import evaluate
from fitq.solver.expression.scope import Scope, words
from fitq.solver.expression.tokens import Source
from fitq.solver.naming import choices, quoted
from fitq.solver.problem.cells import TimeAxis, check_lengths, coded, numbers_or_times
from fitq.solver.problem.slips import refuse_unknown_labels
from fitq.solver.problem.substitution import Substitution, real_only, refuse_tables
from fitq.solver.request import Columns, Request

_DATE = r"""['"]?(\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:.]+(?:Z|[+-]\d\d:\d\d)?)?)['"]?"""
_ORDERED_DATE = re.compile(rf"([<>≤≥]=?\s*){_DATE}|(?<![\w.]){_DATE}(?=\s*[<>≤≥])")
"""A date on either side of an inequality. With no quotes it would be read as a subtraction."""


@dataclass(frozen=True)
class _Parsed:
    root: Node
    labels: Mapping[str, Sequence[str]]

    def to_json(self) -> dict[str, Any]:
        labels = [[column, list(texts)] for column, texts in self.labels.items()]
        return {"nodes": graph_to_json(self.root), "labels": labels}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "_Parsed":
        return cls(graph_from_json(stored["nodes"]), dict(stored["labels"]))


class Condition(NamedTuple):
    columns: tuple[str, ...]
    """The columns that it reads."""
    mask: Mask
    """Where it holds: (rows,), or (curves, rows) if it reads a column of several curves."""


@np.errstate(all="ignore")
def condition(request: Request, text: str, field: str, roles: Columns) -> Condition:
    """Evaluate a condition on the rows, in which `x` and `y` are the first columns of those roles.

    A comparison with a missing number is false. A missing label is unequal to every text, so that
    `note != 'bad'` keeps the rows with no note. Times count as they do in a model.
    """
    parsed = request.resolution.resolve(
        field, lambda: _read(request, text, field, roles), _Parsed.to_json, _Parsed.from_json
    )
    names = {each: each or roles.y[0] for each in leaves([parsed.root], VARIABLE)}
    columns = {
        each: np.nan_to_num(coded(name, request.data[name], parsed.labels[each]))
        if each in parsed.labels
        else _numbers(request, name)
        for each, name in names.items()
    }
    check_lengths({names[each]: column.shape[-1] for each, column in columns.items()})
    holds = evaluate([rebuild(parsed.root, {}, _strict)], {}, columns)[0]
    return Condition(tuple(names.values()), np.asarray(holds > 0))


def _strict(op: str, *args: Node) -> Node:
    """NaN differs from everything, but is neither less nor greater."""
    return node("or", node("lt", *args), node("gt", *args)) if op == "ne" else node(op, *args)


def _numbers(request: Request, name: str) -> Floats:
    column = numbers_or_times(name, request.data[name])
    if column.dtype.kind == "f":
        return column
    return TimeAxis.of(name, column, request.options.time_unit).numbers(column)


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
