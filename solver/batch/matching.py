"""For each curve of a batch, the best of some shapes: values of the nonlinear parameters."""

from collections.abc import Callable

import numpy as np

from fitq.solver.arrays import Floats, Indices, spread, take
from fitq.solver.methods.linear import basis_by_reflections
from fitq.solver.model.block import Block
from fitq.solver.monitor import Watch
from fitq.solver.noise import NORMAL
from fitq.solver.objective.objective import Objective
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
from fitq.solver.search.multistart import project

_GRID = 256
CLOSE = 0.02
"""A shape that leaves less than this share of a curve unexplained has put it in the right basin."""
_FIRST_TRIED = 32
_SCORES_AT_ONCE = 50_000


def ranked(problem: Problem, shapes: Floats, curves: Indices, count: int, watch: Watch) -> Floats:
    """The best starts as (curves, count, parameters), from every shape tried on every curve."""
    pool, costs = project(
        problem, np.tile(shapes, (len(curves), 1)), curves.repeat(len(shapes)), watch
    )
    order = np.argsort(costs.reshape(len(curves), -1), axis=1, kind="stable")[:, :count]
    return np.take_along_axis(pool.reshape(len(curves), len(shapes), -1), order[:, :, None], axis=1)


def on_one_grid(problem: Problem) -> bool:
    """Whether the curves share their rows, or cover ranges alike enough to be interpolated."""
    block, *others = problem.objective.blocks
    variables = list(block.variables.values())
    if (
        problem.kind is not ModelKind.CURVE
        or others
        or any(len(c) > 1 for c in block.context.values())
    ):
        return False
    if all(len(column) == 1 for column in variables):
        return True
    low, high = variables[0].min(axis=1), variables[0].max(axis=1)
    return len(variables) == 1 and bool(np.median(high - low) > 0.7 * (high.max() - low.min()))


def matched(problem: Problem, shapes: Floats, spare: Callable[[], Floats], watch: Watch) -> Floats:
    """Give each curve a start. On one grid, a matrix product scores all shapes on all curves.

    A few of the shapes suit most curves. The others try them all, and the `spare` ones too.
    """
    grid, responses = _gridded(problem.objective.blocks[0])
    best, explained = _best(problem, grid, responses, shapes[spread(len(shapes), _FIRST_TRIED)])
    left = np.vecdot(responses, responses) - explained
    unmatched = np.flatnonzero(~(left < CLOSE * NORMAL.null_deviance(responses, None)))
    if len(unmatched):
        everything = np.vstack([shapes, spare()])
        best[unmatched] = _best(problem, grid, responses[unmatched], everything)[0]
    return project(problem, best, problem.curves, watch)[0]


def _best(
    problem: Problem, grid: Block, responses: Floats, shapes: Floats
) -> tuple[Floats, Floats]:
    """Give the best shape for each response, and how much of its sum of squares that explains."""
    base = shapes.copy()
    base[:, problem.linear] = 0.0
    objective = Objective([grid], problem.size, by=problem.linear.tolist())
    columns = objective.dense(base, np.zeros(len(base), dtype=np.intp))
    finite = np.isfinite(np.vecdot(columns, columns)).all(axis=1)
    if not finite.any():
        return np.tile(shapes[0], (len(responses), 1)), np.zeros(len(responses))
    shapes, columns = shapes[finite], columns[finite]
    # With Q a basis of the linear terms and f the rest: ‖y‖² less ‖y − f‖² − ‖Qᵀ(y − f)‖².
    terms, rest = columns[:, :-1], columns[:, -1]
    basis = basis_by_reflections(terms).mT
    rest = rest - np.matvec(basis, np.vecmat(rest, basis))
    flat = np.ascontiguousarray(basis.transpose(1, 2, 0)).reshape(grid.size, -1)
    best, most = np.empty(len(responses), dtype=np.intp), np.empty(len(responses))
    step = max(1, _SCORES_AT_ONCE // max(flat.shape[1], len(shapes)))
    for first in range(0, len(responses), step):
        chosen = slice(first, first + step)
        part = responses[chosen]
        along = (part @ flat).reshape(len(part), basis.shape[2], len(shapes))
        explained = np.einsum("cls,cls->cs", along, along)
        if rest.any():
            explained += 2 * part @ rest.T - np.vecdot(rest, rest)
        best[chosen] = explained.argmax(axis=1)
        most[chosen] = explained[np.arange(len(part)), best[chosen]]
    return take(shapes, best), most


def _gridded(block: Block) -> tuple[Block, Floats]:
    """The model alone on common rows, and each curve's response there. Weights are ignored."""
    assert block.response is not None
    if all(len(column) == 1 for column in block.variables.values()):
        rows = np.unique(np.linspace(0, block.size - 1, 4 * _GRID).round().astype(np.intp))
        variables = {name: column[:, rows] for name, column in block.variables.items()}
        responses = block.response if len(rows) == block.size else block.response[:, rows]
        return block.placed(variables), responses
    ((name, x),) = block.variables.items()
    y = block.response
    if (x[:, 1:] < x[:, :-1]).any():
        order = np.argsort(x, axis=1)
        x, y = np.take_along_axis(x, order, axis=1), np.take_along_axis(y, order, axis=1)
    grid = np.quantile(x[:: max(1, len(x) // 32)], np.linspace(0, 1, min(block.size, _GRID)))
    # The curves are laid end to end, so that one interpolation serves all.
    low, span, shifts = x.min(), np.ptp(x), 2.0 * np.arange(len(x))[:, None]
    wanted = (np.clip(grid, x[:, :1], x[:, -1:]) - low) / span + shifts
    responses = np.interp(wanted, ((x - low) / span + shifts).ravel(), y.ravel())
    return block.placed({name: grid[None]}), responses
