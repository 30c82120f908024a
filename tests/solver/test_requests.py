"""What each part of a fit request means, and how a wrong one is refused."""

import json

import numpy as np
import pytest

from fitq import fit, fit_batch
from fitq.solver.comparison import plan_comparison
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.request import Request

MODEL = "V*x/(Km + x)"
START = {"V": 1, "Km": 2}
X = np.linspace(0.5, 10, 30)
NOISE = np.random.default_rng(0).normal(0, 0.02, (3, 30))
Y = 2 * X / (0.9 + X) + NOISE[0]
DATA = {"x": X, "y": Y}
GROUPED = {
    "x": np.tile(X, 3),
    "y": (np.outer([1, 2, 3], X / (0.9 + X)) + NOISE).ravel(),
    "group": np.repeat(["a", "b c", "µ"], 30),
}
EACH = {"per_group": True}
METHODS = ["auto", "lm", "hybrid", "gauss_newton", "gradient_descent", "sgd"]


@pytest.fixture(scope="module")
def plain():
    return fit(MODEL, DATA, parameters=START)


def codes(result):
    return [warning.code for warning in result.warnings]


def assert_same_fit(result, expected):
    assert result.values == pytest.approx(expected.values, rel=1e-7)
    for name in expected.values:
        assert result.classical_stderr[name] == pytest.approx(expected.classical_stderr[name])


def with_cell(column, row, value):
    return [value if index == row else cell for index, cell in enumerate(column)]


REFUSALS = [
    ({"model": "michaelis"}, "model", "Did you mean 'michaelis_menten'"),
    ({"model": "V*s/(Km + s)", "data": {"S": X, "y": Y}}, "model", "Did you mean 'S'"),
    ({"model": "x 2 + a"}, "model", "position 3"),
    ({"model": "a*epx(x)"}, "model", "Did you mean 'exp'"),
    ({"model": "2*x"}, "model", "no free parameter"),
    ({"model": "gaussian(x, 1, c)"}, "model", "gaussian(x, height, center, sigma)"),
    ({"model": "a*log(x - 1)"}, "model", "rows 1 and 2"),
    ({"model": "log(y - 1) = a*x"}, "model", "rows 1 and 2"),
    ({"model": "y - b = a*x"}, "model", "'b' is not a column"),
    ({"model": {"name": "linear", "expression": "a*x"}}, "model", "exactly one"),
    ({"model": "a*sqrt(x - b)", "parameters": {"a": 1, "b": 1}, "method": "lm"}, "model", "rows 1"),
    ({"data": None}, "data", "model.residuals"),
    ({"data": {"x": [1, 2, 3, 4], "y": [1, 2]}}, "data", "'x' has 4 and 'y' has 2"),
    ({"data": {"x": [1, 2, 3], "y": [1, None, None]}}, "data", "rows 2 and 3"),
    ({"data": {"x": [1, 2, 3], "y": [1, "n/a", 3]}}, "data.y", "'n/a' in row 2"),
    ({"data": {"x": [1, 2, 3], "y": [1, True, 3]}}, "data.y", "row 2"),
    ({"data": {"x": X, "y": [Y, Y]}}, "data.y", "batch"),
    ({"data": {**DATA, "sigma": with_cell(X, 4, 0)}}, "data.sigma", "row 5"),
    ({"data": {**DATA, "sigma": with_cell(X, 6, -1)}}, "data.sigma", "row 7"),
    ({"data": {**DATA, "weight": with_cell(X, 0, -1)}}, "data.weight", "row 1"),
    ({"data": {**DATA, "weight": X, "sigma": X}}, "columns.weight", "just one"),
    ({"data": {"t": X, "a": Y, "b": Y}}, "columns.y", "'t', 'a' and 'b'"),
    ({"columns": {"y": "Y "}}, "columns.y", "Did you mean 'y'"),
    ({"columns": {"x": "x", "y": "x"}}, "columns.y", "both x and y"),
    ({"columns": {"sgima": "x"}}, "columns.sgima", "Did you mean 'sigma'"),
    ({"parameters": {"km": 1}}, "parameters.km", "Did you mean 'Km'"),
    ({"parameters": {"x": 1}}, "parameters.x", "is a column"),
    ({"parameters": {"Km": "1"}}, "parameters.Km", "number"),
    ({"parameters": {"Km": np.nan}}, "parameters.Km", "finite"),
    ({"parameters": {"Km": {"value": 1}}}, "parameters.Km.value", "initial"),
    ({"parameters": {"Km": {"fixed": True}}}, "parameters.Km.initial", "initial value"),
    ({"parameters": {"Km": {"min": 2, "max": 1}}}, "parameters.Km.min", "below max"),
    ({"parameters": {"Km": {"initial": 3, "max": 1}}}, "parameters.Km.initial", "outside"),
    ({"parameters": {"Km": {"expression": "V", "min": 0}}}, "parameters.Km", "tied"),
    ({"parameters": {"Km": {"expression": "v/2"}}}, "parameters.Km.expression", "mean 'V'"),
    ({"parameters": {"Km": {"expression": "2*Km"}}}, "parameters.Km.expression", "circle"),
    ({"parameters": {"V": EACH}}, "parameters.V.per_group", "columns.group"),
    ({"data": GROUPED, "parameters": {"V": EACH, "V[z]": 1}}, "parameters.V[z]", "label"),
    ({"derived": {"ratio": "V/km"}}, "derived.ratio", "Did you mean 'Km'"),
    ({"derived": {"V": "2*Km"}}, "derived.V", "already"),
    ({"methd": "lm"}, "options.methd", "Did you mean 'method'"),
    ({"method": "trf"}, "options.method", "'hybrid'"),
    ({"confidence": 95}, "options.confidence", "below 1"),
    ({"gtol": -1}, "options.gtol", "at least 0"),
    ({"max_iterations": 0}, "options.max_iterations", "1"),
    ({"method": "lm", "batch_size": 4}, "options.batch_size", "applies to sgd"),
    ({"method": "gauss_newton", "tau": 1}, "options.tau", "applies to lm and hybrid"),
    ({"method": "lm", "decrease": 0.5}, "options.decrease", "geometric"),
    ({"loss_scale": 1}, "options.loss_scale", "robust loss"),
    ({"time_unit": "days"}, "options.time_unit", "no column of times"),
    ({"data": {"x": X - 0.5, "y": Y}, "weighting": "1/x"}, "options.weighting", "row 1"),
    ({"data": {**DATA, "sigma": X}, "weighting": "1/y"}, "options.weighting", "'sigma'"),
]


