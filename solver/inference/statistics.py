"""The figures that describe how well a model fits."""

import math


def criteria(rss: float, count: int, size: int) -> dict[str, float]:
    """AIC, its small-sample correction, and BIC, for `count` residuals and `size` parameters."""
    misfit = count * (math.log(rss) - math.log(count)) if rss > 0 and count else math.nan
    spare = count - size - 1
    return {
        "aic": misfit + 2 * size,
        "aicc": misfit + 2 * size + (2 * size * (size + 1) / spare if spare > 0 else math.nan),
        "bic": misfit + size * math.log(max(count, 1)),
    }


def statistics(rss: float, total: float, count: int, size: int) -> dict[str, float]:
    """A figure that is undefined is NaN."""
    degrees = count - size
    return {
        "n": count,
        "dof": max(degrees, 0),
        "rss": rss,
        "rmse": math.sqrt(rss / count) if count else math.nan,
        "reduced_chi_square": rss / degrees if degrees > 0 else math.nan,
        "r_squared": 1 - rss / total if total > 0 else math.nan,
        **criteria(rss, count, size),
    }
