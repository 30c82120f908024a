"""When a fit is doubted and searched again, and which of the two fits is kept.

A single fit and every curve of a batch follow these rules alike.
"""

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some
from fitq.solver.inference.assessment import Assessment
from fitq.solver.inference.doubt import plain_and_close
from fitq.solver.inference.findings import Strength
from fitq.solver.inference.fits import CONCERNS, Concern
from fitq.solver.methods.stopping import Ending, converged
from fitq.solver.options import Options
from fitq.solver.problem.problem import Problem
from fitq.solver.search.effort import GLANCE, Effort
from fitq.solver.search.multistart import margin


def doubted(problem: Problem, options: Options, found: Assessment) -> Mask:
    """Mark the fits that deserve a second look."""
    wanted = found.doubt.astype(bool)
    if not some(problem.nonlinear):
        return np.zeros_like(wanted)
    if options.search == "always":
        return np.ones_like(wanted)
    if options.method != "auto" and not problem.needs_search(options):
        return np.zeros_like(wanted)
    if options.max_iterations < Options.max_iterations:
        # Whoever allows few iterations wants to see where those lead.
        wanted &= found.fits.ending != Ending.MAX_ITERATIONS
    return wanted


def effort_for(problem: Problem, options: Options, found: Assessment, usual: Effort) -> Effort:
    """A glance will do for a single fit if chance alone raises such a doubt now and then."""
    close = plain_and_close(problem, found.fits.rss, found.fits.total)[0]
    faint = close and found.doubt[0] < Strength.CERTAIN and options.search == "auto"
    return GLANCE if faint else usual


def is_lower(problem: Problem, found: Assessment, curves: Indices, cost: Floats) -> Mask:
    """Say whether each cost is that of a lower minimum than its curve has reached."""
    return np.asarray(cost < found.cost[curves] - margin(problem, cost, curves))


def adopt(
    problem: Problem,
    found: Assessment,
    curves: Indices,
    again: Assessment,
    *,
    restarted: bool,
    thorough: bool = False,
) -> Mask:
    """Keep the second fits that are lower, or that converged where the first did not.

    `restarted` says that the first fits began at the user's start, and that the second did not.
    A `thorough` second fit has had more checks than the first, and so wins a tie.
    """
    lower = is_lower(problem, found, curves, again.cost)
    level = again.cost <= found.cost[curves] + margin(problem, again.cost, curves)
    unfinished = ~converged(found.fits.ending[curves])
    kept = lower | (level & converged(again.fits.ending) & (unfinished | thorough))
    if restarted:
        again.fits.abandoned[lower] = found.fits.rss[curves[lower]]
        again.fits.concerns[lower] |= CONCERNS(Concern.RESTARTED)
    found.put(curves, again, kept)
    return np.asarray(kept)


def mark_unsearched(found: Assessment, wanted: Mask) -> None:
    """Keep fits from passing as good when the time ran out before they had their second look."""
    found.fits.concerns[wanted & converged(found.fits.ending)] |= CONCERNS(
        Concern.SEARCH_INCOMPLETE
    )
