"""From the end of a descent to the fits that are reported, for one curve or for many."""

from collections.abc import Callable

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.inference.assessment import Assessment, assess
from fitq.solver.inference.fits import CONCERNS, VAGUE, Concern, Fits
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import converged
from fitq.solver.monitor import Watch
from fitq.solver.problem.design import Design
from fitq.solver.problem.problem import Problem
from fitq.solver.search.alternatives import Solutions, weigh
from fitq.solver.search.starts import move, retidy
from fitq.solver.search.twins import Rivals, restoring_order

_MOST_ALTERNATIVES = 4


def conclude_started(
    design: Design, problem: Problem, descent: Descent, watch: Watch
) -> Assessment:
    """Assess fits from the given start. Method `auto` keeps them to the labelling of that start."""
    if design.options.method != "auto":
        return assess(design, problem, descent, watch)
    retidy(problem, descent)
    rivals = restoring_order(problem, descent.point.x, descent.point.cost, watch.aside())
    return _weighed(design, problem, descent, rivals, None, watch)


def conclude_searched(
    design: Design,
    problem: Problem,
    descent: Descent,
    reference: Floats,
    rivals_of: Callable[[Floats], Rivals | None],
    watch: Watch,
) -> Assessment:
    """Assess fits whose starts were sought. `rivals_of` gives what else may fit as well as `x`."""
    retidy(problem, descent, reference)
    return _weighed(design, problem, descent, rivals_of(descent.point.x), reference, watch)


def _weighed(
    design: Design,
    problem: Problem,
    descent: Descent,
    rivals: Rivals | None,
    reference: Floats | None,
    watch: Watch,
) -> Assessment:
    if rivals is None or not (wanted := converged(descent.endings)[rivals.curves]).any():
        return assess(design, problem, descent, watch)
    rivals = Rivals(rivals.curves[wanted], rivals.x[wanted])
    solutions = weigh(problem, design, descent.point, rivals, reference, watch.aside())
    if solutions is None:
        return assess(design, problem, descent, watch)
    move(problem, descent, solutions.curves, solutions.x[0])
    found = assess(design, problem, descent, watch)
    _note_alternatives(design, problem, solutions, found.fits)
    return found


def _note_alternatives(design: Design, problem: Problem, solutions: Solutions, fits: Fits) -> None:
    """Other values of a parameter that is already said to be vague are no news."""
    firm = (fits.marks[solutions.curves] & VAGUE == 0) & problem.nonlinear
    wanted = (solutions.unsettled & firm).any(axis=2)
    ranks = np.cumsum(wanted, axis=0) - 1
    slots, members = np.nonzero(wanted & (ranks < _MOST_ALTERNATIVES))
    if not len(slots):
        return
    x, curves, ranks = solutions.x[slots, members], solutions.curves[members], ranks[slots, members]
    rss = 2 * problem.objective.plain.cost(x, curves)
    shape = (len(fits.x), ranks.max() + 1, fits.values.shape[1] + 1)
    fits.alternatives = np.full(shape, np.nan)
    fits.alternatives[curves, ranks] = np.column_stack([design.layout.quantities.values(x), rss])
    fits.concerns[curves] |= CONCERNS(Concern.AMBIGUOUS)
    differing = solutions.unsettled[slots, members] * CONCERNS(Concern.AMBIGUOUS)
    np.bitwise_or.at(fits.marks, curves, differing)
