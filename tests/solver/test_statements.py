"""Statements: named parts, several responses, and the syntax of differential equations."""

import numpy as np
import pytest

from fitq import InputError, fit, fit_batch
from fitq.solver.fitting import run_fit
from fitq.solver.limits import Limits
from fitq.solver.problem.preview import preview
from fitq.solver.request import ModelSpec, ParameterSpec
from tests.solver.language import X, curves, planned, refusal

TWO = {"t": X, "A": X, "B": X}
DOSED = {"t": X, "conc": X, "amt": [1.0] + [None] * 7}


@pytest.mark.parametrize(
    "text",
    [
        "u = (x - m)/s; a*exp(-u^2)",
        "# A bell.\nu = (x - m)/s  # its argument\n\nbell = a*exp(-u^2)\n",
        "y = a*exp(\n  -((x - m)\n  /s)^2\n)",
        "u = x\n  - m\nv = u/\n  s\r\ny = a\n  * exp(-v^2);",
        "u = -exp(-((x - m)/s)^2)\n-a*u",
        "g(x) = exp(-((x - m)/s)^2)\n(a)*g(x)",
    ],
)
def test_statements_may_be_laid_out_in_any_way(text):
    expected = 2 * np.exp(-(((X - 1) / 0.5) ** 2))
    np.testing.assert_allclose(curves(planned(text), a=2, m=1, s=0.5)[0], expected, rtol=1e-14)


def test_a_later_statement_uses_the_model_of_a_response_and_not_its_data():
    plan = planned("A = a*exp(-t); B = b - A", TWO)
    assert [each.label for each in plan.model.responses] == ["A", "B"]
    np.testing.assert_allclose(curves(plan, a=2, b=3)[1], 3 - 2 * np.exp(-X))


def test_each_response_takes_the_sigma_of_its_name():
    plan = planned("A = a*t; log(B) = a + b*t", TWO | {"sigma_A": X, "sigma_B": X})
    assert plan.model.roles.sigma == ("sigma_A", "sigma_B")


def test_a_constant_part_is_reported_and_can_be_derived_from():
    y = 3 * np.exp(-X / 2)
    result = fit("k = 1/tau; y = a*exp(-k*x)", {"x": X, "y": y}, derived={"half": "log(2)/k"})
    assert result.derived == pytest.approx({"k": 0.5, "half": 2 * np.log(2)})


@pytest.mark.parametrize(
    ("text", "data", "words"),
    [
        ("y = a*u; u = x", None, "'u' is used before it is defined"),
        ("u = x; u = 2*x; a*u", None, "two definitions"),
        ("a*x\nb*x", None, "no left side at line 1"),
        ("A = a*t; Bb = b*t", TWO, "'Bb' is not a column, and no later statement uses it"),
        ("A = a*t; log(A) = b*t", TWO, "'A' has two statements"),
        ("A = a*B; B = b*t", TWO, "'B' is used before"),
        ("# nothing", None, "only comments"),
        ("u = x\ny = a*(u", None, "line 2, position 7"),
        ("g(x) = a*x; g(x - 1)", None, "only as g or g(x)"),
        ("dA/dt = -k*A; dA/dt = k", TWO, "'A' has two rates"),
        ("dC/dt = -k*C", TWO, "Nothing is observed"),
        ("dA/dt = -k*A; dB/dx = A", TWO, "another time"),
        ("dA/dt = -k*A; dB/dt = A; A(0) = 1; B(1) = 0", TWO, "first names 0"),
        ("dA/dt = -k*A; A(0) = 1; A(0) = 2", TWO, "two initial values"),
        ("dA/dt = -k*A; A(t0) = 1", TWO, "must be a number"),
        ("dA/dt = -k*A; dB/dt = A; B(0) = A", TWO, "uses the state 'A'"),
        ("dA/dt = -k*A; C(0) = 1", TWO, "'C' has an initial value but no rate"),
        ("dA/dt = -k*A; A_0 = 3", TWO, "Write A(0) = "),
        ("dA/dt = -k*A; A = 2", TWO, "A(0) = "),
        ("dA/dt = -k*A; A += dose; conc = A", DOSED, "no column 'dose'"),
        ("conc = k*t; G += amt", DOSED, "'G' has a dose but no rate"),
        ("dA/dt = -k*A(t - 1)", TWO, "only as A or A(t)"),
        ("d^2A/dt^2 = -k*A", TWO, "first order"),
        ("dA/dt = 1j*k*A", TWO, "must be real"),
    ],
)
def test_statements_that_cannot_stand_are_refused_by_name(text, data, words):
    assert words in refusal(text, data)


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("dC/dt = -k*C", {"t": X, "C": X}),
        ("-dC/dt = k*C(t)", {"time": X, "C": X}),
        ("dy/dx = -k*y; y(0.3) = C_0", {"time": X, "signal": X}),
        ("dC/dt = -k*C\ny = C", {"x": X, "y": X}),
        ("d[C]/dt = -k*[C]; out = C", {"t": X, "signal": X}),
        ("d`C (mM)`/dt = -k*`C (mM)`; `C (mM)`(0.3) = C_0", {"t": X, "C (mM)": X}),
    ],
)
def test_a_rate_finds_its_time_and_its_response(text, data):
    found = curves(planned(text, data), k=0.8, C_0=2)[0]
    np.testing.assert_allclose(found, 2 * np.exp(-0.8 * (X - 0.3)), rtol=1e-7)


