"""Errors that follow the noise which the residuals show, and the verdict that goes with them."""

import numpy as np
import pytest
from scipy import optimize, stats

import fitq
from benchmarks import found_noise
from benchmarks.found_noise import drifting

X = np.linspace(0, 8, 40)
MEAN = 5 * np.exp(-0.5 * X)
DECAY = "a*exp(-k*x)"


def normal(*shape, seed=1):
    return np.random.default_rng(seed).normal(size=shape)


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("row", found_noise.ROWS, ids=lambda row: f"{row.name}, {row.rows}")
def test_intervals_hold_the_truth_and_are_not_much_too_wide(row):
    good, right, covered, widths = found_noise.measure(row, 400)
    drifts = row.kind == "correlated"
    least = 0.86 if row.kind == "cumulative" or (drifts and row.rows < 50) else 0.92
    assert least <= covered.mean() <= 0.985
    assert widths.mean() < (3 if drifts and row.rows <= 100 else 1.3)
    assert right > (0.65 if drifts else 0.82)
    assert good > (0.45 if drifts else 0.92)


@pytest.mark.parametrize("name", found_noise.WRONG)
def test_a_wrong_model_does_not_pass_for_noise(name):
    assert found_noise.doubted(name, 80, 60) > 0.96


def test_the_values_are_those_of_least_squares_and_the_classical_errors_scipys():
    y = MEAN * (1 + 0.1 * normal(40))
    result, stated = (fitq.fit(DECAY, X, y, noise=noise) for noise in ("auto", "normal"))
    assert (result.verdict, result.noise_found) == ("good", ["uneven"])
    assert (result.values, result.rss) == (stated.values, stated.rss)
    assert result.classical_stderr == stated.stderr == stated.classical_stderr
    assert result.stderr["a"] > 1.5 * stated.stderr["a"]
    assert np.sqrt(np.diag(result.covariance)) == pytest.approx(list(result.stderr.values()))
    assert (stated.verdict, stated.noise_found) == ("doubtful", [])
    assert "noise_contradicted" in codes(stated)


def test_curve_fit_keeps_scipys_covariance_and_warns():
    def decay(x, a, k):
        return a * np.exp(-k * x)

    y = MEAN * (1 + 0.1 * normal(40))
    with pytest.warns(UserWarning, match="noise is uneven"):
        found = fitq.curve_fit(decay, X, y, [5, 0.5])[1]
    assert found == pytest.approx(optimize.curve_fit(decay, X, y, [5, 0.5])[1], rel=1e-4)


SLOPES = np.array([1.7, 2.4, 2.0, 2.2])
_PLACES = np.arange(1.0, 7.0)
_LINES = SLOPES[:, None] * _PLACES + 0.02 * normal(4, 6)
_BY_PLACE = {"x": _PLACES.repeat(4), "y": _LINES.T.ravel()}
EXPERIMENTS = {
    "columns": ({"x": _PLACES, **dict(zip("pqrs", _LINES, strict=True))}, {"y": list("pqrs")}),
    "runs": ({"x": np.tile(_PLACES, 4), "y": _LINES.ravel()}, {}),
    "runs downwards": ({"x": np.tile(_PLACES[::-1], 4), "y": _LINES[:, ::-1].ravel()}, {}),
    "labels": (_BY_PLACE | {"day": list("pqrs") * 6}, {}),
    "numbered": (_BY_PLACE | {"batch": ["old"] * 12 + ["new"] * 12, "day": [1, 2, 3, 4] * 6}, {}),
}


@pytest.mark.parametrize("layout", EXPERIMENTS)
def test_separate_experiments_get_students_interval_of_their_own_estimates(layout):
    data, columns = EXPERIMENTS[layout]
    result, own = fitq.fit("b*x", data, columns=columns), _LINES @ _PLACES / (_PLACES @ _PLACES)
    assert (result.verdict, result.noise_found) == ("good", ["clustered"])
    assert result.stderr["b"] == pytest.approx(stats.sem(own))
    half = stats.t.ppf(0.975, 3) * stats.sem(own)
    assert result.intervals["b"] == pytest.approx([own.mean() - half, own.mean() + half], rel=1e-3)


