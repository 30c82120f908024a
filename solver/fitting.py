"""One fit from beginning to end: start, descend, doubt, search, and report."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver.arrays import Floats
from solver.calibration import calibrate, has_scales, is_closer, opening
from solver.inference.assessment import Assessment, assess
from solver.inference.doubt import plain_and_close
from solver.inference.fits import CONCERNS
from solver.inference.intervals import resampled
from solver.inference.oversights import oversights
from solver.methods.loop import Descent
from solver.methods.stopping import Ending, converged
from solver.model.waves import phase_advance
from solver.monitor import Monitor, Watch
from solver.objective.point import Point
from solver.options import Options
from solver.plan import FitPlan
from solver.problem.design import Design
from solver.problem.problem import Problem
from solver.problem.undefined import refuse_impossible
from solver.result import FitResult, Particulars
from solver.search.candidates import completed, guesses
from solver.search.explore import GLANCE, THOROUGH, Effort
from solver.search.groups import search
from solver.search.multistart import Minima, improves, margin
from solver.search.starts import first_starts, retidy
from solver.search.symmetry import Symmetries

_SLOW = ("gradient_descent", "sgd")
_MOST_REPLAYED_ROWS = 5000
"""Longer data, like slow methods, begin where the search ended."""


def run_fit(plan: FitPlan, monitor: Monitor | None = None) -> FitResult:
    """Raises `InputError` if the model is finite at no start, and `Cancelled` if asked to."""
    with Watch.start(monitor, plan.design.request.seconds).active() as watch:
        return fit_plan(plan, watch.showing(plan.design.layout.names))


@np.errstate(all="ignore")
def fit_plan(plan: FitPlan, watch: Watch, effort: Effort = THOROUGH) -> FitResult:
    design = plan.design
    problem, found = CurveFit(design, watch, effort).solve(plan.problem.compiled(design.options))
    fit = found.fits
    fit.concerns |= CONCERNS(oversights(design))
    refuse_impossible(plan, fit.x[0], Ending(fit.ending[0]))
    if design.options.intervals != "asymptotic":
        fit.limits = resampled(design, problem, fit, found.covariance, watch.aside())[None]
    particulars = Particulars.of(plan, problem, fit, found.covariance)
    return FitResult(design, fit, particulars, found.trace)


@dataclass
class CurveFit:
    """Fits a problem of one curve."""

    design: Design
    watch: Watch
    effort: Effort = THOROUGH

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.design.options.seed)

    def solve(self, problem: Problem) -> tuple[Problem, Assessment]:
        """Give the outcome, and the problem with the scales that it was reached with."""
        options = self.design.options
        found = self._minimise(opening(problem, options))
        if not has_scales(problem, options) or not np.isfinite(found.cost[0]):
            return problem, found
        return self._calibrated(problem, found)

    def _minimise(self, problem: Problem) -> Assessment:
        options = self.design.options
        if problem.needs_search(options):
            return self._replay(problem, self._search(problem))
        start = first_starts(problem)
        descent = problem.descend(start, problem.curves, options, self.watch)
        if options.method == "auto":
            retidy(problem, descent)
        found = self._assess(problem, descent)
        if not self._second_opinion_wanted(problem, found):
            return found
        if options.search == "never":
            descent = problem.descend(start, problem.curves, options, self.watch, projected=True)
            retidy(problem, descent)
            return self._assess(problem, descent) if _better(problem, descent, found) else found
        best = self._search(problem, effort=GLANCE if self._is_faint(problem, found) else None)
        lower = improves(problem, best.cost[0], found.cost[0])
        if not lower and (converged(found.fits.ending)[0] or np.isinf(best.cost[0])):
            return found
        again = self._replay(problem, best)
        if lower:
            again.fits.mark_restarted(found.fits.rss)
        return again if lower or converged(again.fits.ending)[0] else found

    def _second_opinion_wanted(self, problem: Problem, found: Assessment) -> bool:
        options = self.design.options
        if not problem.nonlinear.any() or self.watch.expired():
            return False
        if options.search == "always":
            return True
        # Whoever allows few iterations wants to see where those lead.
        capped = options.max_iterations < Options.max_iterations
        if capped and found.fits.ending[0] == Ending.MAX_ITERATIONS:
            return False
        return options.method == "auto" and found.suspicion[0] > 0

    def _is_faint(self, problem: Problem, found: Assessment) -> bool:
        """Whether the doubt is of the kind that chance alone raises now and then."""
        close = plain_and_close(problem, found.fits.rss, found.fits.total)[0]
        return bool(close and found.suspicion[0] < 2 and self.design.options.search == "auto")

    def _calibrated(self, plain: Problem, first: Assessment) -> tuple[Problem, Assessment]:
        options, aside = self.design.options, self.watch.aside()
        problem, x = calibrate(plain, first.fits.x, options, aside)
        best = Minima.at(x, problem.objective.cost(x, problem.curves), first.fits.initial)
        found = self._replay(problem, best)
        # Guessed scales, or outliers in a run, can lead the opening astray.
        if plain.nonlinear.any() and (plain.needs_search(options) or options.searches_on_doubt):
            rival = self._search(problem, (x[0],))
            lower = improves(problem, rival.cost[0], found.cost[0])
            if lower and is_closer(plain, options, rival.x, found.fits.x):
                problem, x = calibrate(plain, rival.x, options, aside, warm=True)
                found = self._replay(
                    problem, Minima.at(x, problem.objective.cost(x, problem.curves), rival.start)
                )
        return problem, found

    def _search(
        self, problem: Problem, seeds: tuple[Floats, ...] = (), effort: Effort | None = None
    ) -> Minima:
        problem = problem.compiled(self.design.options, searching=True)
        best = search(problem, self._random, self.watch.aside(), effort or self.effort, seeds)
        # The search may have judged by a subsample.
        return best._replace(cost=problem.objective.cost(best.x, problem.curves))

    def _replay(self, problem: Problem, best: Minima) -> Assessment:
        """Run the method that was asked for from the winning start, so that there is a history."""
        options, curves = self.design.options, problem.curves
        reference = guesses(problem)[0]
        x, start = best.x, best.start
        if np.isfinite(best.cost[0]) and not self.watch.expired():
            x, start = Symmetries(problem, reference).tidy(x, curves, start)
        start = problem.box.clip(completed(problem, start))
        quick = problem.objective.rows <= _MOST_REPLAYED_ROWS and options.method not in _SLOW
        if quick and not self.watch.expired():
            descent = problem.descend(start, curves, options, self.watch, projected=True)
            if converged(descent.endings)[0] and _as_good(problem, descent.point, x, best.cost[0]):
                retidy(problem, descent, reference)
                return self._assess(problem, descent)
        return self._assess(problem, problem.descend(x, curves, options, self.watch))

    def _assess(self, problem: Problem, descent: Descent) -> Assessment:
        return assess(self.design, problem, descent, self.watch)


def _better(problem: Problem, descent: Descent, found: Assessment) -> bool:
    cost = descent.point.cost[0]
    if converged(descent.endings)[0] and not converged(found.fits.ending)[0]:
        return bool(cost <= found.cost[0] + margin(problem, cost))
    return improves(problem, cost, found.cost[0])


def _as_good(problem: Problem, point: Point, x: Floats, cost: float) -> bool:
    """As low as `x`, and no alias of it. Under a robust loss, lower means another basin."""
    if problem.robust and point.cost[0] < 0.999 * cost:
        return False
    speeds = phase_advance(problem.objective.blocks, np.vstack([point.x, x]))
    return bool(point.cost[0] <= cost + margin(problem, cost) and speeds[0] <= 1.01 * speeds[1])
