"""Whether the data hold each parameter in place.

A standard error assumes that the cost is a parabola, which has risen by 36 variances at six errors
from the minimum. If the real cost, with the other parameters free, has risen there by less than 4,
the 95% interval reaches over three times as far as the error says, and perhaps has no end.
Unlike a large relative error, this does not depend on where zero is.
"""

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some
from fitq.solver.inference.covariance import Covariance
from fitq.solver.monitor import Watch
from fitq.solver.objective.point import Point
from fitq.solver.problem.problem import Problem

_REACH = 6.0
_LOOSE = 4.0
_LOOSE_IF_VAGUE = 24.0
"""The rise that is asked of a parameter whose error exceeds its value, such as a far IC50."""
_PARABOLIC = (14.0, 90.0)
"""A rise in this range, with the other parameters following a straight line, needs no refit."""
_PRECISE = 0.1
"""A parameter with a smaller relative error is taken at its word, which keeps good fits quick."""
_FAINT = 0.1
_PRECISE_IF_FAINT = 0.005
"""The width of a step that no row lies on shows only in exponential tails. Its effect is a `_FAINT`
share of the signal, and its relative error is about 1/log(signal/noise) however free it is."""
_VAGUE_AMPLITUDE = 0.25
_COUPLED = 0.95
"""A linear parameter is examined if it is this vague and this correlated with a doubtful nonlinear
one. The amplitude of a decay that is fitted to a line runs off as the rate passes through zero."""
_VAST = 10.0
"""An error of so many times its value is not believed if the cost rises too fast for it, either."""
_NEAR_ZERO = 0.02
"""At this share of its value a width counts as zero."""
_NUDGE, _ROUGH = 1e-3, 0.1
"""If so few errors away the cost differs by so many variances, its rise shows nothing. It is then
made of rounding, as where a sigmoid draws a line as the difference of two vast plateaus."""
_STEPS = 12


def loosely_held(problem: Problem, rises: Floats, x: Floats, errors: Floats) -> Mask:
    """An error larger than its value passes only if the cost is near the parabola it assumes."""
    vague = np.where(problem.nonlinear, errors / np.abs(x), 0.0)
    low = rises < np.where(vague > 1, _LOOSE_IF_VAGUE, _LOOSE)
    return low | ((vague > _VAST) & (rises > _PARABOLIC[1]) & (rises < np.inf))


def coupled(covariance: Covariance, parameters: Mask) -> Mask:
    """Mark the parameters that move in step with any of these, as a plateau does with an IC50."""
    found = np.zeros(parameters.shape, dtype=bool)
    curves = np.flatnonzero(parameters.any(axis=1))
    factor = covariance.factor[curves]
    unit = factor / np.sqrt(np.vecdot(factor, factor))[:, :, None]
    found[curves] = ((np.abs(unit @ unit.mT) > _COUPLED) & parameters[curves, None, :]).any(axis=2)
    return found


def unsure_of(
    problem: Problem, point: Point, covariance: Covariance, errors: Floats, total: Floats
) -> Mask | None:
    """Mark the parameters whose errors are not to be believed without a look, if there are any."""
    sizes = np.abs(point.x)
    faint = sizes * point.norms < (_FAINT * total**0.5)[:, None]
    unsure = errors > np.where(faint, _PRECISE_IF_FAINT, _PRECISE) * sizes
    # Where there are no residuals, even a derivative by differences can feign a small error.
    if some(bare := point.cost < 0.1 * covariance.variance):
        unsure |= bare[:, None]
    # Past the next row a corner's cost is another parabola, or flat, however small its error.
    for block in problem.objective.blocks:
        for name in frozenset().union(*block.model.corners) & block.parameters.keys():
            unsure[:, block.parameters[name]] = True
    unsure &= problem.nonlinear
    if not some(unsure):
        return None
    for block in problem.objective.blocks:  # Far out, a phase only comes round again.
        for name in block.model.phases:
            unsure[:, block.parameters[name]] = False
    vague = (errors > _VAGUE_AMPLITUDE * sizes) & ~problem.nonlinear
    if some(vague):
        unsure |= vague & coupled(covariance, unsure & vague.any(axis=1, keepdims=True))
    return unsure


