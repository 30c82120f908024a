"""Where a fit begins when there is no search, and how it is kept to the labelling of that start."""

from itertools import pairwise

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some, take
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import converged
from fitq.solver.problem.problem import Problem
from fitq.solver.search.candidates import completed, guesses
from fitq.solver.search.symmetry import Symmetries, catalogue_ranks


def first_starts(problem: Problem) -> Floats:
    """For each curve: the given start, or else the catalogue's, or else 1.

    Linear parameters that have none are solved for, unless that would leave nothing to do.
    """
    starts = problem.given[:, None].repeat(len(problem.counts), axis=1).T
    if not some(missing := problem.unstarted):
        return starts
    if problem.catalogue is not None and (missing & problem.nonlinear).any():
        starts = np.array([guesses(problem.curve(index))[0] for index in problem.curves])
    elif problem.objective.priors:
        starts[:] = guesses(problem)[0]
    if not problem.nonlinear.any() and problem.noise.quadratic:
        return problem.box.clip(np.nan_to_num(starts))
    starts = completed(problem, starts)
    if (missing & ~problem.nonlinear).any():
        box = problem.box.pinning(~missing[None], problem.given[None])
        solved, costs = problem.projector.project(starts, problem.curves, box)
        starts = np.where(np.isfinite(costs)[:, None], solved, starts)
    return starts


def retidy(problem: Problem, descent: Descent, reference: Floats | None = None) -> None:
    """Undo a leap to a mirror image, such as a negative width from a positive start.

    With a `reference`, there was no start, and all that `Symmetries` does is wanted.
    """
    x, wanted = descent.point.x, converged(descent.endings)
    if reference is None:
        wanted &= _may_have_leapt(problem, x)
    if not some(wanted):
        return
    members = np.flatnonzero(wanted)
    curves = descent.point.curves[members]
    move(
        problem, descent, members, Symmetries(problem, reference).tidy(take(x, members), curves)[0]
    )


def move(problem: Problem, descent: Descent, members: Indices, x: Floats) -> None:
    """Put members at other minima. The history shows that as one more entry of the kind `start`."""
    if (changed := (x != take(descent.point.x, members)).any(axis=1)).any():
        members = members[changed]
        point = problem.objective.linearise(x[changed], descent.point.curves[members])
        descent.place(members, point)
        descent.iterations[members] += 1
        descent.record(members, point)


def _may_have_leapt(problem: Problem, x: Floats) -> Mask:
    """A quick look, since nearly every fit stays on the side of its start."""
    given, places = problem.given, problem.objective.blocks[0].parameters
    leapt: Mask = np.logical_or.reduce((x * given < 0) & problem.nonlinear, axis=1)
    entries = x.T
    for family in problem.objective.blocks[0].model.interchangeable:
        for names in zip(*family, strict=True):
            own = [places[name] for name in names]
            if problem.nonlinear[own[0]]:
                for a, b in pairwise(own):
                    leapt |= (entries[b] - entries[a]) * (given[b] - given[a]) < 0
                break
    for low, high in catalogue_ranks(problem):
        leapt |= entries[low] > entries[high]
    return leapt
