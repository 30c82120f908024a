"""One chunk of a batch: all its curves together, then the suspects together, then a few alone."""

import numpy as np

from solver.arrays import Floats, Indices, spread
from solver.batch.shapes import Shapes
from solver.fitting import CurveFit
from solver.history import Trace
from solver.inference.assessment import Assessment, assess
from solver.inference.fits import Concern, Fits
from solver.inference.intervals import resampled
from solver.inference.reading import covariance_at
from solver.methods.stopping import Ending, converged
from solver.monitor import Watch
from solver.options import Options
from solver.problem.design import Design
from solver.problem.problem import Problem
from solver.robust import calibrate, despiked
from solver.search.starts import first_starts, retidy
from solver.search.symmetry import Symmetries

_FEW = 8
"""So few curves with no start are each searched alone."""
_KNOWN = 32
_FIRST_RETRIED = 16
_MISSES = 6
"""Searches of single curves stop once this many more have failed to help than have helped."""


class ChunkFit:
    def __init__(self, design: Design, problem: Problem, shapes: Shapes, watch: Watch) -> None:
        self._design, self._options = design, design.options
        self._plain = self._problem = problem
        self._shapes, self._watch = shapes, watch
        self._unguided = problem.needs_search(self._options)

    def solve(self) -> tuple[Fits, Trace]:
        options = self._options
        problem = despiked(self._plain, options)
        starts = self._shapes.starts(problem) if self._unguided else first_starts(problem)
        if options.loss != "linear":
            rough = problem.descend(starts, problem.curves, Options(), self._watch).point.x
            self._problem, starts = calibrate(self._plain, rough, options, self._watch)
        self._found = self._fit(self._problem, starts)
        if problem.nonlinear.any() and (self._unguided or options.searches_on_doubt):
            self._search()
        fits = self._found.fits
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
        self._acquit_typical()
        if options.loss == "linear":
            self._retry(self._worst(1))
        misses = 0
        for curve in self._worst(1 if count <= _FEW else 2):
            misses += -1 if self._alone(int(curve)) else 1
            if misses >= _MISSES and count > _FEW:
                break

    def _acquit_typical(self) -> None:
        """Some of many curves look odd by luck. Those that fit as closely as the rest pass."""
        found = self._found
        trusted = found.suspicion == 0
        if np.count_nonzero(trusted) >= max(_KNOWN, 0.9 * len(trusted)):
            typical = found.suspicion == 1
            for misfit in (found.fits.rss / found.fits.count, found.fits.rss / found.fits.total):
                typical &= ~(misfit > 1.5 * np.quantile(misfit[trusted], 0.99))
            found.suspicion[typical] = 0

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
            x, costs = self._shapes.retry(problem, curves, known)
            lower = costs < found.cost[curves] * (1 - 1e-5)
            if lower.any():
                curves = curves[lower]
                x = Symmetries(problem, self._shapes.reference).tidy(x[lower], curves)[0]
                self._take(curves, self._fit(problem.select(curves), x))
            elif not len(suspects) or found.suspicion[suspects[0]] < 2 or size > 64:
                return

    def _alone(self, curve: int) -> bool:
        """Fit one curve as if it had come by itself, and say whether that was an improvement."""
        if self._watch.expired():
            return False
        found = self._found
        again = CurveFit(self._design, self._watch).solve(self._plain.curve(curve))[1]
        if self._options.loss != "linear":
            before = 0.5 * found.fits.rss[curve]
            self._take(np.array([curve]), again, compared=False)
            return bool(abs(0.5 * again.fits.rss[0] - before) > 0.01 * before)
        lower = again.cost[0] < found.cost[curve] * (1 - 1e-6)
        if lower or (
            converged(again.fits.ending)[0] and again.cost[0] <= found.cost[curve] * (1 + 1e-6)
        ):
            self._take(np.array([curve]), again, compared=False)
        return bool(lower)

    def _take(self, curves: Indices, better: Assessment, compared: bool = True) -> None:
        found = self._found
        if compared and not self._unguided:
            better.fits.abandoned[:] = found.fits.rss[curves]
            better.fits.concerns |= np.uint8(Concern.RESTARTED)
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
