"""Errors, intervals and bands, against SciPy, lmfit, closed forms and simulation."""

import lmfit
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from benchmarks.calibration import coverage, simulate
from benchmarks.curves import FAMILIES
from fitq import InputError, fit
from fitq.solver.fitting import run_fit
from fitq.solver.limits import Limits
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

by_name = pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
X = np.linspace(1, 10, 12)
LINE = {"x": X, "y": 1 + 2 * X + np.random.default_rng(0).normal(0, 0.4, 12)}
DOSES = np.append(0, np.geomspace(0.01, 100, 9)).repeat(2)


def fitted(model, data, **rest):
    plan = plan_fit(Request.from_dict({"model": model, "data": data, **rest}, Limits()))
    return run_fit(plan)


def standards(seed):
    y = 0.1 + 2.9 * DOSES / (1 + DOSES) + np.random.default_rng(seed).normal(0, 0.03, 20)
    return {"x": DOSES, "y": y}


@by_name
@pytest.mark.parametrize("absolute", [False, True])
def test_the_covariance_is_scipys(family, absolute):
    x, y = family.x, family.curves(1)[0]
    sigma = np.ptp(y) * np.linspace(0.01, 0.02, len(x))
    data = {"x": x, "y": y, "sigma": sigma}
    result = fit(
        family.expression, data, parameters=family.start, absolute_sigma=absolute, noise="normal"
    )
    values, covariance = curve_fit(
        family.function, x, y, list(family.start.values()), sigma, absolute
    )
    assert [result.values[name] for name in family.start] == pytest.approx(values, rel=1e-5)
    np.testing.assert_allclose(
        result.to_dict()["covariance"]["matrix"],
        covariance,
        rtol=1e-3,
        atol=1e-4 * covariance.diagonal().min(),
    )


@by_name
def test_profile_intervals_are_lmfits(family):
    x = family.grid(20)
    y = family.curves(1, x)[0]
    result = fit(family.expression, {"x": x, "y": y}, parameters=family.start, intervals="profile")
    peer = lmfit.Model(family.function).fit(y, x=x, **family.start).conf_interval(sigmas=[0.95])
    for name, ((_, low), _, (_, high)) in peer.items():
        assert result.intervals[name] == pytest.approx([low, high], abs=0.01 * result.stderr[name])


def test_the_profile_of_a_linear_model_is_its_t_interval():
    plain, profiled = (
        fit("a + b*x", LINE, intervals=way, noise="normal") for way in ("asymptotic", "profile")
    )
    line = stats.linregress(LINE["x"], LINE["y"])
    half = stats.t.ppf(0.975, 10) * line.stderr
    assert plain.intervals["b"] == pytest.approx([line.slope - half, line.slope + half])
    assert profiled.intervals["b"] == pytest.approx(plain.intervals["b"], rel=1e-5)


def test_a_profile_is_open_where_the_data_set_no_limit_and_stops_at_a_bound():
    data = {"x": X, "y": 50 * X / (400 + X) + 0.02 * (-1) ** np.arange(12)}
    low, high = fit("v*x/(k + x)", data, intervals="profile").intervals["k"]
    assert low > 10
    assert high is None
    bounded = fit("v*x/(k + x)", data, parameters={"k": {"max": 1e5}}, intervals="profile")
    assert bounded.intervals["k"] == pytest.approx([low, 1e5], rel=1e-3)


def test_a_function_of_one_parameter_takes_its_profile():
    result = fit("logistic4", standards(0), derived={"p": "-log10(ec50)"}, intervals="profile")
    assert result.intervals["p"] == pytest.approx(-np.log10(result.intervals["ec50"])[::-1])


def test_the_bootstrap_follows_its_seed():
    first, again, other = (
        fit("a + b*x", LINE, intervals="bootstrap", seed=s).intervals for s in (1, 1, 2)
    )
    assert first == again != other


def test_an_implicit_fit_is_bootstrapped_by_rows():
    angle, radius = np.linspace(0, 6, 60), 2 + np.random.default_rng(0).normal(0, 0.05, 60)
    model = {"residuals": ["sqrt((x - a)^2 + (y - b)^2) - r"]}
    data = {"x": radius * np.cos(angle), "y": radius * np.sin(angle)}
    plain, resampled = (fit(model, data, intervals=way) for way in ("asymptotic", "bootstrap"))
    assert resampled.intervals["r"] == pytest.approx(
        plain.intervals["r"], abs=0.3 * plain.stderr["r"]
    )


@by_name
@pytest.mark.parametrize("options", [{}, {"loss": "huber"}], ids=["linear", "huber"])
def test_intervals_cover_the_truth(family, options):
    assert 0.93 <= coverage(family, simulate(family, 40, 600, **options)) <= 0.97


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_resampled_intervals_cover_the_truth(intervals):
    family = FAMILIES[0]
    assert 0.93 <= coverage(family, simulate(family, 16, 250, intervals=intervals)) <= 0.97


def test_the_bands_of_a_line_are_the_textbook_ones():
    at = np.array([0.0, 5.5, 20.0])
    model = fitted("a + b*x", LINE, options={"noise": "normal"})
    found = model.predict({"x": at})
    variance, t = model.result["statistics"]["reduced_chi_square"], stats.t.ppf(0.975, 10)
    leverage = 1 / 12 + (at - X.mean()) ** 2 / np.sum((X - X.mean()) ** 2)
    assert found["y"] == pytest.approx(np.polyval(np.polyfit(X, LINE["y"], 1), at))
    assert found["confidence"]["upper"] - found["y"] == pytest.approx(
        t * np.sqrt(variance * leverage)
    )
    assert found["y"] - found["prediction"]["lower"] == pytest.approx(
        t * np.sqrt(variance * (1 + leverage))
    )


def test_an_inverse_interval_ends_where_the_prediction_band_meets_the_response():
    model = fitted("logistic4", standards(0))
    responses = np.array([0.5, 1.5, 2.6])
    found = model.invert(responses)
    assert found["notes"] == [None] * 3
    assert model.predict({"x": found["x"]})["y"] == pytest.approx(responses)
    assert model.predict({"x": found["lower"]})["prediction"]["upper"] == pytest.approx(responses)
    assert model.predict({"x": found["upper"]})["prediction"]["lower"] == pytest.approx(responses)


@pytest.mark.parametrize(
    ("model", "data", "response", "words", "answered"),
    [
        ("logistic4", standards(0), 3.5, "outside the curve", False),
        ("logistic4", standards(0), None, "missing", False),
        ("logistic4", standards(0), 2.98, "open", True),
        ("a + b*x", LINE, 40, "extrapolated", True),
        ("quadratic", {"x": X, "y": (X - 5) ** 2}, 4, "2 places", False),
    ],
)
def test_a_response_with_no_plain_answer_gets_a_note(model, data, response, words, answered):
    found = fitted(model, data).invert([response])
    assert words in found["notes"][0]
    assert np.isfinite(found["x"][0]) == answered


def test_a_global_fit_predicts_for_the_group_that_is_named():
    data = {
        "x": np.tile(X, 2),
        "y": np.append(LINE["y"], LINE["y"] + 5),
        "group": ["p"] * 12 + ["q"] * 12,
    }
    model = fitted("a + b*x", data, parameters={"a": {"per_group": True}})
    assert np.diff(model.predict({"x": [3, 3], "group": ["p", "q"]})["y"]) == pytest.approx(5)
    with pytest.raises(InputError, match="which group"):
        model.predict({"x": [3]})
