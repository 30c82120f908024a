"""One chunk of a batch: all its curves together, then the suspects together, then some alone."""

from functools import partial

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, spread
from fitq.solver.batch.shapes import Shapes
from fitq.solver.calibration import calibrate, covariance_at, has_scales, opening
from fitq.solver.history import Trace
from fitq.solver.inference.assessment import Assessment
from fitq.solver.inference.findings import Strength
from fitq.solver.inference.fits import VAGUE, Fits
from fitq.solver.inference.intervals import resampled
from fitq.solver.inference.mistakes import flag_mistakes
from fitq.solver.methods.stopping import Ending
from fitq.solver.monitor import Watch
from fitq.solver.options import Options
from fitq.solver.problem.design import Design
from fitq.solver.problem.problem import Problem
from fitq.solver.search import policy
from fitq.solver.search.alternatives import conclude_searched, conclude_started
from fitq.solver.search.policy import CurveFit
from fitq.solver.search.starts import first_starts
from fitq.solver.search.suspects import Suspects
from fitq.solver.search.symmetry import Symmetries

_FEW = 8
"""So few curves say nothing of one another, and each is searched as if it had come alone."""
_KNOWN = 32
"""The trusted fits from which a suspect is started again."""
_FIRST_RETRIED = 16
_MOST_RETRIED = 512
_WORTHWHILE = 0.1
"""The fall in rss, in variances, for which a curve is fitted again."""
_STRIKING = 2.0
"""The fall for which a search counts as having helped. Less is within the curve's own errors."""
_MISSES = 4
_MISSES_A_HIT = 12
_MOST_MISSES = 60
"""Curves are searched alone until so many in a row have gained nothing. Each one that gains shows
the batch to be hard, and so allows more. A model with corners is known to be hard."""
_STRIKING_IF_RUGGED = 0.3
"""A corner has a minimum between every two rows, so small gains foretell a larger one."""


class ChunkFit:
    def __init__(self, design: Design, problem: Problem, shapes: Shapes, watch: Watch) -> None:
        self._design, self._options = design, design.options
        self._plain = self._problem = problem
        self._shapes, self._watch = shapes, watch
        self._random = np.random.default_rng(design.options.seed)
        self._has_scales = has_scales(problem, self._options)
        self._unguided = problem.needs_search(self._options)
        self._rugged = self._unguided and problem.rugged

    def solve(self) -> tuple[Fits, Trace]:
        options = self._options
        problem = opening(self._plain, options)
        starts = (
            self._shapes.starts(problem.approximation) if self._unguided else first_starts(problem)
        )
        if self._has_scales:
            rough = problem.descend(starts, problem.curves, Options(), self._watch).point.x
            self._problem, starts = calibrate(self._plain, rough, options, self._watch)
        self._found = self._fit(self._problem, starts)
        if problem.nonlinear.any() and options.search != "never":
            self._search()
        fits = self._found.fits
        flag_mistakes(self._design, fits)
        if options.intervals != "asymptotic":
            fits.limits = np.array([self._limits(int(curve)) for curve in problem.curves])
        return fits, self._found.trace

    def _fit(self, problem: Problem, starts: Floats) -> Assessment:
        design, shapes, watch = self._design, self._shapes, self._watch
        descent = problem.descend(starts, problem.curves, self._options, watch)
        if not self._unguided:
            return conclude_started(design, problem, descent, watch)
        rivals_of = partial(shapes.rivals, problem, design)
        return conclude_searched(design, problem, descent, shapes.reference, rivals_of, watch)

    def _doubted(self) -> Mask:
        return policy.doubted(self._problem, self._options, self._found)

    def _search(self) -> None:
        found, count = self._found, len(self._found.cost)
        if count <= _FEW or self._options.search == "always":
            self._each_alone(np.flatnonzero(self._doubted() | self._unguided), count)
            return
        suspects = Suspects(self._problem, found, self._unguided)
        helped = not self._has_scales and self._retry(suspects.to_retry(self._doubted()))
        patience = _MISSES + _MISSES_A_HIT * (helped and self._unguided)
        patience = _MOST_MISSES if self._rugged else patience
        self._each_alone(suspects.to_search(self._doubted(), hard=helped), patience)

    def _retry(self, suspects: Indices) -> bool:
        """Start from what fits other curves, in ever larger groups for as long as that helps."""
        found, problem = self._found, self._problem
        trusted = np.flatnonzero(found.doubt == Strength.NONE)
        known = found.fits.x[trusted[spread(len(trusted), _KNOWN)]]
        size, helped = _FIRST_RETRIED, False
        while len(suspects) and not self._watch.expired():
            curves, suspects, size = suspects[:size], suspects[size:], min(4 * size, _MOST_RETRIED)
            x, costs = self._shapes.retry(problem, curves, known, self._random)
            gains = self._gains(curves, costs)
            if len(lower := curves[gains > _WORTHWHILE]):
                x = x[gains > _WORTHWHILE]
                x = Symmetries(problem, self._shapes.reference).tidy(x, lower)[0]
                again = self._fit(problem.select(lower), x)
                policy.adopt(problem, found, lower, again, restarted=not self._unguided)
            if self._any_firm(curves[gains > _STRIKING]):
                helped = True
            elif size > 4 * _FIRST_RETRIED:
                break
        return helped

    def _each_alone(self, curves: Indices, patience: int) -> None:
        misses = 0
        for done, curve in enumerate(curves):
            if self._watch.expired():
                waiting = np.isin(self._problem.curves, curves[done:])
                policy.mark_unsearched(self._found, waiting & self._doubted())
                return
            misses += 1
            if self._alone(np.array([curve])):
                misses, patience = 0, max(patience, min(patience + _MISSES_A_HIT, _MOST_MISSES))
            if misses >= patience:
                return

    def _alone(self, curve: Indices) -> bool:
        """Fit one curve as if it had come by itself, and say whether that was an improvement."""
        found = self._found
        again = CurveFit(self._design, self._watch).solve(self._plain.curve(int(curve[0])))[1]
        if self._has_scales:  # Each fit has its own scales, so their costs cannot be compared.
            helped = np.abs(again.fits.rss / found.fits.rss[curve] - 1) > 0.01
            found.put(curve, again, again.fits.ending != Ending.TIME_LIMIT)
        else:
            striking = _STRIKING_IF_RUGGED if self._rugged else _STRIKING
            helped = self._gains(curve, again.cost) > striking
            policy.adopt(self._problem, found, curve, again, restarted=False, thorough=True)
        return self._any_firm(curve[helped])

    def _any_firm(self, curves: Indices) -> bool:
        """A gain counts only if it led to a solution. Another bump can be found in any blank."""
        return bool((self._found.fits.concerns[curves] & VAGUE == 0).any())

    def _gains(self, curves: Indices, costs: Floats) -> Floats:
        """Give the falls in rss, in variances. Falls within rounding count as none."""
        lower = policy.is_lower(self._problem, self._found, curves, costs)
        ratios = self._found.cost[curves] / costs
        return np.where(lower, (ratios - 1) * self._problem.counts[curves], 0.0)

    def _limits(self, curve: int) -> Floats:
        fit = self._found.fits.take(np.array([curve]))
        if self._watch.expired() or not np.isfinite(fit.rss[0]):
            return np.full((fit.values.shape[1], 2), np.nan)
        problem, covariance = covariance_at(
            self._plain.curve(curve), self._options, fit.x[0], fit.variance[0], fit.loss_scale[0]
        )
        return resampled(self._design, problem, fit, covariance, self._watch)