@pytest.mark.parametrize(("change", "field", "words"), REFUSALS, ids=[r[1] for r in REFUSALS])
def test_a_refusal_names_the_field_and_the_cause(change, field, words):
    with pytest.raises(InputError) as refusal:
        fit(**{"model": MODEL, "data": DATA, **change})
    assert refusal.value.field == field
    assert words in refusal.value.message


@pytest.mark.parametrize(
    ("model", "data", "columns"),
    [
        (MODEL, {"Y": Y, "X": X, "notes": ["none"] * 30}, None),
        (MODEL, {"Time (s)": X, "OD600": Y}, None),
        (MODEL, {"y": Y, "t": X}, None),
        (MODEL, {"a": Y, "b": X, "c": X}, {"x": "b", "y": "a"}),
        (MODEL, {"x": Y, "y": X}, {"x": "y", "y": "x"}),
        ("V*s/(Km + s)", {"rate": Y, "s": X}, None),
        ("rate = V*s/(Km + s)", {"y": X, "s": X, "rate": Y}, None),
        ("michaelis_menten", {"s": tuple(X), "rate": Y.tolist()}, None),
        ("michaelis_menten(x, V, Km)", {"x": X[::-1], "y": Y[::-1]}, None),
        ({"residuals": ["y = V*x/(Km + x)"]}, DATA, None),
    ],
)
def test_columns_find_their_roles(plain, model, data, columns):
    assert_same_fit(fit(model, data, columns=columns, parameters=START), plain)


CURVES = GROUPED["y"].reshape(3, 30)


@pytest.mark.parametrize(
    ("data", "columns", "labels"),
    [
        ({"x": X, "y": CURVES}, None, "012"),
        ({"x": [X, X, X], "y": CURVES.tolist()}, None, "012"),
        ({"t": X, **dict(zip("ABC", CURVES, strict=True))}, {"x": "t"}, "ABC"),
        ({"x": X, "z": X, **dict(zip("CBA", CURVES[::-1], strict=True))}, {"y": [*"ABC"]}, "ABC"),
        ({"x": X.repeat(3), "y": CURVES.T.ravel(), "n": [3, 1, 2] * 30}, {"group": "n"}, "312"),
    ],
    ids=["matrix", "own x", "wide", "chosen", "long"],
)
def test_a_batch_finds_its_curves_in_every_shape(data, columns, labels):
    table = fit_batch(MODEL, data, columns=columns, parameters=START)
    assert table.labels == list(labels)
    for index, y in enumerate(CURVES):
        assert_same_fit(table.member(index), fit(MODEL, {"x": X, "y": y}, parameters=START))


