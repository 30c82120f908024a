"""The test of a model against the means of its replicates, which are rows at the same place."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, some
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.fits import NoiseKind
from fitq.solver.methods.jacobians import Exact
from fitq.solver.model import Block
from fitq.solver.noise import Scaled
from fitq.solver.objective.objective import Objective
from fitq.solver.options import Options
from fitq.solver.problem.problem import Problem

_BORNE_OUT = 2.0
"""In twice the log-likelihood."""


class LackOfFit(NamedTuple):
    """Each curve's test. Its p-value is NaN if it has none."""

    statistic: Floats
    dof: list[Indices]
    """An F test has two numbers, and a likelihood ratio one."""
    p_value: Floats

    def to_dict(self) -> dict[str, Any] | None:
        """Give the test of a single curve, as a result has it."""
        if np.isnan(self.p_value[0]):
            return None
        dof = [int(each[0]) for each in self.dof]
        return {
            "statistic": float(self.statistic[0]),
            "dof": dof,
            "p_value": float(self.p_value[0]),
        }


def lack_of_fit(
    problem: Problem, options: Options, x: Floats, rss: Floats, covariance: Covariance
) -> LackOfFit | None:
    """Test each curve against the scatter of its replicates, weighted by any uneven noise found."""
    objective, first = problem.objective, problem.objective.blocks[0]
    if objective.plain is not objective or first.sigma_x is not None or first.response is None:
        return None
    if not problem.noise.independent:
        return None
    if isinstance(noise := problem.noise, Scaled):
        if any(block.censored is not None and some(block.censored) for block in objective.blocks):
            return None
        blocks = [noise.completed(b, b.fitted(x, problem.curves)) for b in objective.blocks]
        problem = problem.with_objective(Objective(blocks, problem.size, noise.base))
        rss = 2 * problem.objective.cost(x, problem.curves)
    pure, degrees = _pure_error(problem)
    if not some(degrees > 0):
        return None
    if len(curves := np.flatnonzero(covariance.of_noise("kinds", 0) & NoiseKind.UNEVEN.value)):
        logs = np.log(covariance.deviations(objective.rows)[curves])
        logs -= (logs.sum(axis=1) / problem.counts[curves])[:, None]
        evened = _evened(problem.select(curves), np.exp(logs))
        point = evened.objective.linearise(x[curves], evened.curves)
        gain = Exact(evened.objective).newton(point, problem.box).predicted_reduction
        rss, even = rss.copy(), _pure_error(evened)[0]
        # A misfit can pass for uneven noise, so the replicates themselves must bear that out.
        shown = degrees[curves] * np.log(pure[curves] / even) > _BORNE_OUT
        pure[curves[shown]] = even[shown]
        rss[curves[shown]] = 2 * (point.cost - gain)[shown]
    extra, gain = problem.counts - degrees - problem.size, np.maximum(rss - pure, 0.0)
    gain[(degrees < 1) | (extra < 1)] = np.nan
    if options.absolute_sigma:
        return LackOfFit(gain, [extra], special.chdtrc(extra, gain))
    # Rows that are only copies of one another show nothing of the noise.
    ratio = np.where(pure > 1e-12 * rss, gain / extra / (pure / degrees), np.nan)
    return LackOfFit(ratio, [extra, degrees], special.fdtrc(extra, degrees, ratio))


def _evened(problem: Problem, deviations: Floats) -> Problem:
    objective = problem.objective
    blocks = [
        replace(b, root_weight=(1.0 if b.root_weight is None else b.root_weight) / deviations[:, s])
        for b, s in zip(objective.blocks, objective.spans, strict=True)
    ]
    return problem.with_objective(objective.with_blocks(blocks))


def _pure_error(problem: Problem) -> tuple[Floats, Indices]:
    """Give each curve's deviance about the means of its replicates, and its degrees of freedom."""
    count = len(problem.counts)
    pure, degrees = np.zeros(count), np.zeros(count, dtype=np.intp)
    for block in problem.objective.blocks:
        if (places := _places(block)) is None:
            continue
        response, width = np.asarray(block.response), int(places.max()) + 1
        weight = np.ones(1) if block.root_weight is None else np.square(block.root_weight)
        weight, cells = (
            np.broadcast_to(weight, response.shape),
            places + width * problem.curves[:, None],
        )
        totals = np.bincount(cells.ravel(), weight.ravel(), count * width)
        means = np.bincount(cells.ravel(), (weight * response).ravel())[cells] / totals[cells]
        pure += np.vecdot(problem.noise.deviances(response, means), weight)
        degrees += block.counts() - np.count_nonzero(totals.reshape(count, width), axis=1)
    return pure, degrees


def _places(block: Block) -> Indices | None:
    """Number the distinct places of the rows, or give `None` if no two rows share one."""
    if not block.variables or any(map(block.rises, block.variables)):
        return None
    columns = np.array(np.broadcast_arrays(*block.variables.values()))
    order = np.lexsort(columns)
    changes = (np.diff(np.take_along_axis(columns, order[None], axis=2), prepend=np.nan) != 0).any(
        0
    )
    if changes.all():
        return None
    places = np.empty_like(order)
    np.put_along_axis(places, order, changes.cumsum(axis=1) - 1, axis=1)
    return places
