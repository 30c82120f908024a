"""Python functions as models."""

import math
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import fitq

X = np.linspace(0.2, 8, 40)
NOISE = np.random.default_rng(0).normal(0, 0.02, len(X))
DECAY = 3 * np.exp(-0.8 * X) + 0.5 + NOISE


def decay(t, c, a, k):
    return a * np.exp(-k * t) + c


def in_place(x, a, k, c):
    y = np.zeros_like(x)
    y += a * np.exp(-k * np.asarray(x))
    y += c
    return y


def by_rows(x, c, a, k):
    return [a * math.exp(-k * each) + c for each in x]


def integrated(t, a, k, c):
    return integrate.odeint(lambda y, _: -k * (y - c), a + c, np.append(0, t), mxstep=200)[1:, 0]


TRACED = {
    "a decay": (decay, [0.5, 3, 0.8]),
    "operators in place": (in_place, [3, 0.8, 0.5]),
    "special functions": (lambda x, a, m, s: a * special.erf((x - m) / s), [2, 4, 1.5]),
    "a condition": (lambda x, a, b: np.where((x > 3) & (x < 9), a * (x - 3), b), [2, 1]),
    "a polynomial": (lambda x, a, b, c: np.polyval([a, b, c], x), [0.1, -1, 3]),
    "names that a formula reserves": (lambda t, e, pi, sigma: e**t * pi + sigma, [0.6, 3, 1]),
    "a wave": (lambda x, a, w, p: a * np.sin(w * x + p), [2, 5.3, 1]),
}
CALLED = {
    "math by rows": (by_rows, [0.5, 3, 0.8]),
    "a branch": (lambda x, a, k: a * np.exp(-k * x) if k > 0 else a + 0 * x, [3, 0.8]),
    "a running sum": (lambda x, a, k: np.cumsum(a * np.exp(-k * x)), [0.4, 0.6]),
    "a distribution": (lambda x, a, m, s: a * stats.norm.pdf(x, m, s), [5, 4.5, 0.6]),
    "a wave": (lambda x, a, w, p: a * np.sin(float(w) * x + p), [2, 5.3, 1]),
}


def peer(function, y, truth):
    popt, pcov = optimize.curve_fit(function, X, y, truth, xtol=1e-14, ftol=1e-14)
    return np.sum((function(X, *popt) - y) ** 2), np.sqrt(np.diag(pcov))


@pytest.mark.parametrize(
    ("way", "name"), [*(("traced", n) for n in TRACED), *(("called", n) for n in CALLED)]
)
def test_a_function_is_fitted_with_no_start_as_scipy_fits_it_from_the_truth(way, name):
    function, truth = (TRACED if way == "traced" else CALLED)[name]
    y = function(X, *truth) + NOISE
    result, (rss, errors) = fitq.fit(function, X, y), peer(function, y, truth)
    assert (result.evaluation, result.verdict) == (way, "good")
    assert way in str(result)
    assert result.rss == pytest.approx(rss, rel=1e-8)
    assert list(result.classical_stderr.values()) == pytest.approx(errors, rel=1e-4)
    assert result.predict(X) == pytest.approx(function(X, *result.values.values()))


def test_parameters_are_named_and_ordered_by_the_signature():
    assert list(fitq.fit(decay, X, DECAY).values) == ["c", "a", "k"]


def test_defaults_are_starts_and_settings_are_left_alone():
    def model(x, a, k=0.7, c=1, kind="decay", *, falls=True):
        return a * np.exp(-k * x if falls else k * x) + c if kind == "decay" else None

    parameters = fitq.fit(model, X, DECAY).to_dict()["parameters"]
    assert {name: each["initial"] for name, each in parameters.items() if name != "a"} == {
        "k": 0.7,
        "c": 1,
    }


def test_an_argument_that_names_a_column_is_a_variable():
    data = {"t": X, "dose": X[::-1] % 3, "signal": DECAY + 2 * (X[::-1] % 3)}
    result = fitq.fit(lambda t, dose, a, k, c, b: decay(t, c, a, k) + b * dose, data)
    assert result.values["b"] == pytest.approx(2, rel=0.01)