def test_what_would_refuse_a_fit_fails_only_its_curve_of_a_batch():
    data = {"x": X, "y": [Y, Y, Y[:1]], "sigma": [X, with_cell(X, 4, 0), X]}
    table = fit_batch(MODEL, data, parameters=START)
    assert table.verdict.tolist() == ["good", "failed", "failed"]
    assert "row 5" in table.member(1).warnings[0].message
    assert "1 usable row" in table.member(2).warnings[0].message


def test_a_column_that_is_not_used_may_hold_anything(plain):
    assert_same_fit(fit(MODEL, {**DATA, "checked": [True, False] * 15}, parameters=START), plain)


def test_names_of_constants_and_keywords_are_ordinary(plain):
    result = fit("lambda*x/(γ + x)", DATA, parameters={"lambda": 1, "γ": 2})
    assert list(result.values.values()) == pytest.approx(list(plain.values.values()))


def test_a_left_side_is_the_response():
    result = fit("1/y = a + b/x", DATA)
    assert [result.values["b"], result.values["a"]] == pytest.approx(np.polyfit(1 / X, 1 / Y, 1))


def test_rows_with_a_missing_value_are_dropped_and_reported():
    data = {"x": with_cell(X, 2, None), "y": with_cell(Y, 9, np.inf), "unused": [None] * 30}
    result = fit(MODEL, data, parameters=START)
    kept = {name: np.delete(column, [2, 9]) for name, column in DATA.items()}
    assert_same_fit(result, fit(MODEL, kept, parameters=START))
    assert (result.verdict, codes(result), result.statistics["n"]) == ("good", ["rows_dropped"], 28)
    assert result.to_dict()["warnings"][0]["rows"] == [3, 10]


@pytest.mark.parametrize(("unit", "per_day"), [(None, 1), ("hours", 24)])
@pytest.mark.parametrize("form", [np.asarray, lambda days: [str(day) for day in days]])
def test_dates_count_from_the_first(form, unit, per_day):
    days = np.datetime64("2024-02-20") + np.arange(30)
    result = fit("linear", {"x": form(days), "y": 3 * np.arange(30) + 7}, time_unit=unit)
    assert result.values == pytest.approx({"slope": 3 / per_day, "intercept": 7})
    axis = {"column": "x", "origin": "2024-02-20T00:00:00", "unit": unit or "days"}
    assert result.to_dict()["time_axis"] == axis


@pytest.mark.parametrize("y", [Y[:2], 0 * Y, 0 * Y + 1], ids=["two points", "zero", "flat"])
def test_a_degenerate_result_is_strict_json(y):
    result = fit(MODEL, {"x": X[: len(y)], "y": y}, parameters=START, derived={"c": "log(-1 - V)"})
    reported = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert [reported["derived"]["c"][key] for key in ("value", "stderr", "interval")] == [None] * 3


def test_statistics_follow_their_definitions(plain):
    rss = np.sum((Y - plain.values["V"] * X / (plain.values["Km"] + X)) ** 2)
    deviance = 30 * np.log(rss / 30)
    expected = {
        "n": 30,
        "dof": 28,
        "rss": rss,
        "reduced_chi_square": rss / 28,
        "r_squared": 1 - rss / np.sum((Y - Y.mean()) ** 2),
        "aic": deviance + 4,
        "aicc": deviance + 4 + 12 / 27,
        "bic": deviance + 2 * np.log(30),
    }
    assert {name: plain.statistics[name] for name in expected} == pytest.approx(expected)


def test_a_fixed_parameter_is_a_constant():
    result = fit(MODEL, DATA, parameters={"Km": {"initial": 0.9, "fixed": True}})
    constant = fit("V*x/(0.9 + x)", DATA)
    assert result.values == pytest.approx({**constant.values, "Km": 0.9})
    assert result.stderr == pytest.approx({**constant.stderr, "Km": None})
    assert result.statistics["dof"] == 29
    assert result.to_dict()["parameters"]["Km"]["fixed"]


def test_a_tied_parameter_follows_the_others():
    result = fit(MODEL, DATA, parameters={"V": 1, "Km": {"expression": "0.45*V"}})
    written = fit("V*x/(0.45*V + x)", DATA, parameters={"V": 1})
    assert result.values == pytest.approx({**written.values, "Km": 0.45 * written.values["V"]})
    assert result.stderr["Km"] == pytest.approx(0.45 * written.stderr["V"])
    assert result.to_dict()["covariance"]["names"] == ["V"]


