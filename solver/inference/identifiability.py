"""Whether the data hold each parameter in place, so that its standard error means something.

A standard error assumes that the cost is a parabola, which has risen by 36 variances at six errors
from the minimum. If the real cost, with the other parameters free, has risen there by less than 4,
the 95% interval reaches over three times as far as the error says, and perhaps has no end.
Unlike a large relative error, this does not depend on where zero is.

The other checks find a signal that is only noise, and parameters that a few rows alone have set.
"""

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask, some, spread
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.statistics import total_squares
from fitq.solver.methods.linear import basis_by_reflections
from fitq.solver.model.waves import cycles
from fitq.solver.monitor import Watch
from fitq.solver.objective.groups import SAMPLED
from fitq.solver.objective.point import Point
from fitq.solver.problem.groups import batches_of, by_groups, part_of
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
_CHANCE = 0.05
_PLAIN = 1e4
"""A signal of this many variances needs no closer look."""
_EMPTY = 0.01
"""Rows whose expected counts come to less than this in all are held at zero by the fit."""
_NARROWED = 4.0
"""Rows that divide a parameter's variance by this have halved its standard error."""
_RIDGE = 1e-8
"""This keeps finite the variance of a parameter that the other rows leave free."""
_FEWEST_DEGREES = 0.5
_CONTRADICTED = 4.0


def loosely_held(
    problem: Problem, rises: Floats, point: Point, errors: Floats, total: Floats
) -> Mask:
    """Mark the parameters whose cost rises too little, or far too fast, for their errors.

    Mark too those whose very sign is open, if one error of theirs alone would remake the whole
    curve. The data then fix only a combination, such as the difference of two rates.
    """
    vague = np.where(problem.nonlinear, errors / np.abs(point.x), 0.0)
    traded = (vague > 0.5) & (rises < np.inf) & (np.square(errors * point.norms) > total[:, None])
    low = rises < np.where(vague > 1, _LOOSE_IF_VAGUE, _LOOSE)
    return low | traded | ((vague > _VAST) & (rises > _PARABOLIC[1]) & (rises < np.inf))


def coupled(covariance: Covariance, parameters: Mask) -> Mask:
    """Mark the parameters that move in step with any of these, as a plateau does with an IC50."""
    arrow, factor = covariance.arrow, covariance.factor
    if arrow is not None:
        factor, parameters = (
            arrow.gathered(factor[0].T).transpose(1, 2, 0),
            arrow.gathered(parameters)[0],
        )
    found = np.zeros(parameters.shape, dtype=bool)
    curves = np.flatnonzero(parameters.any(axis=1))
    unit = factor[curves] / np.linalg.norm(factor[curves], axis=2, keepdims=True)
    found[curves] = ((np.abs(unit @ unit.mT) > _COUPLED) & parameters[curves, None, :]).any(axis=2)
    return found if arrow is None else arrow.summed(found[None]) > 0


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
    if covariance.arrow is not None and some(unsure & ~problem.shared):
        # So many groups hold the shared parameters firmly, whatever one of them does.
        for batch, own in batches_of(problem, point.x[0]):
            at = batch.objective.linearise(point.x[0, own], batch.curves)
            held = Covariance.at(batch.objective, at, covariance.variance.repeat(len(own)))
            rises[0, own] = least_rises(batch, at, held, held.errors(), unsure[0, own], watch)
        unsure = unsure & problem.shared
    box = problem.box
    rises[unsure & ((errors > box.upper - box.lower) | np.isinf(errors))] = 0.0
    near_zero = unsure & (rises > 0) & (np.sqrt(_LOOSE) * errors > np.abs(point.x))
    rises[_vanishing(problem, point, covariance, near_zero, watch)] = 0.0
    curves, places = (np.tile(each, 2) for each in np.nonzero(unsure & (rises > 0)))
    sides = np.repeat([_REACH, -_REACH], len(curves) // 2)
    moves = sides[:, None] * covariance.directions(curves, places)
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
        near, along = point.x[curves], covariance.directions(curves, places)
        own = np.arange(len(curves)), places
        far = problem.box.clip(near + ((_NEAR_ZERO - 1) * near[own] / along[own])[:, None] * along)
        cost = _profiled(problem, near, far, curves, places, watch)
        level = cost < (point.cost + _LOOSE * covariance.variance / 2)[curves]
        found[curves, places] = level & (far[own] / near[own] < 2 * _NEAR_ZERO)
    return found


def _profiled(
    problem: Problem, near: Floats, far: Floats, curves: Indices, places: Indices, watch: Watch
) -> Floats:
    """Find the least cost with one parameter of each member pinned at its `far` value."""
    pinned = np.arange(problem.size) == places[:, None]
    box = problem.box.pinning(pinned, far)
    start, cost = problem.projector.better_of(far, near, curves, box)
    if not some(problem.nonlinear & ~pinned) and problem.noise.quadratic:
        return cost
    return problem.local_solve(
        start, curves, watch, _STEPS, 0.05 / problem.objective.rows, box
    ).point.cost


def featureless(problem: Problem, x: Floats, rss: Floats, total: Floats, variance: Floats) -> Mask:
    """Mark the fits that beat a constant by no more than luck would.

    A search tries many features, such as a peak at each row or a wave at each frequency. The best
    of those must pass an F test, at a level that allows for their number.
    """
    signal = abs(total - rss)
    if problem.robust and problem.objective.blocks[0].response is not None:
        signal = total_squares(problem, x)  # The outliers would swamp the difference.
    if not some(weak := signal <= _PLAIN * variance):
        return weak
    ratio, counts, size = signal[weak] / variance[weak], problem.counts[weak], problem.size
    degrees, terms = np.maximum(counts - size, 1), max(size - 1, 1)
    trials = np.fmax(degrees, cycles(problem.objective.blocks, x)[weak])
    lucky = trials * special.fdtrc(terms, degrees, ratio / terms) > _CHANCE
    weak[weak] = lucky | ~(ratio > 2 * (np.log(counts) + size))
    return weak


def pressed_against_support(problem: Problem, x: Floats) -> Mask:
    """Mark the parameters that hold a mean count at 0, or a probability at 0 or 1.

    Such rows have no variance, so a background under empty bins gets an error of almost nothing.
    """
    low, high = problem.noise.support
    gaps = []
    for block in problem.objective.blocks:
        fitted = block.fitted(x, problem.curves)
        trials = 1.0 if block.root_weight is None else np.square(block.root_weight)
        gaps.append(np.minimum(fitted - low, high - fitted) * trials)
    edge = np.hstack(gaps) < _EMPTY / problem.counts[:, None]
    pressed = np.zeros(x.shape, dtype=bool)
    if problem.objective.arrow is not None:
        for batch, own in batches_of(problem, x[0]) if some(edge) else ():
            pressed[0, own] = pressed_against_support(batch, x[0, own])
        if some(edge) and problem.shared.any():
            part, own = part_of(problem, np.argsort(by_groups(problem, edge[0] * 1))[-SAMPLED:])
            pressed[:, own] |= pressed_against_support(part, x[:, own]) & problem.shared[own]
    elif len(curves := np.flatnonzero(edge.any(axis=1))):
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
    if problem.objective.arrow is not None:
        part, places = part_of(problem, spread(problem.groups, SAMPLED))
        marked = np.zeros(x.shape, dtype=bool)
        marked[:, places] = set_by_a_spent_response(part, x[:, places])
        return marked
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
