"""Refits of new data that the noise model simulates, run as batches."""

from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.problem.problem import Problem

_SAMPLES = 1999
_VALUES_AT_ONCE = 1_000_000


def bootstrap_samples(
    problem: Problem, x: Floats, variance: float, seed: int, watch: Watch
) -> Floats:
    """Give the parameters of each refit that there was time for."""
    random = np.random.default_rng(seed)
    rows = problem.objective.rows
    step = max(1, _VALUES_AT_ONCE // max(rows, problem.size**2))
    found = [np.empty((0, problem.size))]
    for first in range(0, _SAMPLES, step):
        count = min(step, _SAMPLES - first)
        batch = _simulated(problem, x, variance, count, random)
        descent = batch.local_solve(np.tile(x, (count, 1)), batch.curves, watch, 100, 1e-5 / rows)
        if watch.expired():
            break
        found.append(descent.point.x[np.isfinite(descent.point.cost)])
    return np.concatenate(found)


def _simulated(
    problem: Problem, x: Floats, variance: float, count: int, random: np.random.Generator
) -> Problem:
    """A prior is a measurement too, so each sample has its own draw of the prior's mean."""
    blocks = problem.noise.simulate(problem.fitted(x[None]), variance, count, random)
    priors = []
    for prior in problem.objective.priors:
        errors = random.normal(0, np.sqrt(variance), (count, 1)) / np.asarray(prior.root_weight)
        priors.append(replace(prior, response=prior.fitted(x[None], problem.curves) + errors))
    noise = problem.noise.select(np.zeros(count, dtype=np.intp))
    objective = Objective(blocks, problem.size, noise, priors)
    return replace(problem, objective=objective, counts=problem.counts.repeat(count))
