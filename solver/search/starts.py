"""The starts that need no search: the user's, the priors' means and the catalogue's guesses."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median_low

import numpy as np

from fitq.solver.arrays import Floats, some, spread
from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.model.block import Block
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
from fitq.solver.search.minima import Minima

_MOST_GUESSED_ROWS = 20_000
_ROUND_NUMBERS = (1.0, 0.0, -1.0, 0.1, 10.0)
"""Equations have no data to draw from, and their roots are mostly of ordinary size."""


def guesses(problem: Problem) -> Floats:
    """Give the user's starts, or else the priors' means, or else the catalogue's, or else NaN."""
    given = problem.given.copy()
    for prior in problem.objective.priors:
        (place,) = prior.parameters.values()
        if np.isnan(given[place]):
            given[place] = np.asarray(prior.response)[0, 0]
    if problem.catalogue is None:
        return problem.box.clip(given[None]) if problem.objective.priors else given[None]
    blocks = problem.objective.blocks
    found = defaultdict[tuple[int, int], list[float]](list)
    for block in blocks:
        for row, start in enumerate(
            _guessed(problem.catalogue, block)[: 1 if len(blocks) > 1 else None]
        ):
            for name, place in block.parameters.items():
                found[row, place].append(start.get(name, np.nan))
    starts = np.full((max(found, default=(0,))[0] + 1, problem.size), np.nan)
    for cell, values in found.items():  # A shared parameter takes the middle guess of the groups.
        starts[cell] = median_low([each for each in values if not math.isnan(each)] or [np.nan])
    return problem.box.clip(np.where(np.isnan(given), starts, given))


def _guessed(model: NamedModel, block: Block) -> Sequence[Mapping[str, float]]:
    assert block.response is not None
    columns = [*(column[0] for column in block.variables.values()), block.response[0]]
    order = np.argsort(columns[0], kind="stable")[spread(block.size, _MOST_GUESSED_ROWS)]
    return model.guess(*(column[order] for column in columns))


def completed(problem: Problem, starts: Floats) -> Floats:
    """With 1 for what is still missing, or the middle of bounds that exclude it."""
    lower, upper = problem.box.lower, problem.box.upper
    middle = np.where(np.isfinite(upper - lower), (lower + upper) / 2, problem.box.clip(np.ones(1)))
    default = np.where((lower < 1) & (upper > 1), 1.0, middle)
    return np.where(np.isnan(starts), default, starts)


def first_starts(problem: Problem) -> Floats:
    """For each curve: the given start, or else the catalogue's, or else 1.

    Linear parameters that have none are solved for, unless that would leave nothing to do.
    """
    starts = problem.given[:, None].repeat(len(problem.counts), axis=1).T
    if problem.starts is not None:
        starts[:] = problem.starts
    if not some(missing := problem.unstarted):
        return starts
    if problem.catalogue is not None and (missing & problem.nonlinear).any():
        starts = np.array([guesses(problem.curve(index))[0] for index in problem.curves])
    elif problem.objective.priors:
        starts[:] = np.where(missing, guesses(problem)[0], starts)
    if not problem.nonlinear.any() and problem.noise.quadratic:
        return problem.box.clip(np.nan_to_num(starts))
    starts = completed(problem, starts)
    if (missing & ~problem.nonlinear).any():
        box = problem.box.pinning(~missing[None], problem.given[None])
        solved, costs = problem.projector.project(starts, problem.curves, box)
        starts = np.where(np.isfinite(costs)[:, None], solved, starts)
    return starts


def suggested_starts(problem: Problem) -> Minima:
    """Give the starts that the user or the catalogue suggests, or for equations round numbers."""
    parts = []
    for curve in problem.curves:
        starts = guesses(problem.curve(curve) if len(problem.counts) > 1 else problem)
        starts = starts[~np.isnan(starts[:, problem.nonlinear]).all(axis=1)]
        if problem.kind is ModelKind.SYSTEM:
            kept = ~problem.unstarted & some(problem.unstarted)
            rounded = np.where(kept, problem.given, np.array(_ROUND_NUMBERS)[:, None])
            starts = np.vstack([starts, problem.box.clip(rounded)])
        parts.append(Minima.at(np.full(len(starts), curve), completed(problem, starts)))
    return Minima.joined(parts)
