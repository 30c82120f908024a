"""Whether plain residuals grow with the fitted value, so that another noise model would suit."""

import numpy as np
from scipy import special
from scipy.linalg import blas

from fitq.solver.arrays import Floats, spread
from fitq.solver.problem.problem import Problem

_MOST_ROWS = 2000
_FEWEST_ROWS = 15
_UNLIKELY = 5e-4
_GROWTH = 2.0
"""Errors that differ by less than this factor from end to end cost a plain fit little."""


def suggested_noise(problem: Problem, x: Floats) -> str | None:
    """Name the noise to try for one curve that was fitted with no weights, if any is called for."""
    block, *others = problem.objective.blocks
    if problem.variances or block.response is None or problem.objective.rows < _FEWEST_ROWS:
        return None
    each = max(_MOST_ROWS // (1 + len(others)), 1)
    blocks = [
        b if b.size <= each else b.select(slice(None), spread(b.size, each))
        for b in (block, *others)
    ]
    pairs = [(np.asarray(b.response)[0], b.fitted(x[None], problem.curves)[0]) for b in blocks]
    observed, fitted = np.hstack(pairs) if others else pairs[0]
    levels = np.abs(fitted)
    order = levels.argsort()
    sizes, third = np.abs(observed - fitted).take(order), len(order) // 3
    growth = np.float64(blas.dasum(sizes[-third:])) / blas.dasum(sizes[:third])
    if not growth > _GROWTH or _chance_of_trend(sizes) > _UNLIKELY:
        return None
    if not sizes.max() > 1e3 * problem.objective.accuracy * levels.max():
        return None
    # The residuals grow as this power of the level: ½ for counts, and 1 in proportion.
    power = np.log(growth) / np.log(levels[order[-third:]].mean() / levels[order[:third]].mean())
    counts = bool((observed >= 0).all() and (observed % 1 == 0).all())
    return "poisson" if power < (0.8 if counts else 0.6) and observed.min() >= 0 else "proportional"


def _chance_of_trend(values: Floats) -> float:
    """Give the one-sided chance of so high a rank correlation of the values with their order."""
    count = len(values)
    places = np.arange(count) - (count - 1) / 2
    correlation = min(float(places[np.argsort(values)] @ places / (places @ places)), 1 - 1e-12)
    t = correlation * np.sqrt((count - 2) / (1 - correlation**2))
    return float(special.stdtr(count - 2, -t))
