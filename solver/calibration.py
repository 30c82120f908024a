"""Scales that are estimated with the fit, so that units do not matter.

There are four kinds: the variance of each of several responses, the variance of the data against
which a prior is weighed, the scale of a robust loss, and those of a scaled noise. Each is worked
out from the residuals and the fit is run again, until they agree. The responses' scales have a
geometric mean of 1, so that n·log(rss/n) is the sum of the same term over the responses, and rss
ranks fits by their likelihood.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fitq.solver.arrays import Floats, Indices
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.sandwich import find_noise
from fitq.solver.inference.scales import with_likeliest_scales, with_scales
from fitq.solver.inference.statistics import is_noisy, total_squares
from fitq.solver.model import Block
from fitq.solver.monitor import Watch
from fitq.solver.noise import FittedData, Robust
from fitq.solver.noise.robust import LOSSES, Loss, robust_deviation
from fitq.solver.objective.objective import Objective
from fitq.solver.options import Options
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind

_FIRST_GUESS = 0.03
"""Until there is a fit, the noise is taken to be this share of the spread of the data."""
_EXACT = 1e-12
"""Exact data have a spread of their rounding, as a share of their size."""
_BRIEFLY = Options(max_iterations=20)
_GAINS = np.geomspace(1e-12, 1e-3, 24)
"""A round that lowers the cost by a smaller share is the last. Only a drift is slower than this."""
_CLOSER = 0.9
_WINDOW = 5
_SPIKE = 5.0


class _Settling(NamedTuple):
    rounds: int
    steady: float
    precision: float


_ROUGHLY = _Settling(30, 1e-3, 1e-9)
"""A median moves in jumps, and would never settle closely."""
_CLOSELY = _Settling(100, 1e-7, 1e-14)


def has_scales(problem: Problem, options: Options) -> bool:
    """Say whether a scale is to be estimated with the fit."""
    weighed = (
        bool(problem.objective.priors) or problem.noise.scaled
    ) and not options.absolute_sigma
    return options.loss != "linear" or bool(problem.variances) or weighed


def opening(problem: Problem, options: Options) -> Problem:
    """Give the problem to solve first, whose scales are guessed from the data alone."""
    if not has_scales(problem, options):
        return problem
    if problem.noise.scaled:
        problem = problem.approximation
    if options.loss != "linear":
        problem = _without_spikes(problem)
    spreads = []
    for blocks in _by_variance(problem):
        total = sum(_spread_of_data(problem, block) for block in blocks)
        spread = _FIRST_GUESS * np.sqrt(total / _counts(problem, blocks))
        spreads.append(np.fmax(spread, _least_spread(problem, blocks)))
    return _scaled(problem, options, np.transpose(spreads), None)


def calibrate(
    problem: Problem, x: Floats, options: Options, watch: Watch, warm: bool = False
) -> tuple[Problem, Floats]:
    """Give the problem with its scales settled, and a minimum of that, from an opening fit `x`.

    Huber's loss leads the way, since one that gives up on far points could give up on the wrong
    ones. `warm` says that `x` is robust already.
    """
    if problem.noise.scaled:
        return _most_likely(problem, x.copy(), watch)
    x, final = x.copy(), LOSSES.get(options.loss)
    settling = _ROUGHLY if final else _CLOSELY
    for loss in dict.fromkeys([LOSSES["huber"] if final and not warm else final, final]):
        spreads, moving = _spreads(problem, options, x), problem.curves
        for _ in range(settling.rounds):
            scaled = _scaled(problem, options, spreads, loss)
            x[moving] = scaled.local_solve(x[moving], moving, watch, 50, settling.precision).point.x
            estimate = _spreads(problem, options, x)
            moving = moving[np.abs(spreads / estimate - 1)[moving].max(axis=1) > settling.steady]
            if not len(moving) or watch.expired():
                break
            spreads[moving] = estimate[moving]
    return scaled, x


def _most_likely(problem: Problem, x: Floats, watch: Watch) -> tuple[Problem, Floats]:
    """Maximise the likelihood of a scaled noise, over its scales and the parameters in turn."""
    moving = problem.curves
    for gain in _GAINS:
        own = _likeliest(problem.select(moving), x[moving])
        before = own.objective.cost(x[moving], own.curves)
        point = own.descend(x[moving], own.curves, _BRIEFLY, watch).point
        x[moving], moving = point.x, moving[before > (1 + gain) * point.cost]
        if not len(moving) or watch.expired():
            break
    return _likeliest(problem, x), x


def _likeliest(problem: Problem, x: Floats) -> Problem:
    scaled = with_likeliest_scales(problem, x).objective
    unit = np.asarray(scaled.blocks[0].scales)[:, 0]
    priors = [_weighted(prior, unit) for prior in scaled.priors]
    return problem.with_objective(Objective(scaled.blocks, problem.size, scaled.noise, priors))


def is_closer(problem: Problem, options: Options, rival: Floats, x: Floats) -> bool:
    """Say whether a rival of lower cost deserves to win.

    Under a robust loss it must fit the bulk of the rows more closely, since a loss that keeps
    growing can also be lowered by chasing an outlier.
    """
    if options.loss == "linear":
        return True
    new, old = (_overall(problem, _spreads(problem, options, each))[0] for each in (rival, x))
    return bool(new < _CLOSER * old)


def restored(problem: Problem, options: Options, x: Floats, loss_scale: float) -> Problem:
    """Give one curve's problem with the scales that its stored fit `x` ended with."""
    if problem.noise.scaled:
        return _likeliest(problem, x[None]) if has_scales(problem, options) else problem
    if problem.variances or problem.objective.priors:
        problem = _scaled(problem, options, _spreads(problem, options, x[None]), None)
    if options.loss == "linear" or not loss_scale > 0:
        return problem
    noise = Robust(problem.noise, LOSSES[options.loss], np.array([loss_scale]))
    return problem.with_objective(problem.objective.with_noise(noise))


