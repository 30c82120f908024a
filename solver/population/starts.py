"""Starting values for a population, from ordinary fits and their search."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats, spread
from fitq.solver.methods.box import Box
from fitq.solver.model import Block
from fitq.solver.model.block import merged
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.population.laplace import Linearised, Values
from fitq.solver.population.study import Study
from fitq.solver.problem.problem import Problem
from fitq.solver.search.alternatives import weigh
from fitq.solver.search.loop import search
from fitq.solver.search.multistart import Effort
from fitq.solver.search.starts import first_starts, guesses
from fitq.solver.search.symmetry import Symmetries
from fitq.solver.search.twins import may_have_twins, twins_of

_POOLED, _POOLED_APART = 60, 8
"""The subjects of a pooled fit: fewer if each needs an integration of its own."""
_PILOTS = 3
_MOST_TWINS = 4


def box_of(study: Study) -> Box:
    """Give the bounds of all that is estimated."""
    layout, scales = study.plan.layout, _noise_scales(study)
    powers = [power for _, power in study.terms]
    # Exact data would take the noise to zero. Beside a constant term, the other may go there.
    least = np.where(np.equal(powers, min(powers)), 1e-13 * scales, 0.0)
    noise = [least, np.inf * scales] if not study.plan.options.absolute_sigma else [scales**0] * 2
    lower = Values(study.centres(layout.lower), np.zeros(len(study.random)), noise[0])
    upper = Values(study.centres(layout.upper), np.full(len(study.random), np.inf), noise[1])
    return Box(lower.joined()[None], upper.joined()[None])


def _noise_scales(study: Study) -> Floats:
    """Give the value of each term of the noise at which that is as large as the response."""
    squares: dict[int, list[Floats]] = defaultdict(list)
    for block, *_ in study.stacks:
        weighted = np.asarray(block.response) * block.root_weight
        squares[study.variances[block.output]].append(np.square(weighted).ravel())
    means = {variance: np.concatenate(each).mean() or 1.0 for variance, each in squares.items()}
    return np.array([1.0 if power else means[variance] for variance, power in study.terms])


class Starts:
    """Makes starts for one study. A start of the user's goes into the pooled fit."""

    def __init__(self, study: Study, watch: Watch, effort: Effort) -> None:
        self.study, self._watch, self._effort = study, watch, effort
        self.box, self.random = box_of(study), np.random.default_rng(study.plan.options.seed)
        self._scales = _noise_scales(study)

    def pooled(self) -> list[Floats]:
        """Give the fit of one curve to many subjects, and then other values that draw that curve.

        Two rates may change places in a curve, but not in a population if one of them is random.
        """
        plan = self.study.plan
        groups, most = defaultdict(list), _POOLED_APART if plan.model.context else _POOLED
        for number, subject in enumerate(plan.subjects):
            groups[subject.group].append(number)
        share = max(most // len(groups), 2)
        chosen = {each[n] for each in groups.values() for n in spread(len(each), share)}
        problem = self._problem([block for block in plan.used.blocks if block.group in chosen])
        x = self._fit(problem)
        if not (problem.needs_search(plan.options) and may_have_twins(problem)):
            return [x[0]]
        apart = replace(problem, groups=max(problem.groups, 2))  # So that like terms count too.
        twins = twins_of(apart, x, self.random, self._watch)
        if not len(twins.x):
            return [x[0]]
        point = problem.objective.linearise(x, problem.curves)
        ranked = weigh(problem, plan, point, twins, guesses(problem)[0], self._watch)
        found = [x[0] if ranked is None else ranked.x[0, 0]]  # As an ordinary fit would choose.
        cost = problem.objective.cost(twins.x, twins.curves)
        twins = twins.take(cost < point.cost[0] * (1 + 1 / problem.counts[0]))
        for twin in (x[0], *twins.x):
            same = np.isclose(found, twin, 0.02)
            if not same.all(axis=1).any() and (same[0] | problem.unstarted).all():
                found.append(twin)
        return found[:_MOST_TWINS]

    def pilots(self) -> Iterator[Floats]:
        """Yield the fits of single subjects, for where the pooled curve is like none of theirs."""
        plan, study = self.study.plan, self.study
        if not plan.problem.unstarted.any():
            yield plan.layout.initial
        blocks = plan.used.blocks
        sizes = np.bincount([each.group for each in blocks], [each.size for each in blocks])
        able = np.flatnonzero((sizes > len(study.names)) & (sizes >= np.median(sizes)))
        complete = able[(study.positions[able] >= 0).all(axis=1)]
        for subject in self.random.permutation(complete)[
            : _PILOTS * plan.options.searches_on_doubt
        ]:
            x, own = np.zeros(len(plan.layout.names) + 1), study.positions[subject]
            x[study.positions] = self._fit(
                self._problem([b for b in blocks if b.group == subject])
            )[0, own]
            yield plan.problem.box.clip(x[None, :-1])[0]

    def _problem(self, blocks: Sequence[Block]) -> Problem:
        """Make a problem of plain least squares, with weights that roughly follow the noise."""
        study, alike = self.study, defaultdict[Any, list[Block]](list)
        for block in blocks:
            alike[block.group if block.context else block.cohort, block.output].append(block)
        numbers = {key: n for n, key in enumerate(dict.fromkeys(key for key, _ in alike))}
        joined = []
        for (key, output), each in alike.items():
            block, variance = merged(each), study.variances[output]
            weight, size = block.root_weight, np.abs(np.asarray(block.response))
            if study.terms[-1][1]:
                weight = 1 / np.hypot(size, size.mean() or 1.0)
            elif len(study.terms) > 1:
                weight = (size**0 if weight is None else weight) / np.sqrt(self._scales[variance])
            joined.append(replace(block, root_weight=weight, censored=None, group=numbers[key]))
        whole = study.plan.problem
        objective = Objective(joined, whole.size)
        counts, groups = np.array([objective.rows]), len(numbers)
        problem = replace(whole, objective=objective, counts=counts, groups=groups, variances=())
        return problem.compiled(study.plan.options, eager=True)

    def _fit(self, problem: Problem) -> Floats:
        options = self.study.plan.options
        if not (problem.needs_search(options) or options.search == "always"):
            return problem.descend(
                first_starts(problem), problem.curves, options, self._watch
            ).point.x
        best = search(problem, self.random, self._watch, self._effort).best
        if not np.isfinite(best.cost).all():
            return best.x
        return Symmetries(problem, guesses(problem)[0]).tidy(best.x, problem.curves)[0]

    def widened(self, x: Floats) -> Linearised:
        """Give each effect the spread that alone would explain the residuals at these values."""
        study, random = self.study, self.study.random
        centres = np.where(study.lognormal & ~(x > 0), -10.0, study.centres(x))
        none, noise = np.zeros((study.count, len(random))), self._scales
        own = Values(centres, none[0], noise).own(study, study.everyone, none)
        sums = np.zeros((2 + len(random), len(noise)))
        for rows in study.rows(own, study.everyone):
            active = rows.shares.any(axis=(0, 2))
            figures = np.square(rows.residual).sum(), rows.weight.sum()
            sums += np.outer(
                [*figures, *np.square(rows.slopes[:, random]).sum(axis=(0, 2))], active
            )
        unexplained = sums[0] / sums[1]
        spreads = np.nan_to_num(1 / (sums[2:] / sums[0]).sum(axis=1) * len(noise), posinf=0.0)
        spreads = np.where(study.logarithmic[random], spreads.clip(0.01, 0.5), spreads)
        start = Values(centres, spreads, noise * unexplained / 3)
        values = start.like(self.box.clip(start.joined()[None])[0])
        return Linearised.at(study, values, none, self._watch)