@pytest.mark.filterwarnings("ignore::scipy.integrate.ODEintWarning")
@pytest.mark.slow
def test_a_function_with_an_integrator_in_it_is_fitted_in_spite_of_its_error():
    result = fitq.fit(integrated, X, DECAY, parameters={"k": {"min": 0, "max": 50}})
    wanted = fitq.fit("a*exp(-k*x) + c", X, DECAY)
    assert (result.evaluation, result.verdict) == ("called", "good")
    assert result.values == pytest.approx(wanted.values, rel=1e-4)
    assert result.stderr == pytest.approx(wanted.stderr, rel=1e-2)


@pytest.mark.parametrize(
    "more",
    [
        {"intervals": "profile"},
        {"loss": "huber"},
        {"noise": "proportional"},
        {"select": {"where": "x > 1", "exclude": [20]}},
        {"parameters": {"c": {"initial": 0.5, "fixed": True}, "a": {"expression": "4*k"}}},
        {"parameters": {"k": {"max": 0.7}}},
        {"group": np.arange(len(X)) % 2, "parameters": {"a": {"per_group": True}}},
        {"sigma": 0.02, "sigma_x": 0.01, "parameters": {"k": 1}},
    ],
    ids=lambda more: next(iter(more)),
)
def test_a_called_function_has_every_feature_of_a_formula(more):
    found, wanted = (
        fitq.fit(by_rows, X, DECAY, **more),
        fitq.fit("c + a*exp(-k*x)", X, DECAY, **more),
    )
    assert found.verdict == wanted.verdict
    assert found.values == pytest.approx(wanted.values, rel=1e-4)
    for name, ends in wanted.intervals.items():
        assert found.intervals[name] == (ends and pytest.approx(ends, rel=1e-3))


def test_a_function_of_the_whole_curve_sees_the_rows_that_are_left_out():
    function, truth = CALLED["a running sum"]
    y = np.where(X < 2, np.nan, function(X, *truth) + NOISE / 10)
    result = fitq.fit(function, X, y)
    assert list(result.values.values()) == pytest.approx(truth, rel=0.01)
    assert [warning.code for warning in result.warnings] == ["rows_dropped"]


@pytest.mark.parametrize(
    "function",
    [lambda x, a, b, k: a * b * np.exp(-float(k) * x), lambda x, a, b, k: a * np.exp(-k * x)],
)
def test_parameters_that_a_called_function_cannot_separate_are_reported(function):
    result = fitq.fit(function, X, DECAY - 0.5)
    assert (result.evaluation, result.stderr["b"]) == ("called", None)
    assert result.warnings[0].code == "not_identifiable"


@pytest.mark.parametrize("convert", [lambda t: t, float])
def test_a_complex_function_is_fitted_to_complex_data(convert):
    z = 1 + 4 / (1 + 0.7j * X) + NOISE + 1j * NOISE[::-1]
    result = fitq.fit(lambda x, c, r, t: c + r / (1 + 1j * convert(t) * x), X, z)
    assert result.values == pytest.approx(fitq.fit("c + r/(1 + 1j*t*x)", X, z).values, rel=1e-6)


@pytest.mark.parametrize("function", [decay, by_rows])
def test_functions_serve_in_batches_and_comparisons(function):
    batch = fitq.fit_batch(function, X, np.array([DECAY, 2 * DECAY]))
    assert batch.values["a"] == pytest.approx(
        fitq.fit(decay, X, DECAY).values["a"] * np.array([1, 2])
    )
    found = fitq.compare([function, "a*exp(-k*x)"], X, DECAY)
    assert found.ranking[0]["model"].startswith(f"{function.__name__}(")
    assert [(test["simpler"], test["fuller"]) for test in found.tests] == [(1, 0)]
    assert str(fitq.load(found.to_json())) == str(found)