def covariance_at(
    problem: Problem, options: Options, x: Floats, variance: float, loss_scale: float
) -> tuple[Problem, Covariance]:
    """Work out the covariance of a stored fit again, and give its restored problem too."""
    problem = restored(problem, options, x, loss_scale)
    point = problem.objective.linearise(x[None], problem.curves)
    covariance = Covariance.at(problem.objective, point, np.array([variance]))
    covariance = with_scales(problem, point.x, covariance)
    if not options.finds_noise:
        return problem, covariance
    noisy, residuals = (
        is_noisy(problem, point, total_squares(problem)),
        problem.diagnose(point.x).residuals,
    )
    found = find_noise(problem, point.x, residuals, covariance, noisy, np.zeros(1, dtype=bool))
    return problem, covariance.allowing_for(found)


def downweighted(problem: Problem, x: Floats, rows: Indices) -> Indices:
    """Give those `rows` of a single curve that its loss treats as outliers."""
    residuals = problem.noise.plain.working_residuals(problem.fitted(x))
    return np.unique(rows[problem.noise.outlying(residuals)[0]])


def _by_variance(problem: Problem) -> list[list[Block]]:
    blocks, numbers = problem.objective.blocks, problem.variances
    if not numbers:
        return [list(blocks)]
    return [[b for b in blocks if numbers[b.output] == each] for each in range(max(numbers) + 1)]


def _counts(problem: Problem, blocks: list[Block]) -> Indices:
    if not problem.variances:
        return problem.counts
    return sum((block.counts() for block in blocks), np.zeros_like(problem.counts))


def _spread_of_data(problem: Problem, block: Block) -> Floats:
    if block.response is None:
        return np.ones(1)
    return problem.noise.null_deviance(block.response, block.root_weight)


def _least_spread(problem: Problem, blocks: list[Block]) -> Floats:
    least = np.full(1, 1e-150)
    for block in map(problem.noise.approximation, blocks[:1]):
        if block.response is not None:
            weight = 1.0 if block.root_weight is None else block.root_weight
            size = np.quantile(np.abs(block.response * weight), 0.75, axis=1)
            least = np.maximum(least, max(_EXACT, 10 * block.model.accuracy) * size)
    return least


