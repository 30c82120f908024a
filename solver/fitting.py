"""One fit from beginning to end: start, descend, doubt, search, and report."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.calibration import calibrate, has_scales, is_closer, opening
from fitq.solver.fitted import SolvedFit
from fitq.solver.inference.assessment import Assessment
from fitq.solver.inference.doubt import Suspicion, unconvincing
from fitq.solver.inference.intervals import resampled
from fitq.solver.inference.mistakes import flag_mistakes
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import Ending, converged
from fitq.solver.model.waves import phase_advance
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.plan import FitPlan
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.design import Design
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.undefined import refuse_impossible
from fitq.solver.result import describe
from fitq.solver.search import policy
from fitq.solver.search.candidates import completed, guesses
from fitq.solver.search.conclusion import conclude_searched, conclude_started
from fitq.solver.search.effort import SURVEY, THOROUGH, Effort
from fitq.solver.search.groups import search
from fitq.solver.search.multistart import Minima, improves
from fitq.solver.search.starts import first_starts
from fitq.solver.search.symmetry import Symmetries
from fitq.solver.search.twins import Rivals, may_have_twins, twins_of

_SLOW = ("gradient_descent", "sgd")
_MOST_REPLAYED_ROWS = 5000
"""Longer data, like slow methods, begin where the search ended."""
_SURVEY_TOLERANCE = 1e-9
"""A ranking has no use for the last digits, which are slow to come where a model fits badly."""
_RESERVE = 0.25
"""A search leaves this share of the time for finishing and judging the best fit that it found."""


def run_fit(plan: FitPlan, monitor: Monitor | None = None) -> SolvedFit:
    """Raises `InputError` if the model is finite at no start, and `Cancelled` if asked to."""
    with Watch.start(monitor, plan.design.request.seconds).active() as watch:
        return fit_plan(plan, watch if monitor is None else watch.showing(plan.design.layout.names))


@np.errstate(all="ignore")
def fit_plan(plan: FitPlan, watch: Watch, effort: Effort = THOROUGH) -> SolvedFit:
    design = plan.design
    problem, found = CurveFit(design, watch, effort).solve(plan.problem.compiled(design.options))
    fit = found.fits
    flag_mistakes(design, fit)
    refuse_impossible(plan, fit.x[0], Ending(fit.ending[0]))
    if design.options.intervals != "asymptotic":
        fit.limits = resampled(design, problem, fit, found.covariance, watch.aside())[None]
    history = found.trace.history(0, design.layout.names)
    result = describe(plan, problem, fit, found.covariance, history)
    return SolvedFit(plan, result, history=lambda: history)


@dataclass
class CurveFit:
    """Fits a problem of one curve."""

    design: Design
    watch: Watch
    effort: Effort = THOROUGH
    _hurried = False
    """Whether the time has cut a search short."""

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.design.options.seed)

    def solve(self, problem: Problem) -> tuple[Problem, Assessment]:
        """Give the outcome, and the problem with the scales that it was reached with."""
        options = self.design.options
        found = self._minimise(opening(problem, options))
        if has_scales(problem, options) and np.isfinite(found.cost[0]):
            problem, found = self._calibrated(problem, found)
        if self._hurried:
            policy.mark_unsearched(found, found.suspicion > Suspicion.NONE)
        return problem, found

    def _minimise(self, problem: Problem) -> Assessment:
        options, curves = self.design.options, problem.curves
        if problem.needs_search(options):
            return self._finish(problem, self._search(problem, self.effort))
        start = first_starts(problem)
        found = self._started(problem, start)
        if not policy.doubted(problem, options, found)[0]:
            return found
        if options.search == "never":
            again = self._started(problem, start, projected=True)
        else:
            best = self._search(problem, policy.effort_for(problem, options, found, self.effort))
            lower = policy.is_lower(problem, found, curves, best.cost[:1])[0]
            if not lower and (converged(found.fits.ending)[0] or np.isinf(best.cost[0])):
                return found
            again = self._finish(problem, best)
        kept = policy.adopt(problem, found, curves, again, restarted=options.search != "never")
        return again if kept[0] else found

    def _started(self, problem: Problem, start: Floats, projected: bool = False) -> Assessment:
        descent = problem.descend(start, problem.curves, self.design.options, self.watch, projected)
        return conclude_started(self.design, problem, descent, self.watch)

    def _calibrated(self, plain: Problem, first: Assessment) -> tuple[Problem, Assessment]:
        options, aside = self.design.options, self.watch.aside()
        problem, x = calibrate(plain, first.fits.x, options, aside.leaving(_RESERVE))
        best = Minima.at(x, problem.objective.cost(x, problem.curves), first.fits.initial)
        # Guessed scales, or outliers in a run, can lead the opening astray.
        if plain.nonlinear.any() and (plain.needs_search(options) or options.searches_on_doubt):
            rivals = self._search(problem, self.effort, (x[0],))
            lower = improves(problem, rivals.cost[0], best.cost[0])
            if lower and is_closer(plain, options, rivals.x[:1], x):
                problem, x = calibrate(plain, rivals.x[:1], options, aside, warm=True)
                best = Minima.at(x, problem.objective.cost(x, problem.curves), rivals.start[:1])
            elif not lower:
                best = best.followed_by(rivals)
        return problem, self._finish(problem, best)

    def _search(self, problem: Problem, effort: Effort, seeds: tuple[Floats, ...] = ()) -> Minima:
        watch = self.watch.leaving(_RESERVE)
        problem = problem.compiled(self.design.options, searching=True)
        best = search(problem, self._random, watch, effort, seeds)
        if watch.expired():
            # One long step of the search must not use up what was kept for the finish.
            finish = Watch.start(watch.monitor, self.watch.deadline - watch.deadline)
            self.watch, self._hurried = self.watch._replace(deadline=finish.deadline), True
        # The search may have judged by a subsample.
        return best._replace(cost=problem.objective.cost(best.x, Rivals.of_one(best.x).curves))

    def _finish(self, problem: Problem, best: Minima) -> Assessment:
        """Run the method that was asked for to the first of the minima. The others are rivals."""
        reference = guesses(problem)[0]
        x, start = best.x[:1], best.start[:1]
        if np.isfinite(best.cost[0]):
            x, start = Symmetries(problem, reference).tidy(x, problem.curves, start)
        options = self.design.options
        if self.effort is SURVEY:
            options = replace(options, ftol=options.ftol or _SURVEY_TOLERANCE)
            descent = problem.descend(x, problem.curves, options, self.watch, projected=True)
        else:
            replayed = self._replay(problem, start, x, best.cost[0])
            descent = replayed or problem.descend(x, problem.curves, options, self.watch)
        rivals_of = partial(self._rivals, problem, best.x[1:])
        return conclude_searched(self.design, problem, descent, reference, rivals_of, self.watch)

    def _replay(self, problem: Problem, start: Floats, x: Floats, cost: float) -> Descent | None:
        """Descend from the winning start, for the sake of a history, if that leads to `x`."""
        options = self.design.options
        slow = problem.objective.rows > _MOST_REPLAYED_ROWS or options.method in _SLOW
        if slow or self._hurried:
            return None
        start = problem.box.clip(completed(problem, start))
        descent = problem.descend(start, problem.curves, options, self.watch, projected=True)
        end = descent.point
        if not converged(descent.endings)[0] or improves(problem, cost, end.cost[0]):
            return None
        if problem.robust and end.cost[0] < 0.999 * cost:  # That is another basin.
            return None
        speeds = phase_advance(problem.objective.blocks, np.vstack([end.x, x]))
        return descent if speeds[0] <= 1.01 * speeds[1] else None

    def _rivals(self, problem: Problem, others: Floats, x: Floats) -> Rivals | None:
        """Give what may fit as well as `x`. Equations ask for just one root."""
        if problem.kind is ModelKind.SYSTEM:
            return None
        if self.effort is SURVEY and len(others) and unconvincing(problem, x[0]):
            return None
        if may_have_twins(problem) and np.isfinite(x).all():
            watch = self.watch.leaving(0.5)
            others = np.vstack([others, twins_of(problem, x[0], self._random, watch)])
        return Rivals.of_one(others)
