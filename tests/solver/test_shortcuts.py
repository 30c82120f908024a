"""What is done only to save time gives the answer that the long way would."""

import gc

import numpy as np
import pytest
from scipy.optimize import curve_fit

from benchmarks.curves import FAMILIES
from fitq import InputError, fit
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.methods.linear import invert
from fitq.solver.objective.objective import Objective
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from fitq.solver.search.twins import has_no_exchange

PEAK, DOSE, DECAYS = FAMILIES
X = np.linspace(0.2, 6, 30)
DATA = {"x": X, "y": 3 * np.exp(-0.9 * X) + np.random.default_rng(0).normal(0, 0.02, 30)}


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("members", [1, 5, 100])
def test_small_matrices_are_inverted(members, size):
    columns = np.random.default_rng(0).normal(size=(members, size, 9))
    matrix = columns @ columns.mT
    np.testing.assert_allclose(invert(matrix), np.linalg.inv(matrix), rtol=1e-10)


def test_large_residuals_do_not_slow_the_last_digits():
    x = DECAYS.grid(50)
    curves = DECAYS.curves(20, x, noise=0.03)
    fits = [fit(DECAYS.expression, {"x": x, "y": y}, parameters=DECAYS.start) for y in curves]
    assert np.mean([each.iterations for each in fits]) < 9
    for y, first in zip(curves, fits, strict=True):
        again = fit(DECAYS.expression, {"x": x, "y": y}, parameters=first.values)
        assert again.values == pytest.approx(first.values, rel=1e-10)


@pytest.mark.parametrize("family", [DOSE, DECAYS], ids=lambda family: family.name)
def test_a_long_curve_ends_at_its_minimum(family):
    x = family.grid(120_000)
    for y in family.curves(2, x):
        result = fit(family.expression, {"x": x, "y": y}, parameters=family.start, search="never")
        values = list(result.values.values())
        best, covariance = curve_fit(family.function, x, y, values, xtol=1e-14, ftol=1e-14)
        errors = np.sqrt(np.diag(covariance))
        np.testing.assert_array_less(abs(values - best), 0.01 * errors)
        np.testing.assert_allclose(list(result.stderr.values()), errors, rtol=1e-4)
        assert result.rss == pytest.approx(np.sum((family.function(x, *values) - y) ** 2), rel=1e-9)


def test_a_repeated_model_follows_each_change_of_its_parameters():
    parameters = {"a": 2.0, "k": 0.5}
    first = fit("a*exp(-k*x)", DATA, parameters=parameters).to_dict()
    parameters["a"] = 2.5
    assert fit("a*exp(-k*x)", DATA, parameters=parameters).history[0]["parameters"]["a"] == 2.5
    for held in (1.0, 1.1):
        parameters["k"] = {"initial": held, "fixed": True}
        assert fit("a*exp(-k*x)", DATA, parameters=parameters).values["k"] == held
    assert "t" in fit("a*exp(-k*x)", DATA, parameters=parameters, derived={"t": "1/k"}).derived
    with pytest.raises(InputError, match="not in the model"):
        fit("a*exp(-k*x)", DATA, parameters=parameters | {"b": 1})
    assert fit("a*exp(-k*x)", DATA, parameters={"a": 2.0, "k": 0.5}).to_dict() == first


@pytest.mark.parametrize("options", [{"parameters": {"a": 2, "k": 1}}, {}, {"loss": "huber"}])
def test_a_fit_leaves_no_data_for_the_garbage_collector(options):
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is Objective for each in gc.get_objects())
        fit("a*exp(-k*x)", DATA, **options)
        assert sum(type(each) is Objective for each in gc.get_objects()) == before
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (DOSE.expression, True),
        (PEAK.expression, True),
        ("exp(-a*x)*(1 - exp(-b*x))", True),
        ("c*ka/(ka - ke)*(exp(-ke*x) - exp(-ka*x))", False),
        ("1/((1 + a*x)*(1 + b*x))", False),
        ("c*log(x - 5*a)*log(x - 7*b)", False),
        ("exp(-a*x)*cos(b*x + c)", False),
    ],
)
def test_an_exchange_is_ruled_out_only_where_that_is_sure(expression, expected):
    plan = plan_fit(Request.from_dict({"model": expression, "data": DATA}, LIBRARY_LIMITS))
    with np.errstate(all="ignore"):
        assert has_no_exchange(plan.problem.objective.blocks[0].model) is expected