def test_ties_can_chain_and_bring_in_a_new_parameter(plain):
    ties = {"Km": {"expression": "1/K"}, "K": {"expression": "exp(u)"}, "u": 0, "V": 1}
    result = fit(MODEL, DATA, parameters=ties)
    assert result.values["u"] == pytest.approx(-np.log(plain.values["Km"]))
    assert result.stderr["Km"] == pytest.approx(plain.stderr["Km"])


def test_a_derived_value_has_the_error_that_it_would_have_as_a_parameter():
    result = fit(MODEL, DATA, parameters=START, derived={"e": "V/Km", "twice": "2*e"})
    direct = fit("e*Km*x/(Km + x)", DATA, parameters={"e": 1, "Km": 2})
    assert result.derived["twice"] == pytest.approx(2 * direct.values["e"])
    assert result.derived_stderr["e"] == pytest.approx(direct.stderr["e"])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_stops_on_a_bound_and_never_tries_beyond_it(method):
    bounded = {"V": 1, "Km": {"initial": 2, "min": 1.2}}
    result = fit(MODEL, DATA, parameters=bounded, method=method, search="never")
    held = fit("V*x/(1.2 + x)", DATA)
    assert result.values == pytest.approx({**held.values, "Km": 1.2}, rel=2e-3)
    assert "at_bound" in codes(result)
    assert min(step["trial"]["Km"] for step in list(result.history)[1:]) >= 1.2


@pytest.mark.parametrize("method", METHODS)
def test_every_method_leaves_a_bound_that_it_starts_on(plain, method):
    bounded = {"V": 1, "Km": {"initial": 0, "min": 0, "max": 5}}
    result = fit(MODEL, DATA, parameters=bounded, method=method)
    assert result.verdict == "good"
    assert result.rss == pytest.approx(plain.rss, rel=1e-3 if method == "sgd" else 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_point_when_its_time_is_up(method):
    result = fit(MODEL, DATA, parameters=START, method=method, time_limit=1e-9)
    assert (result.verdict, result.to_dict()["termination"]) == ("failed", "time_limit")
    assert result.rss <= np.sum((Y - X / (2 + X)) ** 2) * (1 + 1e-12)


def test_a_request_replaces_the_bounds_of_the_catalogue():
    data = {"x": X, "y": 2 * X / (X - 0.2) + NOISE[0]}
    assert "at_bound" in codes(fit("michaelis_menten", data))
    freed = fit("michaelis_menten", data, parameters={"Km": {"min": -0.4}})
    assert freed.values["Km"] == pytest.approx(-0.2, rel=0.02)


def test_a_global_fit_shares_what_is_not_per_group():
    result = fit(MODEL, GROUPED, parameters={"V": EACH}, derived={"e": "V/Km"})
    which = {"x": GROUPED["x"], "y": GROUPED["y"], "g": np.repeat([0, 1, 2], 30)}
    written = fit("(A*(g == 0) + B*(g == 1) + C*(g == 2))*x/(Km + x)", which)
    assert list(result.values) == ["V[a]", "V[b c]", "V[µ]", "Km"]
    assert list(result.values.values()) == pytest.approx(list(written.values.values()))
    assert list(result.stderr.values()) == pytest.approx(list(written.stderr.values()))
    assert result.derived["e[µ]"] == pytest.approx(written.values["C"] / written.values["Km"])


def test_groups_may_be_numbers_and_their_rows_mixed():
    order = np.random.default_rng(0).permutation(90)
    data = {"x": GROUPED["x"][order], "y": GROUPED["y"][order]}
    data["dose"] = np.repeat([1, 2.5, 30], 30)[order]
    result = fit(MODEL, data, columns={"group": "dose"}, parameters={"V": EACH})
    truth = {"V[1]": 1, "V[2.5]": 2, "V[30]": 3, "Km": 0.9}
    assert result.values == pytest.approx(truth, rel=0.01)


def test_one_group_can_have_its_own_setting():
    parameters = {"V": EACH, "V[a]": {"initial": 1, "fixed": True}, "V[µ]": {"max": 2.99}}
    result = fit(MODEL, GROUPED, parameters=parameters)
    assert (result.values["V[a]"], result.values["V[µ]"]) == (1, 2.99)
    assert [w.parameters for w in result.warnings if w.code == "at_bound"] == [("V[µ]",)]


def test_what_is_tied_to_a_per_group_parameter_differs_by_group():
    result = fit(MODEL, GROUPED, parameters={"V": EACH, "Km": {"expression": "V/2"}})
    for label in ("a", "b c", "µ"):
        assert result.values[f"Km[{label}]"] == result.values[f"V[{label}]"] / 2


def test_a_group_too_small_for_its_parameters_leaves_the_others_their_errors(plain):
    data = {"x": [*X, 3], "y": [*Y, 1], "group": ["full"] * 30 + ["lone"]}
    result = fit(MODEL, data, parameters={"V": EACH, "Km": EACH})
    assert [name for name, error in result.stderr.items() if not error] == ["V[lone]", "Km[lone]"]
    assert result.values["Km[full]"] == pytest.approx(plain.values["Km"])


@pytest.mark.parametrize(
    ("extra", "options", "weights"),
    [
        ({"SIGMA": X}, {}, X**-2),
        ({"weight": X}, {}, X),
        ({}, {"weighting": "1/x"}, 1 / X),
        ({}, {"weighting": "1/x^2"}, X**-2),
        ({}, {"weighting": "1/y"}, 1 / Y),
        ({}, {"weighting": "1/y^2"}, Y**-2),
        ({"sigma": X}, {"absolute_sigma": True}, X**-2),
    ],
)
def test_weights_give_the_weighted_regression(extra, options, weights):
    result = fit("linear", {**DATA, **extra}, noise="normal", **options)
    scaled = "unscaled" if "absolute_sigma" in options else True
    line, covariance = np.polyfit(X, Y, 1, w=np.sqrt(weights), cov=scaled)
    assert list(result.values.values()) == pytest.approx(line)
    assert list(result.stderr.values()) == pytest.approx(np.sqrt(np.diag(covariance)))
    assert result.rss == pytest.approx(weights @ (Y - np.polyval(line, X)) ** 2)


def test_a_weight_of_zero_drops_its_row():
    data = {"x": [*X, 3], "y": [*Y, 99], "weight": [1] * 30 + [0]}
    result = fit(MODEL, data, parameters=START)
    assert_same_fit(result, fit(MODEL, DATA, parameters=START))
    assert codes(result) == ["rows_dropped"]


SPOILED = with_cell(with_cell(Y, 4, Y[4] + 1), 20, Y[20] - 1.5)


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "tukey"])
def test_a_robust_loss_sets_outliers_aside_in_any_unit(plain, loss):
    result = fit(MODEL, {"x": X, "y": SPOILED}, parameters=START, loss=loss)
    assert result.values["Km"] == pytest.approx(plain.values["Km"], abs=1.5 * plain.stderr["Km"])
    assert {5, 21} <= set(result.to_dict()["downweighted_rows"])
    tiny = fit(
        MODEL, {"x": X, "y": np.multiply(1e-9, SPOILED)}, parameters={"V": 1e-9, "Km": 2}, loss=loss
    )
    assert tiny.values["Km"] == pytest.approx(result.values["Km"], rel=1e-5)


