"""One fit from beginning to end: start, descend, doubt, search, and report."""

from dataclasses import replace

import numpy as np

from fitq.solver.fitted import SolvedFit
from fitq.solver.fitted.unknowns import with_unknowns
from fitq.solver.inference.intervals import curves_to_refine, refined_limits
from fitq.solver.inference.mistakes import flag_mistakes
from fitq.solver.methods.stopping import Ending
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.plan import FitPlan
from fitq.solver.population import fit_population
from fitq.solver.problem.undefined import refuse_impossible
from fitq.solver.result import describe
from fitq.solver.search.multistart import SURVEY, THOROUGH, Effort
from fitq.solver.search.policy import CurveFit
from fitq.solver.sizing import Sizing, has_open_size

_FOR_THE_FIT = 0.3
"""The share of the time that the choice of a model's size leaves."""


def run_fit(plan: FitPlan, monitor: Monitor | None = None) -> SolvedFit:
    """Raises `InputError` if the model is finite at no start, and `Cancelled` if asked to."""
    with Watch.start(monitor, plan.request.seconds).active() as watch:
        request = plan.request
        sizing = Sizing(plan, watch.leaving(_FOR_THE_FIT)) if has_open_size(plan) else None
        plan = sizing.choose() if sizing else plan
        fit = fit_plan(plan, watch if monitor is None else watch.showing(plan.layout.recorded))
        if sizing is None:
            return fit
        asked = replace(plan, request=request)
        return replace(fit, plan=asked, result=sizing.added_to(fit.result))


@np.errstate(all="ignore")
def fit_plan(plan: FitPlan, watch: Watch, effort: Effort = THOROUGH) -> SolvedFit:
    if plan.layout.random:
        return fit_population(plan, watch, effort)
    # Compiling every model of the catalogue would take longer than fitting it.
    problem = plan.problem.compiled(plan.options, eager=effort is not SURVEY)
    problem, found = CurveFit(plan, watch, effort).solve(problem)
    fit = found.fits
    flag_mistakes(plan, fit)
    refuse_impossible(plan, fit.x[0], Ending(fit.ending[0]))
    brief = effort is SURVEY and plan.options.intervals == "auto"
    if not brief and len(curves_to_refine(plan, problem, fit)):
        fit.limits = refined_limits(plan, problem, fit, watch.aside())
    history = found.trace.history(0, plan.layout.recorded)
    result = describe(plan, problem, fit, found.covariance, history)
    return with_unknowns(SolvedFit(plan, result, history=lambda: history))
