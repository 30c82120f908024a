"""The covariance of a stored fit, worked out again from its data."""

import numpy as np

from solver.arrays import Floats
from solver.inference.covariance import Covariance
from solver.objective.loss import LOSSES
from solver.options import Options
from solver.problem.problem import Problem


def covariance_at(
    problem: Problem, options: Options, x: Floats, variance: float, loss_scale: float
) -> tuple[Problem, Covariance]:
    """Also the problem of one curve under the loss that it was fitted with."""
    if options.loss != "linear" and loss_scale > 0:
        problem = problem.with_loss((LOSSES[options.loss], np.array([loss_scale])))
    point = problem.objective.linearise(x[None], problem.curves)
    return problem, Covariance.at(problem.objective, point, np.array([variance]))
