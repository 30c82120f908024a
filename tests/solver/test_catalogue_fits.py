"""Every entry finds its own noisy data with no starts, in any units."""

from functools import cache

import numpy as np
import pytest

from fitq import fit, fit_batch
from tests.solver.catalogue_cases import CASES, UNITLESS, width_and_area
from tests.solver.language import planned

UNITS = [(1e-9, 1e9), (1e9, 1e-9)]
PEAKS = [case for case in CASES if "fwhm" in [each.name for each in case.model.derived]]


def noise_of(case):
    clean = case.curve(*case.points)
    return np.random.default_rng(1).normal(0, 0.005 * (np.ptp(clean) or 1), len(clean))


@cache
def fitted(case, x_unit, y_unit):
    data = dict(zip(case.model.variables, case.points * x_unit, strict=True))
    return fit(case.spec, {**data, "y": (case.curve(*case.points) + noise_of(case)) * y_unit})


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_model_recovers_its_parameters(case):
    result = fitted(case, 1, 1)
    assert result.verdict == "good", result.warnings
    assert result.rss <= np.sum(noise_of(case) ** 2)
    for name, value in case.values.items():
        assert result.values[name] == pytest.approx(value, abs=4 * result.stderr[name]), name


@pytest.mark.parametrize(("x_unit", "y_unit"), UNITS)
@pytest.mark.parametrize("case", UNITLESS, ids=str)
def test_units_do_not_change_the_fit(case, x_unit, y_unit):
    plain, result = fitted(case, 1, 1), fitted(case, x_unit, y_unit)
    assert result.verdict == "good", result.warnings
    assert result.rss / y_unit**2 == pytest.approx(plain.rss, rel=1e-7)
    assert all(np.isfinite(value) for value in result.derived.values())


@pytest.mark.parametrize(("x_unit", "y_unit"), UNITS)
@pytest.mark.parametrize("case", PEAKS, ids=str)
def test_a_fitted_peak_reports_the_width_and_area_of_its_curve(case, x_unit, y_unit):
    result = fitted(case, x_unit, y_unit)
    values = {**result.values, "offset": 0.0}
    fwhm, area = width_and_area(lambda x: case.curve(x, values=values), values["center"], x_unit)
    assert result.derived["fwhm"] / fwhm == pytest.approx(1, rel=1e-3)
    assert result.derived["area"] / area == pytest.approx(1, rel=1e-5)


DOSES = np.repeat([0, *np.geomspace(0.01, 100, 9)], 2)


def responses(ec50s, hills):
    """One row a curve, between the plateaus 5 and 100."""
    ec50, hill = np.array([ec50s, hills], dtype=float)[:, :, None]
    with np.errstate(divide="ignore"):
        clean = 5 + 95 / (1 + (ec50 / DOSES) ** hill)
    return clean + np.random.default_rng(0).normal(0, 1, clean.shape)


@pytest.mark.parametrize("starts", [{}, {"top": 100}, {"ec50": 1}], ids=str)
def test_top_is_above_bottom_on_a_falling_curve(starts):
    result = fit("logistic4", {"x": DOSES, "y": responses([1.5], [-1.3])[0]}, parameters=starts)
    assert result.values == pytest.approx(
        {"bottom": 5, "top": 100, "ec50": 1.5, "hill": -1.3}, rel=0.1
    )


def test_a_whole_start_keeps_its_own_convention():
    starts = {"bottom": 100, "top": 5, "ec50": 1.5, "hill": 1.3}
    result = fit("logistic4", {"x": DOSES, "y": responses([1.5], [-1.3])[0]}, parameters=starts)
    assert result.values == pytest.approx(starts, rel=0.1)


def test_top_is_above_bottom_in_a_batch_of_rising_and_falling_curves():
    hills = [1.3, -1.3, 2, -1, 1, -2]
    table = fit_batch("logistic4", {"x": DOSES, "y": responses([1.5] * 6, hills)})
    np.testing.assert_allclose(table.values["hill"], hills, rtol=0.15)
    np.testing.assert_allclose(table.values["top"], 100, rtol=0.05)


