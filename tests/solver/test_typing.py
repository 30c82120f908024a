"""Formulas as people type them: one clear meaning is accepted, and two are refused with both."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from fitq import InputError, fit
from tests.solver.language import X, curves, planned, refusal

A, B = 1.3, 0.7
x = X
DECAY = A * np.exp(-B * x)
BELL = np.exp(-((x - A) ** 2) / (2 * B**2)) / (B * np.sqrt(2 * np.pi))

HABITS = {
    # NumPy, Python and JavaScript
    "a*np.exp(-b*x)": DECAY,
    "a * numpy.e**(-b * x)": DECAY,
    "a*math.exp(-b*x)  # a decay": DECAY,
    "a*Math.pow(Math.E, -b*x)": DECAY,
    "a*Math.log(b*x) + Math.PI": A * np.log(B * x) + np.pi,
    "np.power(x, a)*np.sqrt(b*math.pi)": x**A * np.sqrt(B * np.pi),
    "a*np.sinc(b*x)": A * np.sinc(B * x),
    "a*sinc(b*x)": A * np.sin(B * x) / (B * x),
    "np.where((x > b) & (x < a), x, 0)": np.where((x > B) & (x < A), x, 0),
    "a*((x < b) | ~(x < 1.5))": A * ((x < B) | ~(x < 1.5)),
    "np.maximum(a*x, b) + np.square(x) + np.clip(x, b, a)": (
        np.maximum(A * x, B) + x**2 + np.clip(x, B, A)
    ),
    "a*scipy.special.erf(x) + special.j0(b*x)": A * special.erf(x) + special.j0(B * x),
    "a*math.log(x, 2) + x % b": A * np.log2(x) + x % B,
    "a*np.heaviside(x - x, b)": A * B + 0 * x,
    # Excel
    "=a*EXP(-b*x)": DECAY,
    "=a*POWER(x,b)*PI()": A * x**B * np.pi,
    "=IF(x<b,a,LN(x))": np.where(x < B, A, np.log(x)),
    "=IF(AND(x>b; x<>1.5); a; SQRT(x))": np.where((x > B) & (x != 1.5), A, np.sqrt(x)),
    "=IF(x=0.3, a, b)": np.where(x == 0.3, A, B),
    "=a*LOG10(x)+LOG(b*x, 2)": A * np.log10(x) + np.log2(B * x),
    "=a*BESSELJ(b*x, 1)": A * special.j1(B * x),
    "=a*besselj(b*x, 1)": A * special.j1(B * x),
    "=a*EXP(-(x^2)/b) - x^2 + (-x^3)": A * np.exp(-(x**2) / B) - x**2 - x**3,
    "=(a^x)^b + a^(x^b)": (A**x) ** B + A ** (x**B),
    # The same spellings in text that is not another tool's
    "a*log(x) + exp(-x^2) + a^x^b": A * np.log(x) + np.exp(-(x**2)) + A ** (x**B),
    "a*EXP(-x**2/b)": A * np.exp(-(x**2) / B),
    "a*sp.special.sinc(b*x)": A * np.sinc(B * x),
    "y ~ a*log(x) + x %% b * 2": A * np.log(x) + x % B * 2,
    "a.*log(b.*x)": A * np.log(B * x),
    # Prism
    "Y = a*ln(X) + b*log10(X)": A * np.log(x) + B * np.log10(x),
    "Y=a*exp(-b*X)": DECAY,
    "Y = a/(1+10^((b-X)))": A / (1 + 10 ** (B - x)),
    "a*X + b": A * x + B,
    # R
    "y ~ a*exp(-b*x)": DECAY,
    "y ~ ifelse(x > b & !(x > a), pmin(x, 1), pnorm(x))": (
        np.where((x > B) & (x <= A), np.minimum(x, 1), special.ndtr(x))
    ),
    "u <- b*x\ny <- a*exp(-u)": DECAY,
    # MATLAB
    "a.*exp(-b.*x);": DECAY,
    "y = a.*x.^2./(b + x) + (x ~= 0.3)": A * x**2 / (B + x) + (x != 0.3),
    "a*expint(b*x)": A * special.exp1(B * x),
    # Papers
    "f(x) = a·e^(−b·x)": DECAY,
    "f(t; a, b) = a exp(–b t)": DECAY,
    "y(x) = a × e⁻ᵇˣ": DECAY,
    "𝑦 = 𝑎 exp[−𝑏 𝑥]": DECAY,
    "1/(b√(2π)) exp(−(x − a)²/(2b²))": BELL,
    "a x² + 2x + b": A * x**2 + 2 * x + B,
    "a*x⁴ + b*x⁻¹ + ½x": A * x**4 + B / x + x / 2,
    "2(x + a)(x − b)": 2 * (x + A) * (x - B),
    "(x - a)^2(x - b)": (x - A) ** 2 * (x - B),
    "a*x(1 - x) + b": A * x * (1 - x) + B,
    "a sin(2πx) + b cos²(πx)": A * np.sin(2 * np.pi * x) + B * np.cos(np.pi * x) ** 2,
    "a√x + log₁₀(b*x) + lg(x)": A * np.sqrt(x) + np.log10(B * x) + np.log10(x),
    "a*|x − b|": A * np.abs(x - B),
    "a*[x]/(b + [x])": A * x / (B + x),
    "1.5e−1*a*(b ≤ x ≤ 1)": 0.15 * A * ((x >= B) & (x <= 1)),
    "a*Gaussian(x, 1, 0, b)": A * np.exp(-(x**2) / (2 * B**2)),
    "a*(x > b and not x > 1 or x < 0.4)": A * ((x > B) & (x <= 1) | (x < 0.4)),
    "a\u200b*\u00a0х + b": A * x + B,
}


@pytest.mark.parametrize("text", HABITS)
def test_a_habit_is_read_and_shown_as_it_was_read(text):
    plan = planned(text)
    np.testing.assert_allclose(curves(plan, a=A, b=B)[0], HABITS[text], rtol=1e-13, atol=1e-15)
    again = planned(plan.model.reading or text)
    assert again.model.reading is None
    np.testing.assert_allclose(curves(again, a=A, b=B)[0], HABITS[text], rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        ("Y=(Y0 - P)*e^(-K*X) + P", "y = (Y0 - P)*exp(-K*x) + P"),
        ("2x² + a√(2π)", "2*x^2 + a*sqrt(2*pi)"),
        ("a*np.sinc(x)", "a*sinc(pi*x)"),
        ("a * x+b", None),
    ],
)
def test_the_result_shows_the_reading(text, reading):
    assert fit(text, {"x": X, "y": 1 + X**2}).to_dict()["model"]["read_as"] == reading


@pytest.mark.parametrize(
    ("text", "meanings"),
    [
        ("a*LOG(x)", ("ln(x)", "log10(x)")),
        ("a*Log(x)", ("ln(x)", "log10(x)")),
        ("ax", ("a*x", "one parameter")),
        ("ax + b", ("a*x", "one parameter")),
        ("a*exp(-kx)", ("k*x", "one parameter")),
        ("ax² + b*x", ("a*x", "one parameter")),
        ("0,3*x + a", ("0.3", "0, 3")),
        ("a*exp(-0,3*x)", ("0.3", "0, 3")),
        ("a*log(1,5*x)", ("1.5", "1, 5")),
        ("MAX(0,3*x; a)", ("0.3", "0, 3")),
        ("a*x + 1,000", ("1.000", "1000")),
        ("a/2x", ("a/(2*x)", "a/2*x")),
        ("a/(x - 1)(x - 2)", ("a/((x - 1)*(x - 2))", "a/(x - 1)*(x - 2)")),
        ("a*e^2x", ("e^(2*x)", "e^2*x")),
        ("a*x*√2π", ("sqrt(2*π)", "sqrt(2)*π")),
        ("Y = a + b*log(X)", ("ln(x)", "log10(x)")),
        ("a/(1 + 10^(b - log(X)))", ("ln(x)", "log10(x)")),
        ("=a + b*log(x)", ("ln(x)", "log10(x)")),
        ("a*EXP(x)*log(x)", ("ln(x)", "log10(x)")),
        ("=a*EXP(-x^2/b)", ("-(x^2)", "(-x)^2")),
        ("=a*exp(-(x - b)^2)", ("-((x - b)^2)", "(-(x - b))^2")),
        ("=a^x^b", ("(a^x)^b", "a^(x^b)")),
        ("(a + 1).^x.^b", ("((a + 1)^x)^b", "(a + 1)^(x^b)")),
        ("y ~ a*x %% 1 + b", ("a*mod(x, 1)", "mod(a*x, 1)")),
        ("a.*sinc(b.*x)", ("sin(x)/x", "np.sinc(x)")),
        ("np.exp(a)*sinc(b*x)", ("sin(x)/x", "np.sinc(x)")),
        ("a*sp.sinc(b*x)", ("sin(x)/x", "np.sinc(x)")),
        ("a.*gammainc(x, b)", ("special.gammainc(a, x)", "MATLAB")),
        ("=atan2(x, a)", ("np.arctan2(y, x)", "Excel")),
        ("a*SQR(x)", ("x^2", "sqrt(x)")),
        ("ATAN2(x, a)", ("atan2(y, x)", "Excel")),
        ("BESSELJ(x, a)", ("first", "last")),
        ("a*sin^-1(x)", ("asin(x)", "sin(x)^2")),
        ("a sin x", ("sin(…)", "sin*…")),
        ("a(x - 1)", ("function", "a*(x - 1)")),
        ("1.5d-3*a*x", ("1e-3", "*")),
    ],
)
def test_a_text_with_two_meanings_is_refused_with_both(text, meanings):
    message = refusal(text)
    assert all(each in message for each in meanings), message


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        (r"\frac{V x}{K_{m} + x}", "(V*x)/(K_m + x)"),
        (r"$y = A e^{-kx} + c$", "y = A*exp(-k*x) + c"),
        (r"a \cdot \sqrt{x} \exp\left(-\lambda x\right)", "a*sqrt(x)*exp(-lambda*x)"),
        ("p[0]*np.exp(-p[1]*x)", "p0*np.exp(-p1*x)"),
        ("b(1)*exp(-b(2)*x)", "b1*exp(-b2*x)"),
    ],
)
def test_another_notation_gets_its_plain_form(text, plain):
    assert refusal(text).endswith(plain)
    assert planned(plain).model.parameters


@pytest.mark.parametrize(
    "name",
    [
        *("erfi", "erfinv", "normpdf", "sind", "tand", "acot", "log3", "logb", "airybi", "zeta"),
        *("gammaincinv", "besselh", "ellipj", "cosint", "struve", "sinhc", "exp10", "polygamma"),
    ],
)
def test_a_function_that_is_missing_leads_to_no_other(name):
    message = refusal(f"a*{name}(x)")
    assert "Did you mean" not in message
    assert not re.search(rf"multiply|{name}\*", message)


@pytest.mark.parametrize(
    ("slip", "name"), [("sqrrt", "sqrt"), ("epx", "exp"), ("gauss", "gaussian")]
)
def test_a_slip_of_the_finger_gets_its_function(slip, name):
    assert f"Did you mean '{name}'" in refusal(f"a*{slip}(x)")


@pytest.mark.parametrize(
    "text", ["a if x > 1 else b", "return a*x", "a mod x", "lambda x, a: a*x", "np.convolve(x, a)"]
)
def test_the_words_of_another_language_are_no_factors(text):
    assert "position" in refusal(text)


@pytest.mark.parametrize(
    ("text", "parts", "names"),
    [
        ("a*e^x", {}, ("a",)),
        ("a*e^x", {"parameters": {"e": 2}}, ("a", "e")),
        ("e^x + e", {}, ("e",)),
        ("π*x + a", {"parameters": {"π": 0.5}}, ("π", "a")),
        ("πf*x + π1", {}, ("πf", "π1")),
        ("a*x + X", {}, ("a", "X")),
        ("Y*x + floor + and + not - or", {}, ("Y", "floor", "and", "not", "or")),
        ("k⁰*x + σ⁴", {}, ("k⁰", "σ⁴")),
        ("2x*Vmax + kx", {"parameters": {"kx": 1}}, ("Vmax", "kx")),
        ("\u00b5*x + \u03bc", {}, ("\u00b5",)),
        ("\u00b5*x", {"parameters": {"\u03bc": 1}}, ("\u03bc",)),
    ],
)
def test_which_names_are_parameters(text, parts, names):
    assert planned(text, **parts).layout.names == names


def test_constants_are_read_alike_in_equations_ties_and_derived_values():
    result = fit(
        {"residuals": ["(X - a)² + Y² = r²", "b = e^0"]},
        {"u": np.cos(X) * 2 + 1, "v": np.sin(X) * 2},
        parameters={"r": {"expression": "d/2"}, "d": 3},
        derived={"area": "πr²", "growth": "e^a"},
    )
    assert result.derived == pytest.approx({"area": 4 * np.pi, "growth": np.e})


@pytest.mark.parametrize("text", ["a*x + b*Air temp", "a*x + b*Time (s)", "Air temp = a*x"])
def test_a_column_of_several_words_is_no_product(text):
    assert "backticks: `" in refusal(text, {"x": X, "y": X, "Air temp": X, "Time (s)": X})


def test_a_left_side_that_all_but_names_a_column_does_not_stand_for_y():
    assert "Did you mean 'rate'" in refusal("Rate = a*x", {"x": X, "y": X, "rate": X})
    assert planned("Rate = a*x", {"x": X, "rate": X}).model.response_label == "rate"


PIECES = [
    *"axyXYe2π()[]|+-*/^,;=<~!%.'`#²⁻√½ \n\\{",
    *("exp", "IF", "np.", "1j", "not", " and ", "dA/dt", "A(0)", "+=", "convolve", "interp", "0,3"),
]


@settings(derandomize=True, deadline=None, max_examples=600, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12), st.sampled_from(["", "a*x + ", "u = a*x;"]))
def test_any_text_is_either_planned_or_refused(pieces, opening):
    try:
        assert planned(opening + "".join(pieces)).problem.size >= 1
    except InputError as error:
        if not error.message:
            pytest.fail("a refusal with no message")