def test_columns_called_dA_and_dt_stay_a_ratio():
    plan = planned("dA/dt = k*x", {"x": X, "dA": 6 * X, "dt": 2 + 0 * X})
    assert run_fit(plan).values == pytest.approx({"k": 3})


def test_a_label_can_switch_a_term_in_fits_and_predictions():
    strain = ["wild", "mutant", "other", None] * 2
    y = X * np.where(np.array(strain) == "wild", 5, 2)
    plan = planned("(a + d*(strain == 'wild'))*x", {"dose": X, "rate": y, "strain": strain})
    model = run_fit(plan)
    assert model.values == pytest.approx({"a": 2, "d": 3})
    assert model.result["statistics"]["n"] == 6
    found = model.predict({"x": [1, 1], "strain": ["mutant", "wild"]})
    assert found["y"] == pytest.approx([2, 5])
    with pytest.raises(InputError, match="Did you mean 'wild'"):
        model.predict({"x": [1], "strain": ["wlid"]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a*x*(strain == 'wlid')", "Did you mean 'wild'"),
        ("a*x*(strian == 'wild')", "'strian' is not a column"),
        ("a*x*(strain < 'wild')", "== or !="),
        ("a*'x'", "backticks"),
        ("a*x*strain*(strain == 'wild')", "both as labels and as numbers"),
    ],
)
def test_a_label_that_cannot_be_compared_is_refused(text, words):
    assert words in refusal(text, {"x": X, "y": X, "strain": ["wild", "mutant"] * 4})


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("0.4 < x <= 1.2", 4),
        ("X > 1 & note != 'bad'", 3),
        ("not (note = 'bad' or y > 1.6)", 5),
        ("run != 2", 4),
        ("(x > 1)*(run == 1)", 2),
    ],
)
def test_a_condition_selects_rows(where, rows):
    data = {"dose": X, "out": X, "note": ["bad", None, None, None] * 2, "run": [1, 2, None, 1] * 2}
    columns = {"x": "dose", "y": "out"}
    assert len(planned("a*x", data, columns=columns, select={"where": where}).rows) == rows


@pytest.mark.parametrize(
    ("where", "words"), [("x + 1", "Give a condition"), ("note == bad", "label goes in quotes")]
)
def test_what_is_no_condition_is_refused(where, words):
    assert words in refusal("a*x", {"x": X, "y": X, "note": ["bad"] * 8}, select={"where": where})


def test_a_column_that_only_selects_has_no_role():
    plan = planned("a*x", {"run": [1, 2] * 4, "dose": X, "out": X}, select={"where": "run == 1"})
    assert (plan.model.roles.x, plan.model.roles.y) == (("dose",), ("out",))


@pytest.mark.parametrize(
    ("extra", "parts", "roles"),
    [
        ("sigma_y", {}, {"sigma": ("sigma_y",)}),
        ("sigma_y", {"options": {"weighting": "1/y"}}, {"sigma": ()}),
        ("sigma", {"columns": {"sigma": []}}, {"sigma": ()}),
        ("trials", {}, {"trials": ()}),
        ("y_imag", {}, {"y_imag": ()}),
    ],
)
def test_a_column_takes_a_role_by_its_name_only_where_the_role_has_a_use(extra, parts, roles):
    plan = planned("a*x", {"x": X, "y": X, extra: X}, **parts)
    assert {role: getattr(plan.model.roles, role) for role in roles} == roles
    assert plan.request.spec().get("columns") == parts.get("columns")


def test_no_curve_vanishes_from_all_other_columns():
    data = {"x": X, "A1": X, "A2": [None] * 8, "A3": [*X[1:], "OVRFLW"], "A4": 2 * X}
    table = fit_batch("a*x", data)
    assert list(table.labels) == ["A1", "A2", "A3", "A4"]
    assert np.isnan(table.values["a"]).tolist() == [False, True, True, False]


def test_a_preview_needs_only_the_names_of_the_columns():
    ties = {"k": ParameterSpec(expression="CL/V")}
    found = preview(ModelSpec(text="dA/dt = -k A; conc = A/V"), ["t", "conc"], ties, Limits())
    assert tuple(found.parameters) == ("k", "A_0", "V", "CL")
    assert (found.variable, *found.states, *found.responses) == ("t", "A", "conc")
    assert found.text == "dA/dt = -k*A\nconc = A/V"


def test_x_stands_for_its_column_on_a_left_side_too():
    plan = planned("y/x = a*t", {"t": X, "y": 3 * X**2}, columns={"x": "t"})
    assert run_fit(plan).values == pytest.approx({"a": 3})


def test_a_column_called_y_is_never_taken_for_x():
    plan = planned("a*x", {"t": X, "out": X, "y": X}, columns={"y": "out"})
    assert plan.model.roles.x == ("t",)