def test_top_is_above_bottom_on_a_plate_of_inhibitors():
    y = responses([0.1, 1, 8], [-1.3] * 3).ravel()
    plate = {"x": np.tile(DOSES, 3), "y": y, "group": np.repeat(["A", "B", "C"], len(DOSES))}
    result = fit("logistic4", plate, parameters={"ec50": {"per_group": True}})
    shared = {"bottom": 5, "top": 100, "hill": -1.3}
    assert result.values == pytest.approx(
        {**shared, "ec50[A]": 0.1, "ec50[B]": 1, "ec50[C]": 8}, rel=0.1
    )


def test_a_baseline_is_fitted_only_where_the_formula_has_one():
    x = np.linspace(0, 10, 60)
    y = 3 * np.exp(-((x - 4) ** 2) / 1.28) + 1 + np.random.default_rng(0).normal(0, 0.02, 60)
    assert fit("gaussian", {"x": x, "y": y}).verdict == "doubtful"
    named = fit("gaussian_offset", {"x": x, "y": y})
    called = fit("gaussian(x, height, center, sigma) + offset", {"x": x, "y": y})
    truth = {"height": 3, "center": 4, "sigma": 0.8, "offset": 1}
    assert named.values == pytest.approx(truth, rel=0.01)
    assert called.values == pytest.approx(named.values, rel=1e-7)


def test_a_parameter_can_be_replaced_by_a_quantity_that_the_model_derives():
    x = np.linspace(0, 10, 30)
    y = 5 * np.exp(-x / 2) + 1 + np.random.default_rng(0).normal(0, 0.02, 30)
    plain = fit("exponential_decay", {"x": x, "y": y})
    ties = {"rate": {"expression": "1/tau"}, "tau": 1}
    result = fit("exponential_decay", {"x": x, "y": y}, parameters=ties)
    assert result.values["tau"] == pytest.approx(plain.derived["tau"], rel=1e-7)
    assert result.stderr["tau"] == pytest.approx(plain.derived_stderr["tau"], rel=1e-5)


def test_the_peaks_of_a_sum_are_numbered_from_left_to_right():
    x, random = np.linspace(0, 10, 100), np.random.default_rng(0)
    shape = (2, 12, 1)
    centers = random.uniform(-0.3, 0.3, shape) + np.reshape([4, 6], (2, 1, 1))
    peaks = np.exp(-(((x - centers) / random.uniform(0.4, 1.4, shape)) ** 2))
    y = (random.uniform(1, 3, shape) * peaks).sum(axis=0) + random.normal(0, 0.01, (12, 100))
    table = fit_batch("gaussians", {"x": x, "y": y})
    found = [table.values["center1"], table.values["center2"]]
    np.testing.assert_allclose(found, centers[:, :, 0], atol=0.05)


