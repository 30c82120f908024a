"""Whether one model is a special case of another.

Parameters may be shared, fixed or tied, and terms added, under any names. So rather than match the
two forms, the fuller model is fitted to a curve that the simpler one draws. They are nested if it
meets that curve exactly. A curve that is met only in a limit, as a line is by a decay, fails this.
"""

from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Floats, spread
from fitq.solver.fitted import SolvedFit
from fitq.solver.monitor import Watch
from fitq.solver.objective.groups import MOST_DENSE
from fitq.solver.objective.objective import Objective
from fitq.solver.search.multistart import project, subsample

_EXACT = 1e-11
"""A curve counts as met within this share of its size. A limit comes no nearer than about 1e-8."""
_MOVE = 0.05
"""The curve is drawn this far from the fit, since a fit may happen to be a special case itself."""
_MIXTURES = 12
_LAPS = (6, 6, 8, 15)
_HEADWAY, _PLUNGE = 0.8, 0.1
"""A start goes on if a lap took it to this share of the best cost yet, or that of its own."""
_MOST_ROWS = 200


def is_nested(simpler: SolvedFit, fuller: SolvedFit, watch: Watch) -> bool:
    random, small, large = np.random.default_rng(0), simpler.plan.problem, fuller.plan.problem
    laws = [each.plan.layout.random.items() for each in (simpler, fuller)]
    if not laws[0] <= laws[1] or small.size >= large.size + (laws[0] < laws[1]):
        return False
    if small.objective.priors or large.objective.priors:
        return False
    errors = np.array([simpler.result["parameters"][n]["stderr"] or 0.0 for n in simpler.names])
    # A place is moved by a few of its errors, as a share of its value may take it out of the data.
    reach = np.minimum(_MOVE * np.abs(simpler.x), np.where(errors > 0, 5 * errors, np.inf))
    moved = small.box.clip((simpler.x + reach * random.uniform(0.5, 1, small.size))[None])
    labels = [[each.label for each in f.plan.model.responses] for f in (simpler, fuller)]
    curves = {
        (block.group, labels[0][block.output]): block.fitted(moved, small.curves)
        for block in small.objective.blocks
    }
    blocks = []
    for block in large.objective.blocks:
        curve = curves[block.group, labels[1][block.output]]
        weight = np.full(curve.shape, 1 / (np.abs(curve).max() or 1.0))
        blocks.append(replace(block, response=curve, root_weight=weight, sigma_x=None))
    target = subsample(large.with_objective(Objective(blocks, large.size)), _MOST_ROWS, random)
    starts = large.box.clip(_starts(simpler, fuller, moved, random))
    members = np.zeros(len(starts), dtype=np.intp)
    starts = project(target, starts, members, watch)[0]
    exact = max(_EXACT, 100 * target.objective.accuracy) ** 2 * target.objective.rows
    cost = target.objective.cost(starts, members)
    lowest = np.inf
    for steps in _LAPS:
        if not len(starts) or cost.min() <= exact:
            break
        ends = target.local_solve(starts, members[: len(starts)], watch, steps, 1e-6).point
        lowest = min(lowest, cost.min())
        falling = ends.cost < np.maximum(_HEADWAY * lowest, _PLUNGE * cost)
        starts, cost = ends.x[falling], ends.cost[falling]
    return bool(cost.min(initial=np.inf) <= exact)


def _starts(
    simpler: SolvedFit, fuller: SolvedFit, moved: Floats, random: np.random.Generator
) -> Floats:
    """Try the simpler model's values under their own names, and under any.

    What it lacks keeps the fuller model's fitted value, or is 0 or 1.
    """
    layout, own = simpler.plan.layout, fuller.x
    values = dict(zip(layout.parameters, layout.quantities.values(moved)[0], strict=False))
    names = fuller.names
    named = np.array([values.get(n, values.get(n.partition("[")[0], np.nan)) for n in names])
    starts = [own, *(np.where(np.isnan(named), rest, named) for rest in (own, 0.0, 1.0))]
    pool = np.append(np.array([*values.values()])[spread(len(values), MOST_DENSE)], [0.0, 1.0])
    nearest = pool[np.abs(own[:, None] - pool).argmin(axis=1)]
    starts.append(nearest)
    for _ in range(_MIXTURES):
        others = np.where(random.random(len(own)) < 0.6, nearest, random.choice(pool, len(own)))
        starts.append(np.where(random.random(len(own)) < 0.3, own, others))
    return np.array(starts)
