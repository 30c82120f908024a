"""The expression language: what it means, what it refuses, and that its derivatives are right."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fitq import InputError, fit
from fitq.solver.expression.operations import FUNCTIONS
from fitq.solver.limits import Limits
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

X = np.linspace(0.3, 1.7, 7)
ONLY = np.zeros(1, dtype=np.intp)
seeded = settings(derandomize=True, deadline=None, max_examples=250, database=None)


def objective_of(expression, x=X):
    body = {"model": {"expression": expression}, "data": {"x": x, "y": np.zeros(len(x))}}
    return plan_fit(Request.from_dict(body, Limits())).problem.objective


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + 3*4", 14),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("8 - 4 - 2", 2),
        ("2*3^2", 18),
        ("(1 < 2) + (2 <= 1) + (3 == 3) + (3 != 3)", 2),
        ("where(1 > 2, 10, 20)", 20),
        ("min(3, 1, 2) + max(3, 4)", 5),
        ("log(exp(2)) + ln(1) + log10(1000) + log2(8)", 8),
        ("arcsin(1) + atan2(1, 0)", math.pi),
        ("gamma(5) + exp(lgamma(4))", 30),
        ("sech(0) + erf(0) + erfc(0) + sign(-3) + abs(-2)", 3),
        ("1e3 + .5 + 2.", 1002.5),
        ("3 × 2 − 1", 5),
    ],
)
def test_an_expression_has_its_usual_value(text, value):
    result = fit({"residuals": [f"u = {text}"]})
    assert result.values["u"] == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a*x +", "position 6"),
        ("a*(x + b", "never closed"),
        ("a*x)", "position 4"),
        ("x 2 + a", "To multiply"),
        ("a*exq(x)", "'exp'"),
        ("a*exp(x, 2)", "takes 1 argument"),
        ("gaussian(x, a)", "height, center, sigma"),
        ("__import__('os').system('true') + x", "Unexpected character"),
        ("(" * 101 + "a*x" + ")" * 101, "100 deep"),
        ("a*x" + " + x" * 2500, "10,000 characters"),
    ],
    ids=lambda value: value[:24],
)
def test_a_faulty_expression_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError) as refusal:
        objective_of(text)
    assert words in refusal.value.message


def test_the_longest_sum_allowed_is_fitted():
    result = fit("a*x" + "+x" * 4990, {"x": X, "y": 5000 * X})
    assert result.values["a"] == pytest.approx(10)


@seeded
@given(st.lists(st.sampled_from([*"axyb()+-*/^,=<.1e `é\0", "exp(", "where(", "**"]), max_size=14))
def test_any_text_is_either_planned_or_refused(pieces):
    try:
        assert objective_of("".join(pieces)).size >= 1
    except InputError as refusal:
        if not refusal.message:
            pytest.fail("a refusal with no message")


def _grown(parts):
    def call(name):
        arguments = st.tuples(*[parts] * FUNCTIONS[name][0])
        return arguments.map(lambda each: f"{name}({', '.join(each)})")

    joined = st.tuples(parts, st.sampled_from("+-*/^"), parts).map(
        lambda p: "({} {} {})".format(*p)
    )
    return joined | st.sampled_from(sorted(FUNCTIONS)).flatmap(call)


@seeded
@given(
    st.recursive(
        st.sampled_from(["a", "b", "x", "(a*x)", "(x/b)", "2", "0.5"]), _grown, max_leaves=7
    )
)
@np.errstate(all="ignore")
def test_derivatives_agree_with_differences(text):
    point = np.array([[0.713, 1.291]])
    try:
        objective = objective_of(f"0*a*b*x + {text}")
    except InputError:
        assume(False)
    exact = objective.dense(point, ONLY)[0]

    def differences(step):
        moves = step * np.eye(2)
        ahead, behind = (objective.residuals(point + s * moves, ONLY.repeat(2)) for s in (1, -1))
        return (ahead - behind) / (2 * step)

    coarse, fine = differences(1e-5), differences(1e-6)
    # Only where the differences agree with each other do they say anything.
    smooth = np.isclose(coarse, fine, rtol=1e-6, atol=1e-8) & (np.abs(exact[-1]) < 1e3)
    assume(smooth.any())
    np.testing.assert_allclose(exact[:-1][smooth], coarse[smooth], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "a*x^b",
        "a/(1 + (b/x)^a)",
        "where(x > 0, a*log(b*x), 0)",
        "a*sqrt(b*x)",
        "a/(1 + exp(1000*b*(1 - x)))",
    ],
)
@np.errstate(all="ignore")
def test_a_term_that_is_flat_at_zero_has_a_zero_derivative_there(text):
    objective = objective_of(text, np.array([0.0, 1.0, 2.0]))
    point = np.array([[1.5, 0.8]])
    assert np.isfinite(objective.linearise(point, ONLY).gram).all()
    np.testing.assert_array_equal(objective.dense(point, ONLY)[0, :-1, 0], 0)