@pytest.mark.parametrize(("loss", "spike"), [("huber", 9999), ("cauchy", 1e12)])
def test_a_gross_outlier_does_not_capture_a_robust_fit(plain, loss, spike):
    result = fit(MODEL, {"x": X, "y": with_cell(Y, 7, spike)}, loss=loss)
    assert result.values == pytest.approx(plain.values, rel=0.03)
    assert 8 in result.to_dict()["downweighted_rows"]


def test_a_spike_is_not_taken_for_the_peak():
    y = with_cell(3 * np.exp(-((X - 4) ** 2) / 2) + 1 + NOISE[0], 25, 50)
    result = fit("gaussian_offset", {"x": X, "y": y}, loss="soft_l1")
    truth = {"height": 3, "center": 4, "sigma": 1, "offset": 1}
    assert result.values == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_outliers_do_not_shift_a_robust_interval(intervals):
    def interval(kind):
        data = {"x": X, "y": SPOILED}
        return fit(MODEL, data, parameters=START, loss="tukey", intervals=kind).intervals["V"]

    expected = interval("asymptotic")
    assert interval(intervals) == pytest.approx(expected, abs=0.2 * np.ptp(expected))


def test_an_entry_of_a_comparison_keeps_the_shared_settings_that_it_leaves_unsaid():
    own = [{"a": {"max": 9}}, {"a": {"initial": -1, "fixed": True}}]
    models = [{"expression": "a*x + b", "parameters": each} for each in own]
    body = {"models": models, "data": DATA, "parameters": {"a": {"min": 0, "max": 5}}}
    plan = plan_comparison(Request.from_dict(body, Limits()))
    specs = [plan.member(n).layout.specs["a"] for n in range(2)]
    assert [(each.min, each.max) for each in specs] == [(0, 9), (None, None)]
