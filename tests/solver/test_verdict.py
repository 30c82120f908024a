"""Each warning when it is due, and none when it is not."""

import numpy as np
import pytest

from benchmarks.calibration import NOISES, false_alarms, simulate
from benchmarks.curves import FAMILIES
from fitq import fit

X = np.linspace(0.2, 10, 40)
NOISE = np.random.default_rng(1).normal(0, 0.03, 40)
SATURATING = 2 * X / (0.8 + X) + NOISE


def warning(result, code):
    assert result.verdict != "good"
    return next(each for each in result.warnings if each.code == code)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_well_posed_fits_are_seldom_doubted(family, noise):
    # Heavy tails now and then give a true outlier, which is a reason for doubt.
    allowed = 0.05 if noise == "heavy-tailed" else 0.02
    assert false_alarms(simulate(family, 50, 1000, noise)) <= allowed


def test_only_the_parameters_that_cannot_be_separated_lose_their_errors():
    data = {"x": X, "y": SATURATING}
    result = fit("a*b*x/(k + x)", data, derived={"product": "a*b", "sum": "a + b"})
    plain = fit("v*x/(k + x)", data)
    assert warning(result, "not_identifiable").parameters == ("a", "b")
    assert (result.stderr["a"], result.stderr["b"], result.derived_stderr["sum"]) == (None,) * 3
    assert result.stderr["k"] == pytest.approx(plain.stderr["k"], rel=0.02)
    assert result.derived_stderr["product"] == pytest.approx(plain.stderr["v"], rel=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_an_ic50_beyond_the_doses_is_never_good(seed):
    x = np.geomspace(0.003, 10, 8).repeat(2)
    y = 100 / (1 + x / 60) + np.random.default_rng(seed).normal(0, 1.5, 16)
    result = fit("bottom + (top - bottom)/(1 + (x/ic50)^hill)", {"x": x, "y": y})
    assert result.verdict == "doubtful"
    assert any("ic50" in each.parameters for each in result.warnings)


@pytest.mark.parametrize("seed", range(8))
def test_a_corner_with_one_row_beyond_it_is_never_good(seed):
    x = np.arange(10.0)
    y = 5 + 3 * np.maximum(x - 8.5, 0) + np.random.default_rng(seed).normal(0, 0.01, 10)
    assert fit("a + b*max(x - c, 0)", {"x": x, "y": y}).verdict == "doubtful"


def test_a_corner_with_rows_on_both_sides_is_good():
    assert fit("a + b*max(x - c, 0)", {"x": X, "y": np.maximum(X - 6, 0) + NOISE}).verdict == "good"


def test_a_coefficient_near_zero_is_not_thereby_poorly_determined():
    x = X - 5
    y = np.exp(-(x**2)) + NOISE
    assert fit("a*exp(-((x - c)/w)^2) + b + m*x", {"x": x, "y": y}).verdict == "good"


@pytest.mark.parametrize("model", ["gaussian_offset", "sine"])
def test_a_feature_found_in_pure_noise_is_doubted(model):
    assert warning(fit(model, {"x": X, "y": NOISE}), "poorly_determined").parameters


@pytest.mark.parametrize("rows", [slice(None), np.random.default_rng(0).permutation(40)])
@pytest.mark.parametrize("model", ["a + b*x", "a*(1 - exp(-k*x))", "a*(x < 3) + b*(x >= 3)"])
def test_the_wrong_model_leaves_structure_in_any_order_of_rows(model, rows):
    result = fit(model, {"x": X[rows], "y": SATURATING[rows]})
    assert "pattern" in warning(result, "structured_residuals").message


def test_a_missed_term_of_the_second_variable_is_seen():
    u, v = np.random.default_rng(0).uniform(0, 1, (2, 40))
    assert warning(
        fit("a + b*u + c*v", {"u": u, "v": v, "y": u + v * v * 2 + NOISE}), "structured_residuals"
    )


def test_an_ellipse_is_not_a_circle():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 40)
    data = {"x": (2 + NOISE) * np.cos(angle), "y": (2.3 + NOISE) * np.sin(angle)}
    assert warning(
        fit({"residuals": ["(x - a)^2 + (y - b)^2 - r^2"]}, data), "structured_residuals"
    )


def test_a_minimum_with_a_pole_among_the_data_is_not_good():
    start = {"v": 1, "k": -4.1}
    result = fit("v*x/(k + x)", {"x": X, "y": SATURATING}, parameters=start, method="lm")
    assert result.values["k"] < 0
    assert "search" in warning(result, "structured_residuals").message


def test_residuals_far_beyond_an_absolute_sigma_are_doubted():
    data = {"x": X, "y": SATURATING, "sigma": np.full(40, 0.003)}
    assert fit("michaelis_menten", data).verdict == "good"
    result = fit("michaelis_menten", data, absolute_sigma=True)
    assert "what sigma allows" in warning(result, "structured_residuals").message


def test_exact_data_are_good():
    assert fit("v*x/(k + x)", {"x": X, "y": 2 * X / (0.8 + X)}).verdict == "good"


def test_as_many_points_as_parameters_cannot_be_checked():
    result = fit("a + b*x", {"x": [1, 2], "y": [3, 5]})
    assert result.values == pytest.approx({"a": 1, "b": 2})
    assert "as many points" in warning(result, "poorly_determined").message


def test_an_implicit_fit_that_collapses_to_zero_says_so():
    result = fit(
        {"residuals": ["a*x + b*y + c"]},
        {"x": X, "y": X + NOISE},
        parameters={"a": 1, "b": 1, "c": 1},
    )
    assert "Fix one" in warning(result, "not_identifiable").message


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        ("a*e^(-k*x) + b*e*x", {"x": X}, "write exp"),
        ("a*exp(-k*x)/Pi", {"x": X}, "write pi"),
        ("a*exp(-k*x) + c", {"x": X + 1e6}, "subtract 1000000.2"),
        ("a*x + b*T", {"x": X, "t": X**2}, "the column 't'"),
    ],
)
def test_a_likely_slip_is_named(model, data, words):
    result = fit(model, {**data, "y": np.exp(-X) + NOISE})
    assert words in result.warnings[0].message
