"""Tests of a model against a fuller one, or against the means of its replicates."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, every
from fitq.solver.model import Block
from fitq.solver.options import Options
from fitq.solver.problem.problem import Problem


class Test(NamedTuple):
    statistic: float
    dof: tuple[int, ...]
    """An F test has two numbers, and a likelihood ratio one."""
    p_value: float

    def to_dict(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "dof": list(self.dof), "p_value": self.p_value}


def nested_test(
    options: Options, gain: float, extra: int, squares: float, degrees: int
) -> Test | None:
    """Test whether `extra` parameters lower the deviance by more than chance would.

    `squares` estimates the dispersion, on `degrees` degrees of freedom, where it is not known.
    """
    gain = max(gain, 0.0)
    if options.noise_model.counted and options.absolute_sigma:
        return Test(gain, (extra,), float(special.chdtrc(extra, gain)))
    if degrees < 1 or not squares > 0 or not np.isfinite(ratio := gain / extra / squares * degrees):
        return None
    return Test(ratio, (extra, degrees), float(special.fdtrc(extra, degrees, ratio)))


def lack_of_fit(problem: Problem, options: Options, rss: float) -> Test | None:
    """Test one curve against the scatter of its replicates, which are rows at the same place."""
    objective = problem.objective
    if objective.plain is not objective or objective.blocks[0].sigma_x is not None:
        return None
    if objective.blocks[0].response is None:
        return None
    pure, degrees = 0.0, 0
    for block in objective.blocks:
        for rows in _replicates(block):
            weight = None if block.root_weight is None else block.root_weight[0, rows]
            pure += problem.noise.null_deviance(np.asarray(block.response)[0, rows], weight).sum()
            degrees += rows.size - len(rows)
    extra = objective.rows - degrees - problem.size
    if not degrees or extra < 1:
        return None
    return nested_test(options, rss - float(pure), extra, float(pure), degrees)


def _replicates(block: Block) -> list[Indices]:
    """Give the rows that share a place, as one (places, replicates) array for each number."""
    columns: list[Floats] = [column[0] for column in block.variables.values()]
    if any(map(block.rises, block.variables)) or any(map(_all_differ, columns)):
        return []
    order = np.lexsort(columns)
    changes = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    firsts = np.flatnonzero(np.append(True, changes))
    sizes = np.diff(firsts, append=block.size)
    return [order[firsts[sizes == n, None] + np.arange(n)] for n in np.unique(sizes[sizes > 1])]


def _all_differ(column: Floats) -> bool:
    column = np.sort(column)
    return every(column[1:] > column[:-1])