def _spreads(problem: Problem, options: Options, x: Floats) -> Floats:
    """Estimate the standard deviation of each response's residuals, as (curves, variances)."""
    spreads = []
    for blocks in _by_variance(problem):
        counts, spread = _counts(problem, blocks), np.ones(len(x))
        if blocks:
            residuals = problem.noise.working_residuals(FittedData(blocks, x, counts))
            if options.loss == "linear":
                spread = np.sqrt(np.vecdot(residuals, residuals) / counts)
            else:
                share = round(problem.size * residuals.shape[1] / problem.objective.rows)
                spread = robust_deviation(residuals, counts, max(share, 1))
        spreads.append(np.fmax(spread, _least_spread(problem, blocks)))
    return np.transpose(spreads)


def _overall(problem: Problem, spreads: Floats) -> Floats:
    """Take the geometric mean of the responses' spreads over all rows."""
    if not problem.variances:
        return spreads[:, 0]
    counts = np.transpose([_counts(problem, blocks) for blocks in _by_variance(problem)])
    return np.asarray(np.exp(np.vecdot(np.log(spreads), counts) / problem.counts))


def _scaled(problem: Problem, options: Options, spreads: Floats, loss: Loss | None) -> Problem:
    objective, overall = problem.objective, _overall(problem, spreads)
    blocks, priors, noise = objective.blocks, objective.priors, objective.noise
    if problem.variances:
        shares = overall[:, None] / spreads
        blocks = [_weighted(block, shares[:, problem.variances[block.output]]) for block in blocks]
    if not options.absolute_sigma:
        # A median has allowed for the fitted parameters already, and a mean square has not.
        degrees = np.maximum(problem.counts - problem.size, 1)
        inflation = np.sqrt(problem.counts / degrees) if options.loss == "linear" else 1.0
        priors = [_weighted(prior, overall * inflation) for prior in priors]
    if loss is not None:
        given = options.loss_scale
        noise = Robust(
            noise, loss, np.full(len(overall), given) if given else loss.tuning * overall
        )
    return problem.with_objective(Objective(blocks, problem.size, noise, priors))


def _weighted(block: Block, factors: Floats) -> Block:
    weight = np.ones((1, block.size)) if block.root_weight is None else block.root_weight
    return replace(block, root_weight=weight * factors[:, None])


def _without_spikes(problem: Problem) -> Problem:
    """Replace spikes by a running median, so that an opening fit puts no needle on an outlier."""
    if problem.kind is ModelKind.SYSTEM:
        return problem
    blocks = [_despiked(block) for block in problem.objective.blocks]
    return problem.with_objective(problem.objective.with_blocks(blocks))


def _despiked(block: Block) -> Block:
    if block.size < 2 * _WINDOW:
        return block
    if block.response is None:
        return _without_strays(block)
    order = np.argsort(next(iter(block.variables.values())), axis=1, kind="stable")
    order = np.broadcast_to(order, block.response.shape)
    y = np.take_along_axis(block.response, order, axis=1)
    smooth = ndimage.median_filter(y, size=(1, _WINDOW), mode="mirror")
    # A step between neighbours holds both the noise and the slope, and a spike exceeds both.
    usual = np.quantile(np.abs(np.diff(y)), 0.6, axis=1, keepdims=True)
    steep = np.abs(np.gradient(smooth, axis=1))
    # A curve may be at its steepest at an end, where there is no neighbour to show that.
    steep[:, [0, -1]] += 0.5 * np.ptp(smooth, axis=1, keepdims=True)
    cleaned = np.empty_like(y)
    np.put_along_axis(
        cleaned, order, np.where(np.abs(y - smooth) > _SPIKE * (usual + steep), smooth, y), axis=1
    )
    return replace(block, response=cleaned)


def _without_strays(block: Block) -> Block:
    """Take the weight from points far from all others, where there is no response to mend."""
    weight = np.ones((1, block.size)) if block.root_weight is None else block.root_weight
    for column in block.variables.values():
        distance = np.abs(column - np.median(column, axis=1, keepdims=True))
        weight = weight * (distance <= _SPIKE * np.quantile(distance, 0.75, axis=1, keepdims=True))
    return replace(block, root_weight=weight)
