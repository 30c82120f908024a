"""Refusals of texts that parse, but cannot be what was meant with these columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import islice

from fitq.solver.columns import read_labels
from fitq.solver.errors import InputError
from fitq.solver.expression.graph import SYMBOL, leaves
from fitq.solver.expression.script import Script
from fitq.solver.naming import choices, listed, quoted, suggest
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.problem.roles import own_column
from fitq.solver.request import Columns, Request

_MOST_SUGGESTED = 20
_MOST_SEARCHED = 1000
_COEFFICIENT = r"[^\W\d]\d?"


def no_variable(request: Request, names: Sequence[str], field: str) -> InputError:
    columns = listed([quoted(name) for name in request.data])
    message = f"The expression uses no column of the data, which has {columns}."
    variables = ["x", "X", *request.data][:_MOST_SUGGESTED]
    advice = _two_meanings(names, variables, _COEFFICIENT) or _two_meanings(
        names, variables, r"\w+"
    )
    near = (suggest(name, request.data) for name in names[:_MOST_SUGGESTED])
    advice = advice or next(filter(None, near), "Write the variable as x, or as its column.")
    return InputError(field, f"{message} {advice}")


def unquoted_column(text: str, data: Collection[str]) -> str:
    """Give a hint if the text holds a column's name of several words with no backticks."""
    bare = re.sub("`[^`]*`|#.*", "", text)
    for name in islice(data, _MOST_SEARCHED):
        if re.match(r"[^\W\d]\w*[ (\[]+\w", name) and name in bare:
            return f"Put the name of the column in backticks: `{name}`."
    return ""


def refuse_near_response(script: Script, roles: Columns, data: Collection[str]) -> None:
    """A left side that names no column stands for y, unless it all but names another."""
    if (statement := script.stand_in) and statement.name not in ("y", "Y"):
        column = own_column(str(statement.name), [n for n in data if n not in script.columns])
        if column and column not in (*roles.y, *roles.x):
            problem = f"{quoted(statement.name)} is not a column"
            raise script.source.error(
                problem, statement.position, f"Did you mean {quoted(column)}?"
            )


def refuse_glued(script: Script, aliases: Mapping[str, str]) -> None:
    """In a text that is typeset, as `2x` and `x²` are, the name `kx` may be a product."""
    typeset = not {"²", "³"}.isdisjoint(re.sub("`[^`]*`|#.*", "", script.source.text))
    if typeset or any(each.implied for each in script.statements):
        names = [name for name in script.names if name not in script.scope and name not in aliases]
        if advice := _two_meanings(names, [*script.places, *script.x_names], _COEFFICIENT):
            raise InputError(script.source.field, f"{advice} If it is one, list it in parameters.")


def _two_meanings(names: Sequence[str], variables: Sequence[str], factor: str) -> str:
    for variable in variables:
        for name in names:
            if name.endswith(variable) and re.fullmatch(factor, name.removesuffix(variable)):
                product = f"{name.removesuffix(variable)}*{variable}"
                return f"{quoted(name)} may be the product {product}, or the name of one parameter."
    return ""


def refuse_stray_left(script: Script, aliases: Mapping[str, str], data: Collection[str]) -> None:
    for output in script.outputs:
        names = leaves([output.measured] if output.measured else [], SYMBOL)
        stray = min(set(names) - {"pi", *aliases}, default="")
        if stray or not aliases.keys() & names:
            cause = f"{quoted(stray)} is not a column. {choices(stray, data, 'columns')} "
            message = "The left side is made of columns only; for more, use model.residuals."
            raise InputError(script.source.field, cause * bool(stray) + message)


def refuse_unused(script: Script, model: ResolvedModel, data: Collection[str]) -> None:
    """A named part that is neither used nor reported is most often a misspelt response."""
    for each in script.unused:
        if each.name not in model.derived:
            problem = f"{quoted(each.name)} is not a column, and no later statement uses it,"
            raise script.source.error(
                problem, each.position, choices(str(each.name), data, "columns")
            )


def refuse_unknown_labels(
    request: Request, labels: Mapping[str, Sequence[str]], field: str
) -> None:
    for column, texts in labels.items():
        present = read_labels(column, request.data[column])[0]
        for text in texts:
            if text not in present:
                message = f"No row of column {quoted(column)} has the label {quoted(text)}."
                raise InputError(field, f"{message} {choices(text, present, 'labels')}")
