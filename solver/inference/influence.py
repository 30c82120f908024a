"""Parameters that a few rows with undue weight have set, so that their errors are not real."""

import numpy as np

from fitq.solver.arrays import Floats, Mask
from fitq.solver.methods.linear import basis_by_reflections
from fitq.solver.noise.likelihood import Likelihood
from fitq.solver.problem.problem import Problem

_EMPTY = 0.01
"""Rows whose expected counts come to less than this in all are held at zero by the fit."""
_NARROWED = 4.0
"""Rows that divide a parameter's variance by this have halved its standard error."""
_RIDGE = 1e-8
"""This keeps finite the variance of a parameter that the other rows leave free."""
_FEWEST_DEGREES = 0.5
_CONTRADICTED = 4.0


def pressed_against_support(problem: Problem, x: Floats) -> Mask:
    """Mark the parameters that hold a mean count at 0, or a probability at 0 or 1.

    Such rows have no variance, so a background under empty bins gets an error of almost nothing.
    """
    assert isinstance(problem.noise, Likelihood)
    low, high = problem.noise.support
    gaps = []
    for block in problem.objective.blocks:
        fitted = block.fitted(x, problem.curves)
        trials = 1.0 if block.root_weight is None else np.square(block.root_weight)
        gaps.append(np.minimum(fitted - low, high - fitted) * trials)
    edge = np.hstack(gaps) < _EMPTY / problem.counts[:, None]
    pressed = np.zeros(x.shape, dtype=bool)
    if len(curves := np.flatnonzero(edge.any(axis=1))):
        jacobian = problem.objective.plain.dense(x[curves], curves)[:, :-1]
        touched = _set_by(jacobian, edge[curves])
        if len(held := np.flatnonzero(touched.sum(axis=1) > 1)):
            touched[held] = _most_narrowed(jacobian[held], edge[curves[held]], touched[held])
        pressed[curves] = touched
    return pressed


def _most_narrowed(jacobian: Floats, rows: Mask, among: Mask) -> Mask:
    """Keep the parameters whose errors these rows shrink much, and always the one they shrink most.

    A row at 100% pins one combination of a curve's parameters, but hardly narrows its midpoint.
    """
    others = np.nan_to_num(jacobian) * ~rows[:, None]
    scale = np.abs(others).max(axis=2, keepdims=True, initial=1e-100)
    ridge = np.broadcast_to(_RIDGE * np.eye(among.shape[1]), (*among.shape, among.shape[1]))

    def variances(columns: Floats) -> Floats:
        factor = np.linalg.qr(np.concatenate([columns / scale, ridge], axis=2).mT, mode="r")
        return np.asarray(np.square(np.linalg.inv(factor)).sum(axis=2))

    without = variances(others)
    gain = np.where(among, without / variances(np.nan_to_num(jacobian)), 0.0)
    free = without > 1 / _RIDGE
    return np.asarray(among & (free | ~(gain < gain.max(axis=1, keepdims=True).clip(0, _NARROWED))))


def set_by_a_spent_response(problem: Problem, x: Floats) -> Mask:
    """Mark the parameters that rest on a response with no residuals left to estimate its variance.

    Its variance collapses, and so do the errors of the parameters that fit it exactly.
    """
    objective = problem.objective.plain
    jacobian = np.nan_to_num(objective.dense(x, problem.curves)[:, :-1])
    basis = basis_by_reflections(jacobian).mT
    spare = (1 - np.vecdot(basis, basis)) * jacobian.any(axis=1)
    sizes = [block.size for block in objective.blocks]
    owners = np.repeat([problem.variances[block.output] for block in objective.blocks], sizes)
    spent = spare @ (owners[:, None] == np.arange(owners.max() + 1)) < _FEWEST_DEGREES
    return _set_by(jacobian, spent[:, owners])


def against_their_priors(problem: Problem, x: Floats, errors: Floats, variance: Floats) -> Mask:
    """Mark the parameters whose priors lie several standard deviations from what the data say."""
    marked = np.zeros(x.shape, dtype=bool)
    for prior in problem.objective.priors:
        (place,) = prior.parameters.values()
        before = variance / np.square(np.asarray(prior.root_weight)[:, 0])
        # Under the prior, the shift from its mean has the variance that the data have removed.
        expected = np.maximum(before - np.square(errors[:, place]), 1e-6 * before)
        shift = x[:, place] - np.asarray(prior.response)[:, 0]
        marked[:, place] = np.square(shift) > _CONTRADICTED**2 * expected
    return marked


def _set_by(jacobian: Floats, rows: Mask) -> Mask:
    """Mark the parameters that have most of their information from these rows."""
    squares = np.square(jacobian)
    return np.asarray(np.matvec(squares, rows.astype(np.float64)) > 0.5 * squares.sum(axis=2))
