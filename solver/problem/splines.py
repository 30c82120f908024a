"""`spline(x, n)` written out as n cubic B-splines, on even knots over the rows that are fitted."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from fitq.solver.errors import InputError
from fitq.solver.expression.functions import COEFFICIENT
from fitq.solver.expression.graph import (
    VARIABLE,
    ZERO,
    Node,
    node,
    number,
    parameter,
    rebuild,
    walk,
)
from fitq.solver.naming import quoted
from fitq.solver.problem.inputs import read_inputs
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.problem.selection import KEPT, SELECTED
from fitq.solver.request import Request


def with_knots(request: Request, model: ResolvedModel, many: bool = False) -> ResolvedModel:
    """Place the knots of the model's spline, if it has one, and write it out."""
    calls = [each for each in walk(e.root for e in model.outputs) if each.op == "spline"]
    if not calls:
        return model
    column, count = calls[0].args[0], int(calls[0].args[1].value)
    if column.op != VARIABLE or len(calls) > 1:
        raise InputError(model.field, "A model can have one spline, whose x must be a column.")
    names = [f"{COEFFICIENT}{place}" for place in range(1, count + 1)]
    for name in sorted({*names} & {*model.parameters}):
        raise InputError(model.field, f"{quoted(name)} belongs to the spline. Use another name.")
    low, high = _range_of(request, model, column.value, many)
    written = {calls[0]: _spline(column, names, low, high)}
    return replace(
        model,
        outputs=tuple(replace(each, root=rebuild(each.root, written)) for each in model.outputs),
        parameters=(*model.parameters, *names),
        knots=tuple(np.linspace(low, high, count - 2).tolist()),
    )


def _range_of(request: Request, model: ResolvedModel, name: str, many: bool) -> tuple[float, float]:
    """Find the ends of a column, over the selected rows that have a response."""
    inputs, low, high = read_inputs(request, model, many), np.inf, -np.inf
    for columns in map(inputs.series, range(inputs.series_count)):
        x, selected = columns[name], columns.get(SELECTED, KEPT) == KEPT
        for output in model.outputs:
            try:
                x, used = np.broadcast_arrays(x, selected & np.isfinite(columns[output.column] + x))
            except ValueError:  # Planning refuses columns of unlike lengths, and names them.
                return 0.0, 1.0
            low, high = x.min(initial=low, where=used), x.max(initial=high, where=used)
    if not 0 < high - low < np.inf:
        raise InputError(model.field, f"A spline needs rows at several values of {quoted(name)}.")
    return float(low), float(high)


def _spline(x: Node, names: list[str], low: float, high: float) -> Node:
    """Sum the B-splines ((2 − d)₊³ − 4(1 − d)₊³)/6, where d is the distance in knots.

    Beyond the last knot the sum stays level.
    """
    inside = node("min", node("max", x, number(low)), number(high))
    place = node("div", node("sub", inside, number(low)), number((high - low) / (len(names) - 3)))

    def cube(reach: int, distance: Node) -> Node:
        left = node("max", node("sub", number(reach), distance), ZERO)
        return node("mul", left, node("mul", left, left))

    terms = []
    for knot, name in enumerate(names, -1):
        distance = node("abs", node("sub", place, number(knot)))
        bell = node("sub", cube(2, distance), node("mul", number(4), cube(1, distance)))
        terms.append(node("mul", parameter(name), bell))
    return node("div", reduce(partial(node, "add"), terms), number(6))