def test_a_trace_that_differs_from_the_function_is_not_trusted():
    def two_faced(x, a, k, c):
        return decay(x, c, a, k) * (1 if isinstance(x, np.ndarray) else 2)

    result = fitq.fit(two_faced, X, DECAY)
    assert (result.evaluation, result.values["a"]) == ("called", pytest.approx(3, rel=0.02))


def test_a_trace_is_checked_again_at_the_answer():
    def departs(x, a, k, c):
        near = isinstance(k, float) and abs(k - 0.8) < 0.02 and abs(a - 3) < 0.1
        return decay(x, c, a, k) + 0.01 * near

    assert fitq.fit(departs, X, DECAY).evaluation == "called"


class Broken(Exception):
    pass


@pytest.mark.parametrize("error", [Broken, ZeroDivisionError])
def test_a_functions_own_exception_reaches_the_user(error):
    def broken(x, a):
        raise error("mine")

    with pytest.raises(error, match="mine"):
        fitq.fit(broken, X, DECAY)


def test_an_exception_in_the_search_says_where_and_bounds_avoid_it():
    def fussy(x, a, k, c):
        if k <= 0:
            raise Broken("k must be positive")
        return decay(x, c, a, k)

    with pytest.raises(Broken) as raised:
        fitq.fit(fussy, X, DECAY)
    assert "k=-" in raised.value.__notes__[0]
    assert fitq.fit(fussy, X, DECAY, parameters={"k": {"min": 1e-6}}).verdict == "good"


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: x, "variable and then its parameters"),
        (lambda x, *p: p[0] * x, "list their names"),
        (lambda x, a: None, "must return 40 numbers"),
        (lambda x, a: a * x[:5], r"not shape \(5,\)"),
    ],
)
def test_a_function_that_cannot_be_a_model_is_refused(function, words):
    with pytest.raises(fitq.InputError, match=words):
        fitq.fit(function, X, DECAY)


def test_a_saved_function_predicts_if_it_was_traced_or_is_given_again():
    traced, called = (fitq.fit(function, X, DECAY) for function in (decay, by_rows))
    assert fitq.load(traced.to_json()).predict(X) == pytest.approx(traced.fitted)
    assert fitq.load(called.to_json(), by_rows).predict(X) == pytest.approx(called.fitted)
    alone = fitq.load(called.to_json())
    assert str(alone) == str(called)
    for use in (lambda: alone.predict(X), alone.plot):
        with pytest.raises(ValueError, match=r"fitq.load\(path, by_rows\)"):
            use()


def test_curve_fit_warns_of_a_doubtful_fit_and_raises_on_a_failed_one():
    with pytest.warns(fitq.VerdictWarning, match="pattern") as caught:
        fitq.curve_fit(lambda x, a, b: a + b * x, X, DECAY)
    assert (caught[0].filename, caught[0].message.result.verdict) == (__file__, "doubtful")
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        fitq.curve_fit(decay, X, DECAY, [0, 1, 9], maxfev=1)


def test_curve_fit_takes_correlated_errors_as_scipy_does():
    covariance = 4e-4 * 0.6 ** np.abs(np.subtract.outer(*[np.arange(len(X))] * 2))
    y = decay(X, 0.5, 3, 0.8) + np.linalg.cholesky(covariance) @ NOISE / 0.02
    with warnings.catch_warnings(action="error"):
        found = fitq.curve_fit(decay, X, y, sigma=covariance, full_output=True)
    wanted = optimize.curve_fit(decay, X, y, [0.5, 3, 0.8], covariance, full_output=True)
    assert found[0] == pytest.approx(wanted[0], rel=1e-6)
    assert found[1] == pytest.approx(wanted[1], rel=1e-4)
    assert found[2]["fvec"] == pytest.approx(wanted[2]["fvec"], abs=1e-4)


KERNEL = np.exp(-np.arange(len(X)) / 2)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a, k: np.cumsum(a * np.exp(-k * x)),
        lambda x, a, k: np.convolve(a * np.exp(-k * x), KERNEL)[: len(KERNEL)],
        lambda x, a, k: a * np.exp(-k * x) * KERNEL,
    ],
)
def test_a_function_of_all_its_rows_is_predicted_between_them(function):
    result = fitq.fit(function, X, function(X, 3, 0.8) + NOISE, parameters={"a": 3, "k": 0.8})
    middles = (X[1:] + X[:-1]) / 2
    assert result.predict(middles) == pytest.approx(np.interp(middles, X, result.fitted))
    assert np.isnan(result.predict(0.1))


