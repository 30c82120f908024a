"""Censored values and combined noise, against likelihoods that SciPy maximises directly."""

import numpy as np
import pytest
from scipy import optimize, stats

import fitq

X = np.linspace(0, 10, 40)
DECAY = "A*exp(-k*x)"


def written(y, low=-np.inf, high=np.inf):
    return [f"<{low}" if v < low else f">{high}" if v > high else float(v) for v in y]


def noisy(seed, a=0.4, b=0.0, x=X):
    mean = 10 * np.exp(-0.5 * x)
    return mean + np.random.default_rng(seed).normal(0, np.hypot(a, b * mean))


def log_likelihood(law, y, low, high):
    discrete = hasattr(law, "logpmf")
    density = law.logpmf(y) if discrete else law.logpdf(y)
    return np.select(
        [y < low, y > high], [law.logcdf(low - discrete), law.logsf(high)], density
    ).sum()


def maximum(function, start):
    with np.errstate(all="ignore"):
        options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 4000}
        found = optimize.minimize(
            lambda p: -function(p), start, method="Nelder-Mead", options=options
        )
    return found.x, -found.fun


def errors_at(function, best):
    steps = np.diag(1e-3 * best)
    hessian = [
        [
            function(best + u + v)
            - function(best + u - v)
            - function(best - u + v)
            + function(best - u - v)
            for v in steps
        ]
        for u in steps
    ] / (4e-6 * np.outer(best, best))
    return np.sqrt(np.diag(np.linalg.inv(-hessian)))


LAWS = {
    "auto": (lambda f, s: stats.norm(f, s), [10, 0.5, 0.4], 0.6, 8),
    "normal": (lambda f, s: stats.norm(f, s), [10, 0.5, 0.4], 2, np.inf),
    "combined": (lambda f, a, b: stats.norm(f, np.hypot(a, b * f)), [10, 0.5, 0.1, 0.1], 0.2, 9),
    "proportional": (lambda f, b: stats.gamma(b**-2, scale=f * b * b), [10, 0.5, 0.2], 0.4, 8),
    "poisson": (stats.poisson, [80, 0.5], 3, 60),
    "binomial": (lambda f: stats.binom(50, f), [0.8, 0.5], 3, 30),
}


@pytest.mark.parametrize(("noise", "censors"), [*((n, True) for n in LAWS), ("combined", False)])
def test_a_fit_maximises_the_likelihood(noise, censors):
    law, truth, *limits = LAWS[noise]
    limits = limits if censors else [-np.inf, np.inf]
    y = law(truth[0] * np.exp(-truth[1] * X), *truth[2:]).rvs(random_state=3)

    def direct(p):
        return log_likelihood(law(p[0] * np.exp(-p[1] * X), *p[2:]), y, *limits)

    best, highest = maximum(direct, truth)
    trials = {"trials": np.full(40, 50)} if noise == "binomial" else {}
    result = fitq.fit(DECAY, X, written(y, *limits), noise=noise, **trials).to_dict()
    estimates, hidden = (
        result["parameters"].values(),
        [(y < limits[0]).sum(), (y > limits[1]).sum()],
    )
    assert result["verdict"] == "good"
    assert [each["value"] for each in estimates] == pytest.approx(best[:2], rel=1e-5)
    assert result["statistics"]["log_likelihood"] == pytest.approx(highest, abs=1e-6)
    assert list(result.get("censored", {}).values()) == hidden * censors
    scales = [each[key] for each in result.get("noise_parameters", ()) for key in "ab" if each[key]]
    assert scales == pytest.approx(best[2:], rel=1e-4)
    spare = 1 - 2 / (40 - sum(hidden)) if scales else 1
    errors = errors_at(direct, best)[:2] / np.sqrt(spare)
    # The fit's information leaves out the model's own curvature, as that of least squares does.
    assert [each["classical_stderr"] for each in estimates] == pytest.approx(errors, rel=0.05)
