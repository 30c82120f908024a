"""What `auto` does with members that ordinary steps do not bring to an end."""

import numpy as np

from fitq.solver.arrays import Indices
from fitq.solver.methods.jacobians import Exact
from fitq.solver.methods.loop import Descent, Stage
from fitq.solver.methods.stopping import Ending, converged, unfinished
from fitq.solver.objective.point import Point

_MOST_CORNERS = 8
_UNSEEN_GAIN = 0.02
_FAR = 0.3
"""A drift gains under `_UNSEEN_GAIN` variances in a lap, while a value changes by this share."""


def end_drifts(descent: Descent, members: Indices, before: Point, rows: int) -> None:
    """End those whose parameters travelled far for no gain that the noise would let one see.

    Their best fit is a limit, as with an IC50 far beyond the doses, and more steps only cost time.
    """
    going = unfinished(descent.endings[members])
    after = descent.point.take(members)
    level = before.cost - after.cost < _UNSEEN_GAIN * after.cost / rows
    far = np.abs(after.x - before.x) > _FAR * np.minimum(np.abs(before.x), np.abs(after.x))
    far &= (going & level & (descent.iterations[members] < descent.limit))[:, None]
    descent.drifting[members] = far
    descent.endings[members[far.any(axis=1)]] = Ending.COST


def along_corners(descent: Descent, stage: Stage) -> None:
    """A break that rests on a data point stalls every step. Hold it there, and fit the rest."""
    objective = stage.jacobian.objective
    corners = {
        frozenset(block.parameters[name] for name in names)
        for block in objective.blocks
        for names in block.model.corners
    }
    stalled = np.flatnonzero(descent.endings == Ending.STALLED)
    for places in [*sorted(corners, key=sorted), frozenset().union(*corners)][-_MOST_CORNERS:]:
        if places and len(stalled):
            held = np.isin(np.arange(objective.size), list(places))
            descent.run(stage, stalled, descent.box.pinning(held, descent.point.x))
            descent.run(stage, stalled)
            stalled = stalled[~converged(descent.endings[stalled])]


def end_runaways(descent: Descent, jacobian: Exact) -> None:
    """End drifts that rounding has stopped: stalled, with a little left to gain far away."""
    if len(stalled := np.flatnonzero(descent.endings == Ending.STALLED)):
        point = descent.point.take(stalled)
        change, reduction = jacobian.newton(point, descent.box.take(stalled))
        within_noise = reduction < 4 * point.cost / jacobian.objective.rows
        far = (np.abs(change) > _FAR * np.abs(point.x)) & within_noise[:, None]
        descent.drifting[stalled] = far
        descent.endings[stalled[far.any(axis=1)]] = Ending.COST