def least_rises(
    problem: Problem,
    point: Point,
    covariance: Covariance,
    errors: Floats,
    unsure: Mask,
    watch: Watch,
) -> Floats:
    """Give the lesser rise on the two sides of each `unsure` parameter, in variances."""
    rises = np.full(point.x.shape, np.inf)
    box = problem.box
    rises[unsure & ((errors > box.upper - box.lower) | np.isinf(errors))] = 0.0
    near_zero = unsure & (rises > 0) & (np.sqrt(_LOOSE) * errors > np.abs(point.x))
    rises[_vanishing(problem, point, covariance, near_zero, watch)] = 0.0
    curves, places = (np.tile(each, 2) for each in np.nonzero(unsure & (rises > 0)))
    sides = np.repeat([_REACH, -_REACH], len(curves) // 2)
    moves = sides[:, None] * covariance.directions()[curves, places]
    value = point.x[curves, places] + moves[np.arange(len(moves)), places]
    allowed = (value >= box.lower[0, places]) & (value <= box.upper[0, places])
    # Where a bound hides one side, the other may look like a parabola by chance.
    two_sided = np.roll(allowed, len(allowed) // 2)[allowed]
    curves, places, moves = curves[allowed], places[allowed], moves[allowed]
    if not len(curves):
        return rises
    near, lowest, unit = point.x[curves], point.cost[curves], covariance.variance[curves] / 2

    def profiled(rows: Indices, share: float) -> Floats:
        far = box.clip(near[rows] + share * moves[rows])
        cost = _profiled(problem, near[rows], far, curves[rows], places[rows], watch)
        return np.asarray((cost - lowest[rows]) / unit[rows])

    probes = np.vstack([box.clip(near + share * moves) for share in (1.0, _NUDGE / _REACH)])
    rise, jitter = (
        problem.objective.cost(probes, np.tile(curves, 2)).reshape(2, -1) - lowest
    ) / unit
    if len(odd := np.flatnonzero(~(two_sided & (rise > _PARABOLIC[0]) & (rise < _PARABOLIC[1])))):
        rise[odd] = np.fmin(rise[odd], profiled(odd, 1.0))
    # Beyond a ridge the cost may be low again, as when two terms have changed places.
    if len(low := np.flatnonzero((rise < _LOOSE) & (rise > -1))):
        rise[low] = np.fmax(rise[low], profiled(low, 0.5))
    # Far enough out the cost is level, at a height that may be the parabola's by chance.
    vast = (errors > _VAST * np.abs(point.x))[curves, places]
    if len(flat := np.flatnonzero(vast & (rise >= _LOOSE_IF_VAGUE) & (rise <= _PARABOLIC[1]))):
        rise[flat] = np.fmax(rise[flat], 9 * profiled(flat, 1 / 3))
    rise[np.isfinite(jitter) & (np.abs(jitter) > _ROUGH)] = 0.0
    np.fmin.at(rises, (curves, places), rise)
    return rises


def _vanishing(
    problem: Problem, point: Point, covariance: Covariance, wanted: Mask, watch: Watch
) -> Mask:
    """Mark those of the `wanted` widths that could shrink to nothing, as in a gap of the data.

    Six errors down is then beyond zero, where the model is another curve and fits badly.
    """
    found = np.zeros(wanted.shape, dtype=bool)
    for block in problem.objective.blocks:
        widths = [block.parameters[name] for name in block.model.widths]
        found[:, widths] = wanted[:, widths]
    curves, places = np.nonzero(found)
    if len(curves):
        near, along = point.x[curves], covariance.directions()[curves, places]
        own = np.arange(len(curves)), places
        far = problem.box.clip(near + ((_NEAR_ZERO - 1) * near[own] / along[own])[:, None] * along)
        cost = _profiled(problem, near, far, curves, places, watch)
        level = cost < (point.cost + _LOOSE * covariance.variance / 2)[curves]
        found[curves, places] = level & (far[own] / near[own] < 2 * _NEAR_ZERO)
    return found


def _profiled(
    problem: Problem, near: Floats, far: Floats, curves: Indices, places: Indices, watch: Watch
) -> Floats:
    """The least cost with one parameter pinned far out. The others follow it, or stay behind."""
    pinned = np.arange(problem.size) == places[:, None]
    box = problem.box.pinning(pinned, far)
    start, cost = problem.projector.better_of(far, near, curves, box)
    if not some(problem.nonlinear & ~pinned) and problem.noise.quadratic:
        return cost
    return problem.local_solve(
        start, curves, watch, _STEPS, 0.05 / problem.objective.rows, box
    ).point.cost