def test_an_integrator_is_predicted_from_the_first_row_of_the_data():
    def from_first_row(t, a, k):
        return integrate.odeint(lambda y, _: -k * y, a, t)[:, 0]

    y = from_first_row(X, 3, 0.4) + NOISE
    result = fitq.fit(from_first_row, X, y, parameters={"a": 3, "k": 0.4})
    (a, k), later = result.values.values(), np.array([9.0, 3.33])
    assert result.predict(later) == pytest.approx(a * np.exp(-k * (later - X[0])), rel=1e-5)


def test_parameters_may_be_called_x_and_y():
    def named_so(t, x, y, x_):
        return x * np.exp(-y * t) + x_

    expected = optimize.curve_fit(named_so, X, DECAY)[0]
    assert fitq.curve_fit(named_so, X, DECAY)[0] == pytest.approx(expected, rel=1e-5)
    assert list(fitq.fit(named_so, X, DECAY).values.values()) == pytest.approx(expected, rel=1e-5)


def test_curve_fit_does_not_drop_a_row_whose_sigma_is_nan():
    with pytest.raises(ValueError, match="must not contain NaN"):
        fitq.curve_fit(decay, X, DECAY, sigma=np.where(X > 7, np.nan, 1.0))


def keyword_only(x, a, k, *, c=0.4):
    return a * np.exp(-k * x) + c


def after_a_setting(x, a, k, kind="decay", c=0.4):
    return keyword_only(x, a, k, c=c)


@pytest.mark.parametrize("function", [keyword_only, after_a_setting])
def test_a_number_that_is_given_by_keyword_is_fitted_or_held_only_when_asked(function):
    with pytest.raises(fitq.InputError, match=r"c=0\.4.*parameters=.*partial"):
        fitq.fit(function, X, DECAY)
    free, held = (fitq.fit(f"a*exp(-k*x) + {c}", X, DECAY) for c in ("c", 0.4))
    assert fitq.fit(function, X, DECAY, parameters={"c": {}}).values == pytest.approx(free.values)
    assert fitq.fit(partial(function, c=0.4), X, DECAY).values == pytest.approx(held.values)
    fixed = fitq.fit(function, X, DECAY, parameters={"c": {"initial": 0.4, "fixed": True}})
    assert fixed.rss == pytest.approx(held.rss)


def peak(x, h, c, s, b):
    return h * np.exp(-0.5 * ((x - c) / s) ** 2) + b


@pytest.mark.parametrize(
    "lowered",
    [
        lambda f, x, p: f(x.astype(np.float32), *np.float32(p)),
        lambda f, x, p: f(x.astype(np.float32), *np.float32(p)).astype(float) + 0 * p[0],
        lambda f, x, p: f(x, *p).astype(np.float32),
        lambda f, x, p: f(np.array(x, dtype=float), *p),
    ],
    ids=["throughout", "within", "at the end", "never"],
)
@pytest.mark.parametrize(
    ("function", "x", "truth"),
    [
        (peak, np.linspace(400, 600, 120), {"h": 5, "c": 510, "s": 4, "b": 3000}),
        (peak, 1548 + np.arange(128) / 32, {"h": 5, "c": 1550, "s": 0.1, "b": 1}),
        (decay, X, {"c": 1000, "a": 3, "k": 0.7}),
        (lambda x, a, b: a + b * x, X, {"a": 1000, "b": 0.02}),
    ],
)
def test_single_precision_changes_neither_the_values_nor_the_errors(lowered, function, x, truth):
    y = function(x, **truth) + np.random.default_rng(0).normal(0, 0.02, len(x))
    exact = fitq.fit(function, x, y, parameters=truth)
    found = fitq.fit(lambda x, *p: lowered(function, x, p), x, y, parameters=truth)
    assert (found.evaluation, found.verdict) == ("called", exact.verdict)
    assert found.classical_stderr == pytest.approx(exact.classical_stderr, rel=0.02)
    for name, error in exact.stderr.items():
        assert found.values[name] == pytest.approx(exact.values[name], abs=0.2 * error)


