"""One chunk of a batch: all its curves together, and then waves of those that are suspect."""

from functools import partial

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, spread
from fitq.solver.batch.shapes import Shapes
from fitq.solver.batch.suspects import suspects_of
from fitq.solver.calibration import calibrate, has_scales, opening
from fitq.solver.history import Trace
from fitq.solver.inference.assessment import Assessment
from fitq.solver.inference.findings import Strength
from fitq.solver.inference.fits import VAGUE, Fits
from fitq.solver.inference.mistakes import flag_mistakes
from fitq.solver.methods.stopping import Ending
from fitq.solver.monitor import Watch
from fitq.solver.options import Options
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.problem import Problem
from fitq.solver.search import policy
from fitq.solver.search.alternatives import conclude_searched, conclude_started
from fitq.solver.search.policy import CurveFit
from fitq.solver.search.starts import first_starts

_FEW = 8
"""So few curves say nothing of one another, and all that give cause are searched."""
_NEIGHBOURS = 32
"""The trusted fits from which a suspect is started again."""
_LARGEST_WAVE = 256
_STRIKING = 2.0
"""The fall in rss, in variances, for which a search counts as having helped."""


class ChunkFit:
    def __init__(self, plan: Plan, problem: Problem, shapes: Shapes, watch: Watch) -> None:
        self._plan, self._options = plan, plan.options
        self._plain = self._problem = problem
        self._shapes, self._watch = shapes, watch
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
        if problem.nonlinear.any() and options.search != "never":
            self._search()
        fits = self._found.fits
        flag_mistakes(self._plan, fits)
        return fits, self._found.trace

    def _fit(self, problem: Problem, starts: Floats) -> Assessment:
        plan, shapes, watch = self._plan, self._shapes, self._watch
        descent = problem.descend(starts, problem.curves, self._options, watch)
        if not self._unguided:
            return conclude_started(plan, problem, descent, watch)
        rivals_of = partial(shapes.rivals, problem, plan)
        return conclude_searched(plan, problem, descent, shapes.reference, rivals_of, watch)

    def _doubted(self) -> Mask:
        return policy.doubted(self._problem, self._options, self._found)

    def _search(self) -> None:
        """Search ever more suspects at once, the worst first, until a wave gains nothing."""
        problem, found, unguided = self._problem, self._found, self._unguided
        few = len(found.cost) <= _FEW or self._options.search == "always"
        if few:
            waiting, size = np.flatnonzero(self._doubted() | unguided), _LARGEST_WAVE
        else:
            waiting, size = suspects_of(problem, found, self._doubted(), unguided, hard=False)
        searched = np.zeros(len(found.cost), dtype=bool)
        while len(waiting):
            curves, waiting, size = waiting[:size], waiting[size:], min(4 * size, _LARGEST_WAVE)
            searched[curves] = True
            helped = curves[self._look_again(curves)]
            if few or (unguided and problem.rugged) or self._watch.expired():
                continue
            # A gain counts only if it led to a solution. Another bump can be found in any blank.
            if not (found.fits.concerns[helped] & VAGUE == 0).any():
                return
            waiting = suspects_of(problem, found, self._doubted(), unguided, hard=True).curves
            waiting = waiting[~searched[waiting]]

    def _look_again(self, curves: Indices) -> Mask:
        """Search these curves, and mark those that it has helped."""
        found, fit = self._found, CurveFit(self._plan, self._watch)
        if not self._has_scales:
            trusted = np.flatnonzero(found.doubt == Strength.NONE)
            neighbours = found.fits.x[trusted[spread(len(trusted), _NEIGHBOURS)]]
            return fit.second_look(self._problem, found, curves, neighbours) > _STRIKING
        before = found.fits.rss[curves]
        for curve in curves[:, None]:  # Each fit has its own scales, so costs cannot be compared.
            if self._watch.expired():
                policy.mark_unsearched(found, (self._problem.curves == curve) & self._doubted())
                continue
            again = CurveFit(self._plan, self._watch).solve(self._plain.curve(int(curve[0])))[1]
            found.put(curve, again, again.fits.ending != Ending.TIME_LIMIT)
        return np.asarray(np.abs(found.fits.rss[curves] / before - 1) > 0.01)