@pytest.mark.parametrize(
    "model",
    ["A = a*exp(-k*x); B = a*(1 - exp(-k*x))", "dA/dx = -k*A; dB/dx = k*A; A(0) = a; B(0) = 0"],
)
def test_systems_and_several_responses_have_their_noise_found(model):
    first, second = np.array([MEAN, 5 - MEAN]) * (1 + 0.08 * normal(2, 40))
    result = fitq.fit(model, {"x": X, "A": first, "B": second}, parameters={"a": 5, "k": 0.5})
    assert (result.verdict, result.noise_found) == ("good", ["uneven"])


def test_each_group_of_a_global_fit_gets_the_error_of_its_own_noise():
    y = MEAN + np.array([[0.01], [0.2]]) * normal(2, 40)
    data = {"x": np.tile(X, 2), "y": y.ravel(), "group": np.repeat(["fine", "rough"], 40)}
    parameters = {"a": {"per_group": True}, "k": {"per_group": True}}
    result = fitq.fit(DECAY, data, parameters=parameters)
    for label, own in zip(("fine", "rough"), y, strict=True):
        alone = fitq.fit(DECAY, X, own).classical_stderr["k"]
        assert result.stderr[f"k[{label}]"] == pytest.approx(alone, rel=0.35)


def test_a_batchs_table_has_all_that_its_members_have():
    y = np.vstack([MEAN * (1 + 0.1 * normal(6, 40)), MEAN + 0.05 * normal(6, 40)])
    y[normal(12, 40, seed=2) > 1.8] = np.nan
    batch = fitq.fit_batch(DECAY, X, y, derived={"area": "a/k"})
    table = batch.table()
    assert "uneven_noise" in table["warnings"][0]
    for index in range(12):
        member = batch[index]
        assert sorted(table["warnings"][index].split()) == sorted(codes(member))
        assert table["noise_found"][index].split() == member.noise_found
        errors = [batch.stderr[name][index] for name in "ak"]
        assert np.sqrt(np.diag(member.covariance)) == pytest.approx(errors)


def test_a_peak_that_is_only_a_drift_is_not_good():
    x = np.linspace(0, 10, 200)
    y = drifting(0.8)(np.random.default_rng(0), np.tile(x, (30, 1))) - x
    assert np.mean(fitq.fit_batch("gaussian", x, y).verdict == "good") < 0.15


def test_the_misfit_is_the_size_of_the_pattern():
    x = np.linspace(-1, 1, 200)
    bend = 0.1 * (x**2 - np.mean(x**2))
    clean, bent = (fitq.fit("linear", x, x + each + 0.01 * normal(200)) for each in (0, bend))
    assert clean.statistics["misfit"] == 0
    assert bent.statistics["misfit"] == pytest.approx(bend.std() / x.std(), rel=0.1)
    assert bent.stderr["slope"] > 1.5 * bent.classical_stderr["slope"]


@pytest.mark.parametrize(
    ("sigma", "expected"), [(0.1, []), (0.06, ["overdispersed"]), (0.4, ["underdispersed"])]
)
def test_an_absolute_sigma_must_agree_with_the_residuals(sigma, expected):
    x = np.linspace(0, 1, 100)
    data = {"x": x, "y": x + 0.1 * normal(100, seed=3), "sigma": np.full(100, sigma)}
    result = fitq.fit("linear", data, absolute_sigma=True)
    assert (codes(result), result.verdict == "good") == (expected, not expected)


def test_an_outlier_that_changes_nothing_leaves_the_verdict_good():
    x = np.linspace(0, 1, 2000)
    y = x + 0.1 * normal(2000)
    y[1000] += 0.8
    assert fitq.fit("linear", x, y).verdict == "good"


def test_only_the_difference_of_two_rates_is_determined_by_an_early_rise():
    t = np.arange(14.0)
    model = "dS/dt = -beta*S*I/9e8; dI/dt = beta*S*I/9e8 - gamma*I; S(0) = 9e8; I(0) = I0"
    data = {"t": t, "I": 30 * np.exp(0.31 * t) + 12 * normal(14)}
    result = fitq.fit(model, data, derived={"growth": "beta - gamma", "R0": "beta/gamma"})
    assert result.verdict == "doubtful"
    assert {name for name, known in result.determined.items() if known} == {"I0", "growth"}
