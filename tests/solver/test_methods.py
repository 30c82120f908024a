"""Every method on one list of problems, and what is particular to each."""

from itertools import pairwise

import numpy as np
import pytest

from fitq import InputError, fit
from fitq.solver.errors import Cancelled
from fitq.solver.fitting import run_fit
from fitq.solver.limits import Limits
from fitq.solver.methods.linear import orthonormal
from fitq.solver.monitor import Monitor
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

X = np.linspace(0, 4, 32)
NOISE = np.random.default_rng(0).normal(0, 0.02, 32)
ANGLES = np.linspace(0, 6, 32)

PROBLEMS = {
    "line": ("a + b*x", {"x": X - 2, "y": 1 + 2 * X + NOISE}, {"a": 0, "b": 0}),
    "decay": ("a*exp(-k*x)", {"x": X, "y": 3 * np.exp(-0.9 * X) + NOISE}, {"a": 2, "k": 0.5}),
    "peak": (
        "h*exp(-((x - c)/w)^2)",
        {"x": X, "y": 2 * np.exp(-(((X - 2.2) / 0.7) ** 2)) + NOISE},
        {"h": 1.5, "c": 2, "w": 1},
    ),
    "circle": (
        {"residuals": ["sqrt((x - a)^2 + (y - b)^2) - r"]},
        {"x": 1 + (2 + NOISE) * np.cos(ANGLES), "y": (2 + NOISE) * np.sin(ANGLES) - 1},
        {"a": 0.5, "b": -0.5, "r": 1},
    ),
}
METHODS = [
    {"method": "auto"},
    *(
        {"method": method, "damping": damping, "scaling": scaling}
        for method in ("lm", "hybrid")
        for damping in ("nielsen", "marquardt", "geometric")
        for scaling in ("jacobian", "none")
    ),
    *(
        {"method": method, "jacobian": jacobian}
        for method in ("auto", "lm", "hybrid", "gauss_newton")
        for jacobian in ("finite_difference", "broyden")
    ),
    {"method": "gauss_newton"},
    {"method": "gauss_newton", "line_search": False},
    {"method": "gradient_descent"},
    {"method": "gradient_descent", "scaling": "none"},
    {"method": "gradient_descent", "learning_rate": 0.01},
    {"method": "sgd"},
    {"method": "sgd", "batch_size": 8},
]
STEPS = {"lm": {"lm"}, "hybrid": {"lm", "qn"}, "gauss_newton": {"gn"}, "gradient_descent": {"gd"}}
STEPS |= {"sgd": {"sgd"}, "auto": {"lm", "qn", "gn"}}


def solve(problem, **options):
    model, data, start = PROBLEMS[problem]
    return fit(model, data, parameters=start, **options)


@pytest.mark.parametrize(
    "options", METHODS, ids=lambda options: "-".join(map(str, options.values()))
)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_method_reaches_the_minimum_and_records_its_way(problem, options):
    best, result = solve(problem), solve(problem, **options)
    tolerance = {"sgd": 0.2, "gradient_descent": 1e-3}.get(options["method"], 1e-4)
    assert result.verdict == "good"
    for name, value in best.values.items():
        assert abs(result.values[name] - value) < tolerance * best.stderr[name]

    start, *steps = result.history
    assert (start["step"], start["parameters"]) == ("start", PROBLEMS[problem][2])
    assert [entry["iteration"] for entry in steps] == list(range(1, result.iterations + 1))
    assert {entry["step"] for entry in steps} <= STEPS[options["method"]]
    assert steps[-1]["parameters"] == result.values
    assert steps[-1]["cost"] == pytest.approx(result.rss / 2)
    for before, entry in pairwise(result.history):
        assert entry["parameters"] == (
            entry["trial"] if entry["accepted"] else before["parameters"]
        )


@pytest.mark.parametrize("method", STEPS)
def test_a_bound_that_is_not_active_changes_nothing(method):
    model, data, start = PROBLEMS["decay"]
    bounded = {name: {"initial": value, "min": 0, "max": 3.5} for name, value in start.items()}
    free, held = solve("decay", method=method), fit(model, data, parameters=bounded, method=method)
    assert held.values == pytest.approx(free.values, rel=2e-3 if method == "sgd" else 1e-5)


@pytest.mark.parametrize("method", STEPS)
def test_every_method_can_be_cancelled_while_its_history_is_watched(method):
    class Impatient(Monitor):
        seen = 0

        def report(self, progress, history):
            self.seen = len(history())

        def cancelled(self):
            return self.seen >= 3

    model, data, start = PROBLEMS["peak"]
    body = {"model": model, "data": data, "parameters": start, "options": {"method": method}}
    monitor = Impatient()
    with pytest.raises(Cancelled):
        run_fit(plan_fit(Request.from_dict(body, Limits())), monitor)
    assert monitor.seen == 3 or (method == "auto" and monitor.seen < 9)  # It shows a whole stage.


@pytest.mark.parametrize("line_search", [True, False])
@pytest.mark.parametrize("noise", [0, 1])
def test_gauss_newton_solves_a_linear_model_in_one_step(line_search, noise):
    data = {"x": X, "y": 1 - X + X**2 + noise * NOISE}
    options = {"method": "gauss_newton", "line_search": line_search}
    result = fit("a + b*x + c*x^2", data, parameters={"a": 5, "b": 5, "c": 5}, **options)
    assert result.iterations == 1
    assert list(result.values.values()) == pytest.approx(np.polyfit(X, data["y"], 2)[::-1])


