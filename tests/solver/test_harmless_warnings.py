"""The warnings about outliers and unused input, which leave the verdict as it is."""

import numpy as np
import pytest

from benchmarks.calibration import simulate
from benchmarks.curves import FAMILIES
from fitq import fit, fit_batch

X = np.linspace(0, 10, 30)
DECAY = "a*exp(-k*x) + c"
NOISE = np.random.default_rng(3).normal(0, 0.02, 30)
Y = 3 * np.exp(-0.5 * X) + 1 + NOISE


def spoilt(rows, sizes):
    y = Y.copy()
    y[rows] += 0.02 * np.array(sizes)
    return y


def warning(result, code):
    return next((each for each in result.warnings if each.code == code), None)


@pytest.mark.parametrize(
    ("rows", "sizes"),
    [([7, 20], [15, 15]), ([2, 29], [-15, 15]), ([12], [40]), ([3, 9, 25], [20] * 3)],
)
def test_outliers_are_named_by_their_rows(rows, sizes):
    result = fit(DECAY, {"x": X, "y": spoilt(rows, sizes)})
    assert result.verdict == "doubtful"
    assert warning(result, "outliers").rows == tuple(row + 1 for row in rows)


def test_the_rows_are_those_of_the_data_whatever_their_order_and_gaps():
    y = spoilt([7, 20], [15, -15])
    y[28] = np.nan
    result = fit(DECAY, {"x": X[::-1], "y": y[::-1]})
    assert warning(result, "outliers").rows == (10, 23)


def test_a_batch_names_the_curves_and_the_rows():
    table = fit_batch(DECAY, {"x": X, "y": [Y] * 10 + [spoilt([7, 20], [15, 15])]})
    assert list(table.table()["warnings"]) == [""] * 10 + ["outliers"]
    assert warning(table.member(10), "outliers").rows == (8, 21)


def test_many_outliers_of_a_long_curve_are_found():
    x, random = np.linspace(0, 10, 20_000), np.random.default_rng(0)
    y = 3 * np.exp(-0.5 * x) + 1 + random.normal(0, 0.02, len(x))
    y[::200] += 0.5
    assert len(warning(fit(DECAY, {"x": x, "y": y}), "outliers").rows) == 100


def test_a_robust_loss_or_a_wrong_model_has_no_outliers():
    assert not fit(DECAY, {"x": X, "y": spoilt([7, 20], [15, 15])}, loss="soft_l1").warnings
    assert not warning(fit("a + b*x", {"x": X, "y": Y}), "outliers")


def test_counts_among_empty_bins_are_no_outliers():
    x = np.linspace(0, 100, 120)
    y = np.random.default_rng(0).poisson(20 * np.exp(-0.5 * ((x - 40) / 3) ** 2) + 0.02)
    assert not warning(fit("gaussian_offset", {"x": x, "y": y}, noise="poisson"), "outliers")


@pytest.mark.parametrize("rows", [16, 50])
def test_normal_noise_seldom_has_outliers(rows):
    warnings = simulate(FAMILIES[0], rows, 1000).table()["warnings"]
    assert sum("outliers" in each for each in warnings) <= 5


@pytest.mark.parametrize("name", ["y_err", "SD", "Std. Dev. (mV)", "dy", "yErr", "±", "column 3"])
def test_errors_with_no_role_are_named(name):
    data = {"x": X, "y": Y, name: np.full(30, 0.02)}
    result = fit(DECAY, data)
    assert result.verdict == "good"
    assert f"{name!r} looks like errors" in warning(result, "column_unused").message
    assert not fit(DECAY, data, columns={"sigma": name}).warnings


@pytest.mark.parametrize("name", ["y2", "second run"])
def test_one_more_curve_with_no_role_is_named(name):
    result = fit(DECAY, {"x": X, "y": Y, name: Y + NOISE[::-1]})
    assert f"{name!r} looks like further" in warning(result, "column_unused").message


def test_other_columns_pass_without_a_word():
    others = {"row": np.arange(30.0), "temperature": 20 + NOISE, "sensor": np.ones(30)}
    assert not fit("a + b*x", {"x": X, "y": X + NOISE, **others}).warnings


def test_a_batch_tells_of_an_unused_column_too():
    data = {"x": X, "A": Y, "B": 2 * Y, "sd": np.full(30, 0.02)}
    table = fit_batch(DECAY, data, columns={"y": ["A", "B"]})
    assert list(table.table()["warnings"]) == ["column_unused"] * 2


def test_a_residual_with_no_column_is_said_to_be_repeated():
    result = fit({"residuals": ["y - a - b*x", "(b - 1)/10"]}, {"x": X, "y": X + NOISE})
    assert "Residual 2 uses no column" in warning(result, "repeated_residual").message
    assert not fit({"residuals": ["a + b - 3", "a - b"]}).warnings


def test_trials_without_binomial_noise_are_pointed_out():
    result = fit(DECAY, {"x": X, "y": Y, "trials": np.full(len(X), 20)})
    assert "set noise to binomial" in warning(result, "column_unused").message


@pytest.mark.parametrize(
    ("seconds", "known", "told"), [(1, True, False), (7, True, True), (7, False, False)]
)
def test_rates_given_as_counts_are_pointed_out(seconds, known, told):
    counts = np.random.default_rng(0).poisson(50 * Y)
    result = fit(DECAY, {"x": X, "y": counts / seconds}, noise="poisson", absolute_sigma=known)
    assert (warning(result, "fractional_counts") is not None) == told


def test_uneven_complex_noise_gets_advice_that_can_be_taken():
    w, random = np.geomspace(1, 1e6, 30), np.random.default_rng(0)
    z = (20 + 3e5 / (1 + 3e-3j * w)) * (1 + random.normal(0, 0.01, (30, 2)) @ [1, 1j])
    result = fit("r0 + r/(1 + 1j*x*tau)", {"x": w, "y": z})
    assert "weighting to 1/y^2" in warning(result, "uneven_noise").message
