"""Other solutions are reported when they mean something else, and only then."""

import numpy as np
import pytest

from benchmarks.generated import as_function
from fitq import fit, fit_batch
from fitq.solver.batch import BatchPart, plan_batch, run_batch
from fitq.solver.limits import Limits
from fitq.solver.request import Request
from tests.cases import load_cases

HOURS = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
ORAL = "100*ka/(V*(ka - ke))*(exp(-ke*x) - exp(-ka*x))"
TRUTH = {"ka": 1.5, "ke": 0.1, "V": 20}
X = np.linspace(0.05, 10, 80)


def measured(model, truth, x, noise=0.003, seed=0):
    y = as_function(model, {"x": x})(truth)
    return y + noise * np.ptp(y) * np.random.default_rng(seed).normal(size=y.shape)


def codes(result):
    return [warning.code for warning in result.warnings]


def subjects(count):
    random = np.random.default_rng(0)
    truth = {name: value * random.lognormal(0, 0.3, (count, 1)) for name, value in TRUTH.items()}
    return truth, {"x": HOURS, "y": measured(ORAL, truth, HOURS)}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1"}, {"noise": "proportional"}], ids=str)
def test_rates_that_can_change_places_are_ambiguous(options, seed):
    data = {"x": HOURS, "y": measured(ORAL, TRUTH, HOURS)}
    result = fit(ORAL, data, derived={"half_life": "log(2)/ke"}, seed=seed, **options)
    (other,) = result.to_dict()["alternatives"]
    assert (result.verdict, codes(result)[0]) == ("doubtful", "ambiguous")
    assert set(result.warnings[0].parameters) == {"ka", "ke", "V"}
    assert result.values == pytest.approx(TRUTH, rel=0.05)
    assert other["parameters"] == pytest.approx({"ka": 0.1, "ke": 1.5, "V": 20 / 15}, rel=0.05)
    assert other["derived"]["half_life"] == pytest.approx(np.log(2) / 1.5, rel=0.05)
    assert other["rss"] == pytest.approx(result.rss, rel=1e-5)
    assert result.history[-1]["parameters"] == result.values


def test_exact_data_are_just_as_ambiguous():
    assert codes(fit(ORAL, {"x": HOURS, "y": measured(ORAL, TRUTH, HOURS, 0)})) == ["ambiguous"]


@pytest.mark.parametrize(
    ("parameters", "ka"),
    [
        ({"ka": 1, "ke": 0.2, "V": 10}, 1.5),
        ({"ka": 0.2, "ke": 1, "V": 10}, 0.1),
        ({"ka": 300, "ke": 100, "V": 1}, 1.5),
        ({"ka": 0.05}, 0.1),
        ({"ke": {"max": 0.5}}, 1.5),
        ({"V": {"max": 5}}, 0.1),
        ({"ka": {"prior": {"mean": 0.1, "sigma": 0.1}}}, 0.1),
    ],
    ids=str,
)
def test_a_start_a_bound_or_a_prior_settles_it(parameters, ka):
    result = fit(ORAL, {"x": HOURS, "y": measured(ORAL, TRUTH, HOURS)}, parameters=parameters)
    assert (result.verdict, result.alternatives) == ("good", [])
    assert result.values["ka"] == pytest.approx(ka, rel=0.05)


def test_the_catalogue_settles_it_by_its_convention():
    result = fit("oral_one_compartment", {"x": HOURS, "y": measured(ORAL, TRUTH, HOURS)})
    assert result.verdict == "good"
    assert result.values["ka"] > result.values["ke"]


def test_a_system_of_equations_is_ambiguous_in_the_same_way():
    model = "dG/dx = -ka*G; dA/dx = ka*G - ke*A; G(0) = 100; A(0) = 0; y = A/V"
    result = fit(model, {"x": HOURS, "y": measured(ORAL, TRUTH, HOURS)})
    assert codes(result) == ["ambiguous"]
    assert result.values == pytest.approx(TRUTH, rel=0.05)


@pytest.mark.parametrize("count", [3, 60])
def test_a_batch_keeps_to_one_branch_and_stores_the_other(count):
    truth, data = subjects(count)
    plan = plan_batch(Request.from_dict({"model": ORAL, "data": data}, Limits()))
    table = BatchPart.from_arrays(plan, 0, run_batch(plan).to_arrays())
    np.testing.assert_allclose(table.table()["values"]["ke"], truth["ke"][:, 0], rtol=0.15)
    assert all("ambiguous" in each for each in table.table()["warnings"])
    (other,) = table.member(2).result["alternatives"]
    assert other["parameters"]["ka"] == pytest.approx(table.member(2).values["ke"], rel=1e-4)