def test_called_peaks_report_their_measures_and_lend_their_guesses():
    x = np.linspace(0, 10, 100)
    y = 3 * np.exp(-((x - 3) ** 2)) + 2 * np.exp(-((x - 7) ** 2) / 0.5)
    data = {"x": x, "y": y + np.random.default_rng(0).normal(0, 0.02, 100)}
    text = "gaussian(x, h_a, c_a, s_a) + gaussian(x, h_b, c_b, s_b)"
    named, called = fit("gaussians", data), fit(text, data)
    for own, theirs in (("area_a", "area1"), ("fwhm_b", "fwhm2")):
        assert called.derived[own] == pytest.approx(named.derived[theirs], rel=1e-6)
        assert called.derived_stderr[own] == pytest.approx(named.derived_stderr[theirs], rel=1e-5)
    block = planned(f"{text} + a + b*x", data | {"y": y + x / 2}).problem.objective.blocks[0]
    bounds = dict.fromkeys(block.model.parameters, (-np.inf, np.inf))
    with np.errstate(all="ignore"):
        drawn = block.model.draw(block.summary(), bounds, {}, 20, np.random.default_rng(0))
    assert (drawn["c_a"][0], drawn["c_b"][0]) == pytest.approx((3, 7), abs=0.1)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("gaussian(x, h, c, s) + b", ["fwhm", "area"]),
        ("gaussian(x, h, c, s) + lorentzian(x, H, C, s)", ["fwhm1", "area1", "fwhm2", "area2"]),
        ("gaussian(x, h3, c3, s) + sech2(x, h1, c1, s)", ["fwhm3", "area3", "fwhm1", "area1"]),
        ("gaussian(x, area, c, s)", ["fwhm"]),
        ("gaussian(x, h, c, s*x)", []),
        ("A*exp(-k*x)*gaussian(x, 1, c, s)", ["fwhm"]),
        ("I0*exp(-gaussian(x, h, c, s))", ["fwhm", "area"]),
    ],
)
def test_the_derived_values_of_calls_have_distinct_names(text, names):
    assert list(planned(text).layout.derived) == names


@pytest.mark.parametrize(("model", "name"), [("hill", "K"), ("logistic3(x, 5, top, ic50)", "ic50")])
def test_the_interval_of_a_potency_stays_above_zero(model, name):
    data = {"x": DOSES, "y": responses([300], [1])[0] - 5 * (model == "hill")}
    assert fit(model, data).to_dict()["parameters"][name]["interval"][0] > 0
    estimate = fit(model, data, intervals="asymptotic").to_dict()["parameters"][name]
    assert estimate["stderr"] > estimate["value"] / 3
    assert np.prod(estimate["interval"]) == pytest.approx(estimate["value"] ** 2)


def test_the_terms_of_a_sum_add_up_to_it():
    model = planned("a - (b*x + gaussian(x, h, 1, s))").model.responses[0].model
    texts = [each.expression for each in model.components]
    assert texts == ["a", "-(b*x)", "-(h*exp(-(x - 1)^2/(2*s^2)))"]
    point, rows = {"a": 1.0, "b": 2.0, "h": 3.0, "s": 0.5}, {"x": DOSES[None]}
    total = sum(each.model.values(point, rows) for each in model.components)
    np.testing.assert_allclose(total, model.values(point, rows))


@pytest.mark.parametrize(
    "text",
    [
        "gaussian(x, h, c, s) + b",
        "A*gaussian(x, 1, c, s) + b",
        "b + gaussian(x, 2, c, s)/A",
        "A*(b + 3*gaussian(x, 1, c, s))",
        "u = gaussian(x, 1, c, s); y = u*A + b",
    ],
)
def test_the_area_of_a_call_has_the_factors_before_it(text):
    x = np.linspace(-8, 8, 60)
    result = fit(text, x, 5 * np.exp(-0.5 * ((x - 1) / 1.2) ** 2) + 2)
    assert result.derived["area"] == pytest.approx(5 * 1.2 * np.sqrt(2 * np.pi))


def test_a_call_keeps_the_bounds_of_its_model_unless_the_request_has_others():
    x = np.linspace(-8, 8, 80)
    y = (1 + x**2) ** -0.4  # Its tails are heavier than a Lorentzian's.
    text = "pseudo_voigt(x, h, c, w, f)"
    assert fit(text, x, y).values["f"] == 1
    assert fit(text, x, y, parameters={"f": {"max": 9}}).values["f"] > 1.1


def test_a_melt_has_one_enthalpy_in_celsius_and_in_kelvin():
    (case,) = set(CASES) - set(UNITLESS)
    celsius = fitted(case, 1, 1).values
    kelvin = fit(case.name, case.points[0] + 273.15, case.curve(*case.points) + noise_of(case))
    assert kelvin.values == pytest.approx(celsius | {"Tm": celsius["Tm"] + 273.15})