def test_gauss_newton_takes_the_shortest_step_of_an_underdetermined_system():
    result = fit({"residuals": ["u + 2*v = 5"]}, parameters={"u": 0, "v": 0}, method="gauss_newton")
    assert result.values == pytest.approx({"u": 1, "v": 2})


def test_the_hybrid_needs_fewer_iterations_than_lm_when_residuals_are_large():
    """The problem of Brown and Dennis, whose least sum of squares is 85822.2."""
    model = {"residuals": ["(a + t*b - exp(t))^2 + (c + d*sin(t) - cos(t))^2"]}
    data, start = {"t": np.arange(1, 21) / 5}, {"a": 25, "b": 5, "c": -5, "d": -1}
    lm, hybrid = (
        fit(model, data, parameters=start, method=method, scaling="none")
        for method in ("lm", "hybrid")
    )
    assert lm.rss == pytest.approx(85822.2, rel=1e-6)
    assert hybrid.rss == pytest.approx(lm.rss, rel=1e-10)
    assert any(entry["step"] == "qn" for entry in hybrid.history)
    assert hybrid.iterations < 0.8 * lm.iterations


def _rosenbrock(**options):
    model = {"residuals": ["10*(v - u^2)", "1 - u"]}
    start = {"u": -1.2, "v": 1}
    steps = fit(model, parameters=start, method="lm", scaling="none", **options).history[1:]
    assert not all(entry["accepted"] for entry in steps)
    return steps


def test_nielsens_rule():
    steps, growth = _rosenbrock(tau=1e-5), 2
    assert steps[0]["damping"] == pytest.approx(1e-5 * (24**2 + 1))
    for entry, following in pairwise(steps):
        factor = max(1 / 3, 1 - (2 * entry["gain_ratio"] - 1) ** 3) if entry["accepted"] else growth
        growth = 2 if entry["accepted"] else 2 * growth
        assert following["damping"] == pytest.approx(entry["damping"] * factor)


def test_marquardts_rule():
    for entry, following in pairwise(_rosenbrock(damping="marquardt", tau=1e-5)):
        factor = 2 if entry["gain_ratio"] < 0.25 else 1 / 3 if entry["gain_ratio"] > 0.75 else 1
        assert following["damping"] == pytest.approx(entry["damping"] * factor)


def test_the_geometric_rule():
    worked, failures = 0.01, 0
    for entry in _rosenbrock(damping="geometric", initial_damping=0.01, decrease=0.1, increase=3):
        assert entry["damping"] == pytest.approx(
            worked * (3 ** (failures - 1) if failures else 0.1)
        )
        worked, failures = (entry["damping"], 0) if entry["accepted"] else (worked, failures + 1)


def test_a_trial_point_that_is_not_finite_is_a_rejected_step():
    result = fit("sqrt(a)*x", {"x": X, "y": 0.1 * X}, parameters={"a": 9}, method="lm")
    assert result.history[1]["trial"]["a"] < 0
    assert not result.history[1]["accepted"]
    assert result.values["a"] == pytest.approx(0.01)


def test_a_start_that_is_not_finite_names_its_rows_unless_a_search_may_follow():
    data, start = {"x": X, "y": np.log(X + 2) + NOISE}, {"c": 0.2}
    with pytest.raises(InputError, match="rows 1 and 2"):
        fit("log(x - c)", data, parameters=start, method="lm")
    assert fit("log(x - c)", data, parameters=start).values["c"] == pytest.approx(-2, abs=0.05)


def test_a_short_step_far_from_the_minimum_is_not_convergence():
    result = solve(
        "peak", method="gradient_descent", learning_rate=1e-12, xtol=1e-6, max_iterations=50
    )
    assert result.verdict == "failed"


@pytest.mark.parametrize(
    ("name", "termination"), [("gtol", "gradient"), ("xtol", "step"), ("ftol", "cost")]
)
def test_a_loose_tolerance_ends_the_fit_sooner(name, termination):
    tolerances = {"gtol": 0, "xtol": 0, "ftol": 0, name: 1e-3}
    result = solve("peak", method="gradient_descent", **tolerances)
    assert result.to_dict()["termination"] == termination
    assert result.iterations < solve("peak", method="gradient_descent").iterations


def test_sgd_follows_its_seed():
    first, again, other = (
        solve("decay", method="sgd", batch_size=8, seed=seed) for seed in (1, 1, 2)
    )
    assert first.values == again.values != other.values


def test_a_long_history_is_thinned_and_says_so():
    result = solve("line", method="gradient_descent", learning_rate=1e-7, max_iterations=10_500)
    assert result.to_dict()["history_thinned"]
    assert len(result.history) <= 10_000
    assert [result.history[index]["iteration"] for index in (0, -1)] == [0, 10_500]


@np.errstate(all="ignore")
@pytest.mark.parametrize("members", [3, 40])
def test_a_basis_is_orthonormal_however_the_columns_are_scaled_or_repeated(members):
    columns = np.random.default_rng(0).normal(size=(members, 3, 20))
    columns[0, 1], columns[1, 2] = columns[0, 0], 0.0
    basis = orthonormal(columns * [[1.0], [1e-9], [1e9]])
    np.testing.assert_allclose(basis @ basis.mT, np.tile(np.eye(3), (members, 1, 1)), atol=1e-12)
    np.testing.assert_allclose(columns @ basis.mT @ basis, columns, atol=1e-12)