@pytest.mark.parametrize(("ka", "settled"), [(0.3, True), (0.49, False)])
def test_a_batch_keeps_to_the_branch_of_its_start(ka, settled):
    truth, data = subjects(60)
    table = fit_batch(ORAL, data, parameters={"ka": ka, "ke": 0.5, "V": 30})
    np.testing.assert_allclose(table.values["ka"], truth["ke"][:, 0], rtol=0.15)
    assert all(("ambiguous" in each) != settled for each in table.table()["warnings"])


def test_the_groups_of_a_global_fit_keep_to_one_branch():
    truth, data = subjects(3)
    data = {"x": np.tile(HOURS, 3), "y": data["y"].ravel(), "group": np.repeat(list("abc"), 13)}
    result = fit(ORAL, data, parameters={name: {"per_group": True} for name in TRUTH})
    assert "ambiguous" in codes(result)
    assert [result.values[f"ke[{g}]"] for g in "abc"] == pytest.approx(truth["ke"][:, 0], rel=0.15)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("a*(f*exp(-x/t) + (1 - f)*exp(-x/u))", {"a": 2, "f": 0.3, "t": 0.3, "u": 3}),
        ("a + log10(f*exp(-k*x) + (1 - f)*exp(-m*x))", {"a": 7, "f": 0.99, "k": 2, "m": 0.2}),
        ("sqrt(a*exp(-k*x) + b*exp(-m*x))", {"a": 5, "k": 3, "b": 1, "m": 0.3}),
        ("a*(exp(-k*x) - exp(-m*x))", {"a": 2, "k": 0.2, "m": 2}),
        ("c + a/sqrt((1 + (x/u)^2)*(1 + (x/v)^2))", {"c": 1, "a": 2, "u": 0.4, "v": 3}),
        ("min(a + b*x, c + d*x)", {"a": 0, "b": 1, "c": 6, "d": -0.5}),
        ("(a + b*K*x^n)/(1 + K*x^n)", {"a": 1, "b": 5, "K": 0.1, "n": 2}),
        ("a/(1 + exp(b + c*x)) + d", {"a": 2, "b": 5, "c": -1, "d": 1}),
        ("a*cos(2*pi*(x - m)/t)^2", {"a": 2, "m": 1, "t": 4.3}),
        ("a*mod(x - m, t)", {"a": 2, "m": 0.7, "t": 2.3}),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_other_labels_signs_and_turns_are_no_alternatives(model, truth):
    y = measured(model, truth, X)
    result = fit(model, {"x": X, "y": y})
    assert result.alternatives == []
    assert result.rss <= np.sum((y - measured(model, truth, X, 0)) ** 2)


def test_two_periods_that_sparse_nights_cannot_tell_apart_are_ambiguous():
    random = np.random.default_rng(0)
    x = np.concatenate([random.uniform(0, 10, 15), random.uniform(1000, 1010, 15)])
    y = 5 * np.sin(2 * np.pi * x / 3.7) + random.normal(0, 0.5, 30)
    result = fit("K*sin(2*pi*x/P + p)", {"x": x, "y": y})
    assert codes(result) == ["ambiguous"]
    periods = [result.values["P"], *(each["parameters"]["P"] for each in result.alternatives)]
    assert periods == pytest.approx([3.7] * len(periods), rel=0.03)
    assert all(each["rss"] >= result.rss for each in result.alternatives)


@pytest.mark.slow
def test_of_two_equal_fits_the_positive_one_is_given():
    (case,) = (each for each in load_cases("reported") if each["id"] == "two-arc-impedance-mirror")
    model, data = case["request"]["model"], case["request"]["data"]
    for seed in range(3):
        result = fit(model, data, seed=seed)
        assert result.verdict == "good"
        assert min(result.values.values()) > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_twin_that_both_negates_and_exchanges_values_gives_way_to_the_positive_one(seed):
    model, x = "E/((1 + (a/x)^g)*(1 + (x/b)^h))", np.geomspace(1e-3, 1e4, 40)
    truth = {"E": 90, "a": 0.1, "g": 1.0, "b": 80, "h": 1.8}
    result = fit(model, {"x": x, "y": measured(model, truth, x)}, seed=seed)
    assert result.verdict == "good"
    assert result.values == pytest.approx(truth, rel=0.05)
