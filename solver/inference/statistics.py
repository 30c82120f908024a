"""The figures that describe how well a model fits."""

import math
from typing import NamedTuple

from fitq.solver.arrays import Floats
from fitq.solver.options import Options
from fitq.solver.problem.problem import Problem


class Goodness(NamedTuple):
    """What the noise model makes of one fit. A figure that is undefined is NaN."""

    chi_square: float = math.nan
    log_likelihood: float = math.nan
    misfit: float = math.nan
    """The term of an information criterion that measures the fit."""

    @classmethod
    def of(cls, problem: Problem, options: Options, x: Floats, rss: float) -> "Goodness":
        noise, fitted = problem.noise, problem.fitted(x[None])
        return cls(
            rss if options.noise == "normal" else float(noise.diagnose(fitted).chi_square[0]),
            noise.log_likelihood(fitted, rss, options.absolute_sigma),
            noise.misfit(fitted, rss),
        )


def criteria(misfit: float, count: int, size: int) -> dict[str, float]:
    """Compute AIC, its small-sample correction and BIC, for `count` rows and `size` parameters."""
    spare = count - size - 1
    return {
        "aic": misfit + 2 * size,
        "aicc": misfit + 2 * size + (2 * size * (size + 1) / spare if spare > 0 else math.nan),
        "bic": misfit + size * math.log(max(count, 1)),
    }


def statistics(
    rss: float, total: float, count: int, size: int, goodness: Goodness
) -> dict[str, float]:
    degrees = count - size
    return {
        "n": count,
        "dof": max(degrees, 0),
        "rss": rss,
        "rmse": math.sqrt(rss / count) if count else math.nan,
        "reduced_chi_square": goodness.chi_square / degrees if degrees > 0 else math.nan,
        "r_squared": 1 - rss / total if total > 0 else math.nan,
        "deviance": rss,
        "log_likelihood": goodness.log_likelihood,
        **criteria(goodness.misfit, count, size),
    }
