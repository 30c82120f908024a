"""Histograms, a covariance matrix of the data, and what a result says of its own covariance."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import fitq

PEAK = "a*exp(-((x - m)/s)^2/2)"
EVEN, UNEVEN = np.arange(-3, 3.1, 0.5), np.array([-3, -2, -1.2, -0.6, -0.3, 0, 0.2, 0.7, 1.5, 3])


def means(edges, a=1000, m=0.1, s=0.337):
    return a * s * np.sqrt(2 * np.pi) * np.diff(special.ndtr((edges - m) / s)) / np.diff(edges)


def branching(x, a, m, s):
    return a * np.exp(-(((x - m) / s) ** 2) / 2) if a > 0 else 0 * x


@pytest.mark.parametrize("edges", [EVEN, UNEVEN, UNEVEN[::-1]], ids=["even", "uneven", "falling"])
@pytest.mark.parametrize("model", [PEAK, branching], ids=["formula", "called"])
def test_the_model_is_averaged_over_each_bin(model, edges):
    y = means(edges) + np.random.default_rng(0).normal(0, 1, len(edges) - 1)
    start = {"a": 900, "m": 0, "s": 0.3}
    result = fitq.fit(model, edges, y, sigma=1, parameters=start, select={"exclude": [2]})
    kept = np.arange(len(y)) != 1
    best, covariance = optimize.curve_fit(
        lambda _, *p: means(edges, *p)[kept], None, y[kept], [*start.values()]
    )

    assert [*result.values.values()] == pytest.approx(best, rel=1e-6)
    assert [*result.classical_stderr.values()] == pytest.approx(np.diag(covariance) ** 0.5, 1e-4)
    assert result.fitted[kept] == pytest.approx(means(edges, *best)[kept], abs=1e-3)
    assert result.predict(best[1]) == pytest.approx(best[0])
    assert "edges" in str(result)


def test_a_histogram_of_counts_needs_no_start():
    counts = np.random.default_rng(0).poisson(means(EVEN, 1e5) + 20, (2, 3, len(EVEN) - 1))
    one = fitq.fit("gaussian(x, a, m, s) + b", EVEN, counts[0, 0], noise="poisson")
    maps = fitq.fit_batch(PEAK + " + b", EVEN, counts, noise="poisson")

    assert (one.verdict, one.values["s"]) == ("good", pytest.approx(0.337, abs=0.003))
    assert maps.values["s"] == pytest.approx(0.337, abs=0.003)
    assert maps.fitted[0, 0] == pytest.approx(one.fitted, rel=1e-5)


X = np.linspace(0, 5, 40)
LAGS = np.abs(np.subtract.outer(X, X))
COVARIANCE = np.outer(1 + X, 1 + X) * 1e-4 * np.exp(-LAGS)
Y = np.random.default_rng(1).multivariate_normal(2 * np.exp(-X) + 0.3, COVARIANCE)


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


@pytest.mark.parametrize("absolute", [True, False])
def test_a_covariance_matrix_gives_generalised_least_squares(absolute):
    kept = np.arange(len(X)) % 9 > 0
    own = COVARIANCE[np.ix_(kept, kept)]
    result = fitq.fit(
        decay, X, np.where(kept, Y, np.nan), sigma=COVARIANCE, absolute_sigma=absolute
    )
    best, covariance = optimize.curve_fit(decay, X[kept], Y[kept], None, own, absolute)

    assert (result.verdict, result.noise_found) == ("good", [])
    assert [*result.values.values()] == pytest.approx(best, rel=1e-5)
    assert result.covariance == pytest.approx(covariance, rel=1e-3)
    if absolute:
        density = stats.multivariate_normal(decay(X[kept], *best), own).logpdf(Y[kept])
        assert result.statistics["log_likelihood"] == pytest.approx(density)


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_other_intervals_follow_the_covariance_matrix(intervals):
    result = fitq.fit(decay, X, Y, sigma=COVARIANCE, intervals=intervals)
    for name, error in result.stderr.items():
        assert np.ptp(result.intervals[name]) == pytest.approx(4 * error, rel=0.2)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sigma": COVARIANCE - 1e-3}, "positive definite"),
        ({"sigma": np.triu(COVARIANCE)}, "symmetric"),
        ({"loss": "huber"}, "with the loss huber"),
        ({"group": X > 2, "parameters": {"a": {"per_group": True}}}, "with groups"),
    ],
)
def test_a_covariance_matrix_that_cannot_be_used_is_refused(given, words):
    with pytest.raises(fitq.InputError, match=words):
        fitq.fit(decay, X, Y, **{"sigma": COVARIANCE, **given})


def test_the_covariance_has_names_and_each_component_a_band():
    result = fitq.fit("a*exp(-k*x) + c", X, Y, sigma=COVARIANCE)
    covariance, (term, floor) = result.covariance, result.components()["components"]

    assert covariance.names == [*covariance.to_frame().index] == ["a", "k", "c"]
    assert covariance["a", "c"] == covariance[0, 2]
    assert floor["confidence"]["upper"] == pytest.approx(result.intervals["c"][1])
    assert term["confidence"]["lower"][0] == pytest.approx(result.intervals["a"][0])
