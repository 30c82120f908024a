"""The search for a global fit, which has too many parameters to draw at once.

A few groups are searched alone for the shared parameters. With those held, each group is a small
search of its own. The whole is then fitted, and the groups are searched again while that helps.
"""

from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, spread
from fitq.solver.inference.doubt import unconvincing
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.problem.problem import Problem
from fitq.solver.search.loop import explore, suggested_starts
from fitq.solver.search.multistart import (
    BRIEF,
    GLANCE,
    THOROUGH,
    Effort,
    Minima,
    finish,
    improves,
    project,
)
from fitq.solver.search.starts import guesses
from fitq.solver.search.symmetry import Symmetries

_PILOTS = 4
"""One group alone may be a blank, or too weak to fix the shared parameters."""
_MOST_PASSES = 4
_MOST_DRAWN_TOGETHER = 12
"""With more nonlinear parameters than this, a draw of them all at once never lands near a fit."""


def search(
    problem: Problem,
    random: np.random.Generator,
    watch: Watch,
    effort: Effort = THOROUGH,
    seeds: tuple[Floats, ...] = (),
) -> Minima:
    """Give the best minimum found for one curve or one global fit, and then its rivals."""
    if not problem.noise.plain.quadratic and not seeds:
        # Plain least squares is quicker, and solves for the linear parameters in one step.
        rough = search(problem.approximation, random, watch, effort)
        found = finish(problem, rough, watch, effort).lowest_first()
        if not unconvincing(problem, found.x[0]):
            return found
        seeds, effort = tuple(found.x), GLANCE if effort.patience else effort
    if problem.groups == 1 or not problem.nonlinear.any():
        return explore(problem, random, watch, effort, seeds)
    parts = [_part(problem, group) for group in range(problem.groups)]
    uses = np.bincount(np.concatenate([places for _, places in parts]), minlength=problem.size)
    starts = np.array([*seeds, *suggested_starts(problem), *_pilots(problem, parts, random, watch)])
    starts = project(problem, starts, np.zeros(len(starts), dtype=np.intp), watch)[0]
    found = finish(problem, Minima.at(starts, np.zeros(len(starts))), watch, effort)
    best = found.lowest_first().take(np.arange(1))
    for _ in range(_MOST_PASSES):
        start = _regrouped(parts, best.x[0], uses > 1, random, watch)[None]
        again = finish(problem, Minima.at(start, best.cost), watch, effort)
        if not improves(problem, again.cost[0], best.cost[0]):
            break
        best = again
    if np.count_nonzero(problem.nonlinear) > _MOST_DRAWN_TOGETHER:
        return best
    whole = explore(problem, random, watch, BRIEF, [best.x[0]])
    return whole if improves(problem, whole.cost[0], best.cost[0]) else best.followed_by(whole)


def _part(problem: Problem, group: int) -> tuple[Problem, Indices]:
    """One group as a problem of its own, and the positions of its parameters in the whole."""
    blocks = [block for block in problem.objective.blocks if block.group == group]
    places = np.array(list(blocks[0].parameters.values()), dtype=np.intp)
    local = {name: index for index, name in enumerate(blocks[0].parameters)}
    blocks = [replace(block, parameters=local) for block in blocks]
    objective = Objective(blocks, len(places), problem.noise)
    box, counts = problem.box.columns(places), np.array([objective.rows])
    return Problem(
        problem.kind, objective, box, problem.given[places], counts, 1, problem.catalogue
    ), places


def _pilots(
    problem: Problem,
    parts: list[tuple[Problem, Indices]],
    random: np.random.Generator,
    watch: Watch,
) -> list[Floats]:
    """Starts in which every group takes the values that one group fits alone."""
    starts = []
    for index in spread(len(parts), _PILOTS):
        pilot = parts[index][0]
        if not pilot.size:
            continue
        found = explore(pilot, random, watch, BRIEF)
        x = Symmetries(pilot, guesses(pilot)[0]).tidy(found.x[:1], pilot.curves)[0][0]
        values = dict(zip(pilot.objective.blocks[0].parameters, x, strict=True))
        start = np.ones(problem.size)
        for block in problem.objective.blocks:
            for name, place in block.parameters.items():
                start[place] = values.get(name, 1.0)
        starts.append(problem.box.clip(start[None])[0])
    return [*starts, np.median(starts, axis=0)] if starts else [np.ones(problem.size)]


def _regrouped(
    parts: list[tuple[Problem, Indices]],
    x: Floats,
    shared: Mask,
    random: np.random.Generator,
    watch: Watch,
) -> Floats:
    x = x.copy()
    for part, places in parts:
        held = shared[places]
        if part.size and (part.nonlinear & ~held).any() and not watch.expired():
            box = part.box.pinning(held[None], x[places][None])
            pinned = replace(part, box=box, given=np.where(held, x[places], part.given))
            found = explore(pinned, random, watch, GLANCE, [x[places]])
            before = part.objective.cost(x[places][None], part.curves)[0]
            if improves(part, found.cost[0], before):
                x[places] = found.x[0]
    return x