def test_a_place_outside_the_domain_of_math_spoils_no_other_prediction():
    def logarithm(x, a, b):
        return [a * math.log(each) + b for each in x]

    result = fitq.fit(logarithm, X, 2 * np.log(X) + 1 + NOISE)
    a, b = result.values["a"], result.values["b"]
    np.testing.assert_allclose(result.predict([1, -1, 2]), [b, np.nan, a * np.log(2) + b])
    assert result.invert(b + a)["x"] == pytest.approx(math.e)


@pytest.mark.parametrize(
    "more",
    [
        {"sigma": np.where(np.arange(len(X)) % 4, 0.1, np.inf)},
        {"sigma": np.where(np.arange(len(X)) % 4, 0.1, np.inf), "absolute_sigma": True},
        {"method": "trf", "kwargs": {}, "callback": None},
    ],
)
@pytest.mark.filterwarnings("ignore::fitq.VerdictWarning")
def test_curve_fit_gives_scipys_values_and_covariance(more):
    ours, theirs = (f(keyword_only, X, DECAY, **more) for f in (fitq.curve_fit, optimize.curve_fit))
    for found, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_curve_fit_calls_back_with_each_step_and_stops_when_told():
    points, costs = [], []
    popt, _ = fitq.curve_fit(decay, X, DECAY, [1, 1, 1], callback=lambda p: points.append(p))
    np.testing.assert_allclose(points[-1], popt)

    def stop(intermediate_result):
        costs.append(intermediate_result.cost)
        raise StopIteration

    with pytest.raises(RuntimeError, match="StopIteration"):
        fitq.curve_fit(decay, X, DECAY, [1, 1, 1], callback=stop)
    assert costs == [pytest.approx(np.sum((decay(X, *points[0]) - DECAY) ** 2) / 2)]


@pytest.mark.filterwarnings("ignore::fitq.VerdictWarning")
@pytest.mark.parametrize("more", [{"method": "trf"}, {"bounds": (0, 9)}])
def test_curve_fit_takes_fewer_rows_than_parameters_where_scipy_does(more):
    with pytest.warns(optimize.OptimizeWarning):
        popt, pcov = fitq.curve_fit(decay, X[:2], DECAY[:2], **more)
    np.testing.assert_allclose(decay(X[:2], *popt), DECAY[:2])
    assert np.isinf(pcov).all()
    with pytest.raises(TypeError, match="must not exceed"):
        fitq.curve_fit(decay, X[:2], DECAY[:2])


def test_scipys_voigt_profile_is_traced():
    calls, x = [], np.linspace(0, 10, 80)

    def line(x, area, c, sigma, gamma):
        calls.append(1)
        return area * special.voigt_profile(x - c, sigma, gamma)

    truth = {"area": 9, "c": 5.1, "sigma": 0.5, "gamma": 0.3}
    y = line(x, **truth) + np.zeros((100, 1))
    found = fitq.fit_batch(line, x, y, parameters={"area": 8, "c": 5, "sigma": 0.6, "gamma": 0.4})
    assert {name: column[7] for name, column in found.values.items()} == pytest.approx(truth)
    assert len(calls) < len(y)


def test_a_called_function_takes_few_calls_a_curve():
    calls, x = [], np.linspace(0, 5, 40)

    def decay(x, a, k, c):
        calls.append(float(k))
        return a * np.exp(-k * x) + c

    y = decay(x, 3, 0.9, 1) + np.random.default_rng(0).normal(0, 0.02, (200, 40))
    found = fitq.fit_batch(decay, x, y, parameters={"a": 2.5, "k": 1, "c": 0.8})
    assert found.values["k"] == pytest.approx(0.9, abs=0.05)
    assert len(calls) < 40 * len(y)
