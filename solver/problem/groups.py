"""Smaller problems that stand for a global fit of many groups: a few of them, or a batch of all."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.expression.graph import number
from fitq.solver.model import Block, Model
from fitq.solver.objective.groups import shapes_of, stacked
from fitq.solver.objective.objective import Objective
from fitq.solver.problem.problem import Problem


def part_of(problem: Problem, groups: Iterable[int]) -> tuple[Problem, Indices]:
    """Give some groups as a problem of their own, and the positions of its parameters in the whole.

    It has no priors.
    """
    chosen = [problem.by_group[group] for group in sorted(set(groups))]
    places = list(dict.fromkeys(p for blocks in chosen for p in blocks[0].parameters.values()))
    local = {place: index for index, place in enumerate(places)}
    blocks = [
        replace(block, parameters={n: local[p] for n, p in block.parameters.items()}, group=group)
        for group, own in enumerate(chosen)
        for block in own
    ]
    objective, positions = Objective(blocks, len(places), problem.noise), np.array(places, np.intp)
    return replace(
        problem,
        objective=objective,
        box=problem.box.columns(positions),
        given=problem.given[positions],
        counts=np.array([objective.rows]),
        groups=len(chosen),
        starts=None,
    ), positions


def batches_of(problem: Problem, x: Floats) -> Iterator[tuple[Problem, Indices]]:
    """Yield like groups as the curves of a batch, with the shared parameters fixed as in `x`.

    With each come the positions of its (curves, parameters) in the whole.
    """
    shared, limits = problem.shared.tolist(), np.vstack([problem.box.lower, problem.box.upper]).T
    priors = {
        place: each for each in problem.objective.priors for place in each.parameters.values()
    }
    alike: dict[tuple[Any, ...], list[tuple[list[int], list[Block]]]] = defaultdict(list)
    for blocks in problem.by_group:
        if own := {n: place for n, place in blocks[0].parameters.items() if not shared[place]}:
            places = list(own.values())
            known = tuple(index for index, place in enumerate(places) if place in priors)
            forms = ((block.model, block.output, shapes_of(block)) for block in blocks)
            key = tuple(own), known, limits[places].tobytes(), *forms
            alike[key].append((places, [*blocks, *(priors[places[index]] for index in known)]))
    held = {n: number(x[p]) for n, p in problem.by_group[0][0].parameters.items() if shared[p]}
    models: dict[Model, Model] = {}
    for (names, known, *_), members in alike.items():
        positions, count = np.array([places for places, _ in members]), len(members)
        blocks = [stacked(each) for each in zip(*(each for _, each in members), strict=True)]
        data, local = blocks[: len(blocks) - len(known)], {n: i for i, n in enumerate(names)}
        models |= {b.model: b.model.substituted(held) for b in data if b.model not in models}
        objective = Objective(
            [replace(b, model=models[b.model], parameters=local, group=0) for b in data],
            len(names),
            problem.noise.select(np.zeros(count, np.intp)),
            [
                replace(prior, parameters=dict.fromkeys(prior.parameters, index))
                for prior, index in zip(blocks[len(data) :], known, strict=True)
            ],
        )
        given, box = problem.given[positions], problem.box.columns(positions[0])
        given = np.where((given == given[0]).all(axis=0), given[0], np.nan)
        counts = np.full(count, objective.rows)
        yield Problem(problem.kind, objective, box, given, counts, 1, problem.catalogue), positions


def by_groups(problem: Problem, values: Floats, reduction: np.ufunc = np.add) -> Floats:
    """Reduce the last axis of `values`, which has an entry for each row, to one for each group."""
    sizes = [sum(block.size for block in blocks) for blocks in problem.by_group]
    return np.asarray(reduction.reduceat(values, np.cumsum(sizes) - sizes, axis=-1))
