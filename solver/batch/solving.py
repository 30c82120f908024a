"""One chunk of a batch: all its curves together, then the suspects together, then a few alone."""

import numpy as np

from solver.arrays import Array, Floats, Indices, Mask, spread
from solver.batch.shapes import Shapes
from solver.calibration import calibrate, covariance_at, has_scales, opening
from solver.fitting import CurveFit
from solver.history import Trace
from solver.inference.assessment import Assessment, assess
from solver.inference.fits import CONCERNS, Concern, Fits
from solver.inference.intervals import resampled
from solver.inference.oversights import oversights
from solver.methods.stopping import Ending, converged
from solver.monitor import Watch
from solver.options import Options
from solver.problem.design import Design
from solver.problem.problem import Problem
from solver.search.starts import first_starts, retidy
from solver.search.symmetry import Symmetries

_FEW = 8
"""So few curves with no start are each searched alone."""
_KNOWN = 32
_FIRST_RETRIED = 16
_WORTHWHILE = 0.1
"""The fall in rss, in variances, for which a curve is fitted again."""
_STRIKING = 10.0
"""The fall for which a search of one curve counts as having helped."""
_MISSES = 4
"""Searches of single curves stop once this many more have failed to help than have helped."""


class ChunkFit:
    def __init__(self, design: Design, problem: Problem, shapes: Shapes, watch: Watch) -> None:
        self._design, self._options = design, design.options
        self._plain = self._problem = problem
        self._shapes, self._watch = shapes, watch
        self._random = np.random.default_rng(design.options.seed)
        self._has_scales = has_scales(problem, self._options)
        self._unguided = problem.needs_search(self._options)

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
        if problem.nonlinear.any() and (self._unguided or options.searches_on_doubt):
            self._search()
        fits = self._found.fits
        fits.concerns |= CONCERNS(oversights(self._design))
        if options.intervals != "asymptotic":
            fits.limits = np.array([self._limits(int(curve)) for curve in problem.curves])
        return fits, self._found.trace

    def _fit(self, problem: Problem, starts: Floats) -> Assessment:
        descent = problem.descend(starts, problem.curves, self._options, self._watch)
        if self._unguided:
            retidy(problem, descent, self._shapes.reference)
        elif self._options.method == "auto":
            retidy(problem, descent)
        return assess(self._design, problem, descent, self._watch)

    def _search(self) -> None:
        found, options = self._found, self._options
        if options.max_iterations < Options.max_iterations:
            found.suspicion[found.fits.ending == Ending.MAX_ITERATIONS] = 0
        count = len(found.cost)
        if options.search == "always" or (self._unguided and count <= _FEW):
            for curve in range(count):
                self._alone(curve)
            return
        # Some of many curves look odd by luck, and a weak one is doubtful wherever it starts.
        typical = self._typical(found.fits.count)
        if np.count_nonzero(found.suspicion) <= 0.1 * count:
            found.suspicion[typical & self._typical(found.fits.total) & (found.suspicion == 1)] = 0
        if not self._has_scales:
            self._retry(self._worst(1))
        found.suspicion[self._typical(found.fits.count)] = 0
        misses = 0
        for curve in self._worst(1 if count <= _FEW else 2):
            misses += -1 if self._alone(int(curve)) else 1
            if misses >= _MISSES and count > _FEW:
                break

    def _typical(self, measure: Array) -> Mask:
        """The converged curves with no pattern whose rss, by this measure, is nothing unusual."""
        found = self._found
        trusted, misfit = found.suspicion == 0, found.fits.rss / measure
        if np.count_nonzero(trusted) < _KNOWN:
            return np.zeros(len(trusted), dtype=bool)
        amiss = found.fits.concerns & int(Concern.NOT_CONVERGED | Concern.STRUCTURED_RESIDUALS) > 0
        close = ~(misfit > 1.5 * np.quantile(misfit[trusted], 0.99))
        return np.asarray(close & ~(amiss & (found.suspicion == 2)))

    def _worst(self, suspicion: int) -> Indices:
        """The curves under this much suspicion, the least well explained first."""
        found = self._found
        suspects = np.flatnonzero(found.suspicion >= suspicion)
        unexplained = np.nan_to_num(found.fits.rss / found.fits.total, nan=np.inf)[suspects]
        return suspects[np.lexsort((-unexplained, -found.suspicion[suspects]))]

    def _retry(self, suspects: Indices) -> None:
        """Start from what fits other curves, in ever larger groups for as long as that helps."""
        found, problem = self._found, self._problem
        trusted = np.flatnonzero(found.suspicion == 0)
        known = found.fits.x[trusted[spread(len(trusted), _KNOWN)]]
        size = _FIRST_RETRIED
        while len(suspects) and not self._watch.expired():
            curves, suspects, size = suspects[:size], suspects[size:], min(4 * size, 512)
            x, costs = self._shapes.retry(problem, curves, known, self._random)
            gains = (found.cost[curves] / costs - 1) * problem.counts[curves]
            lower = gains > _WORTHWHILE
            if lower.any():
                x = Symmetries(problem, self._shapes.reference).tidy(x[lower], curves[lower])[0]
                better = self._fit(problem.select(curves[lower]), x)
                if not self._unguided:
                    better.fits.mark_restarted(found.fits.rss[curves[lower]])
                self._take(curves[lower], better)
            if not (gains > _STRIKING).any() and size > 4 * _FIRST_RETRIED:
                return

    def _alone(self, curve: int) -> bool:
        """Fit one curve as if it had come by itself, and say whether that was an improvement."""
        if self._watch.expired():
            return False
        found = self._found
        again = CurveFit(self._design, self._watch).solve(self._plain.curve(curve))[1]
        if self._has_scales:
            before = found.fits.rss[curve]
            self._take(np.array([curve]), again)
            return bool(abs(again.fits.rss[0] - before) > 0.01 * before)
        cost, before = again.cost[0], found.cost[curve]
        arrived = converged(again.fits.ending)[0]
        if cost < before * (1 - 1e-6) or (arrived and cost <= before * (1 + 1e-6)):
            self._take(np.array([curve]), again)
        return bool(cost * (1 + _STRIKING / again.fits.count[0]) < before)

    def _take(self, curves: Indices, better: Assessment) -> None:
        found = self._found
        found.fits.put(curves, better.fits)
        found.cost[curves], found.suspicion[curves] = better.cost, better.suspicion
        found.trace.adopt(better.trace, curves)

    def _limits(self, curve: int) -> Floats:
        fit = self._found.fits.take(np.array([curve]))
        if self._watch.expired() or not np.isfinite(fit.rss[0]):
            return np.full((fit.values.shape[1], 2), np.nan)
        problem, covariance = covariance_at(
            self._plain.curve(curve), self._options, fit.x[0], fit.variance[0], fit.loss_scale[0]
        )
        return resampled(self._design, problem, fit, covariance, self._watch)
