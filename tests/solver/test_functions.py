"""Special functions, complex values, limits and overflow: their values and their derivatives."""

import numpy as np
import pytest
from scipy import special

from fitq import InputError, fit, fit_batch
from fitq.solver.fitting import run_fit
from tests.solver.language import X, assert_exact_derivatives, curves, planned, refusal

A, B = 1.3, 0.55
U = B * X

SPECIAL = {
    **{
        f"bessel{kind}({text}, b*x)*a": A * function(order, U)
        for kind, function in zip(
            "jyik", (special.jv, special.yv, special.iv, special.kv), strict=True
        )
        for text, order in (("0", 0), ("1", 1), ("2.5", 2.5), ("a", A))
    },
    "lambertw(a*x - b)": special.lambertw(A * X - B).real,
    "a*lambertw(-b*x/3, -1)": A * special.lambertw(-U / 3, -1).real,
    "lambertw(-b/20*exp(a*x))": special.lambertw(-B / 20 * np.exp(A * X)).real,
    "gammainc(a, b*x)": special.gammainc(A, U),
    "gammaincc(40*a, 100*b*x)": special.gammaincc(40 * A, 100 * U),
    "betainc(a, b, b*x)": special.betainc(A, B, U),
    "expint(0, a*x) + expint(1, b*x) + expint(3, b*x)": (
        special.expn(0, A * X) + special.exp1(U) + special.expn(3, U)
    ),
    "expi(a*x) + digamma(b*x)": special.expi(A * X) + special.digamma(U),
    "airyai(a - 9*b*x)": special.airy(A - 9 * U)[0],
    "ellipk(b*(x - 0.3)) + ellipe(-a*(x - 0.3))": (
        special.ellipk(B * (X - 0.3)) + special.ellipe(-A * (X - 0.3))
    ),
    "dawson(a*x) + coth(b*x)": special.dawsn(A * X) + 1 / np.tanh(U),
    "normcdf(a - x) + norminv(b*x)": special.ndtr(A - X) + special.ndtri(U),
    "exprel(a - x) + sinc(b*(x - a))": special.exprel(A - X) + np.sinc(B * (X - A) / np.pi),
    "hypot(a, b*x) + mod(a*x, b)": np.hypot(A, U) + np.mod(A * X, B),
    "a*floor(x) + b*ceil(x) + heaviside(x - 0.3)": (
        A * np.floor(X) + B * np.ceil(X) + np.heaviside(X - 0.3, 0.5)
    ),
}


@pytest.mark.parametrize("text", SPECIAL)
def test_a_special_function_is_scipys(text):
    plan = planned(text)
    np.testing.assert_allclose(curves(plan, a=A, b=B)[0], SPECIAL[text], rtol=1e-13)
    assert_exact_derivatives(plan, step=1e-4, a=A, b=B)


Z = A - 1 + 1j * U
COMPLEX = {
    "z*z/(z - 2j) - 1/z": Z * Z / (Z - 2j) - 1 / Z,
    "z^3 + z^-2 + z^a + a^z + z^z": Z**3 + Z**-2.0 + Z**A + A**Z + Z**Z,
    "sqrt(-z) + conj(z)*abs(z) + 1j*arg(z)": (-Z) ** 0.5 + Z.conj() * abs(Z) + 1j * np.angle(Z),
    "where(x < 1, z, real(z) - imag(z))": np.where(X < 1, Z, Z.real - Z.imag),
    "coth(900*z) + sech(z) + sinc(z)": 1 / np.tanh(900 * Z) + 1 / np.cosh(Z) + np.sin(Z) / Z,
    "besseli(1, z)/besselk(a, z) + besselj(0, z)": (
        special.iv(1, Z) / special.kv(A, Z) + special.jv(0, Z)
    ),
    **{
        f"{name}(z)": (getattr(np, name, None) or getattr(special, name))(Z)
        for name in (
            *("exp", "expm1", "log", "log10", "log1p", "sin", "cos", "tan", "sinh", "cosh"),
            *("tanh", "arctan", "arcsin", "erf", "erfcx", "gamma", "wofz", "lambertw"),
        )
    },
}


@pytest.mark.parametrize("text", COMPLEX)
def test_complex_arithmetic_is_numpys(text):
    plan = planned(f"z = a - 1 + 1j*b*x; {text}", {"x": X, "y": X, "y_imag": X})
    real, imaginary = curves(plan, a=A, b=B)
    np.testing.assert_allclose(real + 1j * imaginary, COMPLEX[text], rtol=1e-13)
    assert_exact_derivatives(plan, step=1e-4, a=A, b=B)


LAG = 3 / (1 + 0.8j * X)


@pytest.mark.parametrize(
    ("text", "data", "columns"),
    [
        ("K/(1 + 1j*T*x)", {"x": X, "y": LAG}, None),
        ("K/(1 + 1i*T*x)", {"w": X, "Re": LAG.real, "Im": LAG.imag}, None),
        ("G = K/(1 + 1j*T*w)", {"w": X, "G": LAG.tolist(), "other": X}, None),
        ("K/(1 + 1j*T*w)", {"b": LAG.imag, "a": LAG.real, "w": X}, {"y": "a", "y_imag": "b"}),
        ("abs(K/(1 + 1j*T*x))", {"x": X, "y": np.abs(LAG)}, None),
    ],
)
def test_complex_data_may_be_given_in_any_way(text, data, columns):
    assert fit(text, data, columns=columns).values == pytest.approx({"K": 3, "T": 0.8})


@pytest.mark.parametrize("data", [{"y": np.array([LAG, 2 * LAG])}, {"A": LAG, "B": 2 * LAG}])
def test_a_batch_may_be_complex(data):
    assert fit_batch("K/(1 + 1j*T*x)", {"x": X, **data}).values["K"] == pytest.approx([3, 6])


@pytest.mark.parametrize(
    ("text", "data", "words"),
    [
        ("a/(1 + 1j*x)", {"x": X, "y": X}, "needs the imaginary part"),
        ("a/(1 + j*x)", {"x": X, "y": LAG}, "its model is real"),
        ("a*(1j*x > 1)", {"x": X, "y": X}, "comparison cannot take a complex"),
        ("max(1j*x, a)", {"x": X, "y": LAG}, "max cannot take a complex"),
        ("log(y) = 1j*a*x", {"x": X, "y": LAG}, "left side"),
    ],
)
def test_what_complex_values_cannot_do_is_refused(text, data, words):
    assert words in refusal(text, data)


def test_a_complex_equation_is_two_real_ones():
    result = fit({"residuals": ["(u + 1j*v)^2 = 3 + 4j"]}, derived={"size": "abs(u + 1j*v)"})
    assert result.values == pytest.approx({"u": 2, "v": 1})
    assert result.derived["size"] == pytest.approx(5**0.5)


AROUND_ZERO = {"x": np.array([0, 0.25, 0.5, 1.0]), "y": np.zeros(4)}


@pytest.mark.parametrize(
    ("text", "row", "limit"),
    [
        ("a*(sin(b*x)/(b*x))^2", 0, A),
        ("(exp(a*x) - exp(b*x))/x", 0, A - B),
        ("a*(1 - cos(b*x))/x^2", 0, A * B**2 / 2),
        ("a*(3*(sin(b*x) - b*x*cos(b*x))/(b*x)^3)^2", 0, A),
        ("a*(2*besselj(1, b*x)/(b*x))^2", 0, A),
        ("2*a*(exp(-(b*x)^2) + (b*x)^2 - 1)/(b*x)^4", 0, A),
        ("coth(b*x) + a - 1/(b*x)", 0, A),
        ("a/tanh(a*x) - b/tanh(b*x) + a*b", 0, A * B),
        ("a*x/(1 - exp(-x/b))", 0, A * B),
        ("a*tanh(sqrt(b*x))/sqrt(b*x)", 0, A),
        ("real(a*tanh(sqrt(1j*b*x))/sqrt(1j*b*x))", 0, A),
        ("imag(a*tanh(sqrt(1j*b*x))/sqrt(1j*b*x))", 0, 0),
        ("real(a*(1 - exp(-1j*b*x))/(1j*x))", 0, A * B),
        ("a*sin(b*abs(x))/abs(x)", 0, A * B),
        ("a*(1 - exp(-x^b))/x^b", 0, A),
        ("a*(x^b - 1)/(x - 1)", 3, A * B),
        ("a*(x - 0.5)/(1 - exp(-(x - 0.5)/b))", 2, A * B),
        ("a*x*log(b*x) + b", 0, B),
        ("a*(1 - x)*log(1 - x) + b", 3, B),
        ("a/x^5/(exp(b/x) - 1)", 0, 0),
        ("(x > 0)*a*log(x) + b", 0, B),
    ],
)
def test_a_removable_singularity_takes_its_limit(text, row, limit):
    plan = planned(text, AROUND_ZERO)
    assert curves(plan, a=A, b=B)[0][row] == pytest.approx(limit, rel=1e-13, abs=1e-20)
    assert_exact_derivatives(plan, a=A, b=B)


@pytest.mark.parametrize(
    "text",
    ["a*sin(b*(x - c))/(b*(x - c))", "a*(x - c)/(1 - exp(-(x - c)/b))", "a*b*log(x/c)/(x/c - 1)"],
)
def test_a_limit_that_moves_with_a_parameter_has_its_slope(text):
    data = {"x": [0.25, 0.5, 0.75, 1.0], "y": np.zeros(4)}
    assert_exact_derivatives(planned(text, data), a=A, b=B, c=0.5)


@pytest.mark.parametrize(
    "text",
    ["a*sin(b*x)/x^2", "a*cos(b*x)/x", "a*x/abs(x) + b", "coth(a*x) - 2/(a*x)", "a*log(x)/x"],
)
def test_a_pole_or_a_jump_is_still_refused(text):
    with pytest.raises(InputError, match=r"not finite .* row 1"):
        fit(text, AROUND_ZERO)


def test_a_prediction_takes_the_limit_too():
    plan = planned("a*sin(b*x)/x", {"x": X, "y": 2 * np.sin(1.5 * X) / X})
    found = run_fit(plan).predict({"x": [0]})
    assert (found["y"][0], found["confidence"]["upper"][0]) == pytest.approx((3, 3))


FAR = np.array([2.0, 30, 800, 3000])
V = B * FAR


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*exp((b*x)^2)*erfc(b*x)", A * special.erfcx(V)),
        ("(1 - erf(b*x))*a/exp(-(b*x)^2)", A * special.erfcx(V)),
        ("a*exp((b*x)^2/2)*normcdf(-b*x)", A * special.erfcx(V / 2**0.5) / 2),
        ("a*exp(b*x)/(1 + exp(b*x))", A * special.expit(V)),
        ("a*10^(b*x)/(1 + 10^(b*x))", A * special.expit(V * np.log(10))),
        ("a*exp(2*b*x)/(exp(b*x) - 1)^2", A / np.expm1(-V) ** 2),
        ("sinh(b*x - a)/cosh(b*x)", np.cosh(A) * np.tanh(V) - np.sinh(A)),
        ("a*exp(-b*x)*besseli(0, b*x)", A * special.i0e(V)),
        ("a*besselk(1, b*x)/besselk(0, b*x)", A * special.k1e(V) / special.k0e(V)),
        ("a*exp(b*x)*expint(1, b*x)", A * special.hyperu(1, 1, V)),
        ("gamma(b*x + a)/gamma(b*x)", special.poch(V, A)),
        ("a*(b*x)^(b*x)*exp(-b*x)/gamma(b*x)", A * np.exp(V * np.log(V) - V - special.gammaln(V))),
        ("a*log(1 + exp(b*x))", A * np.logaddexp(0, V)),
        ("lambertw(a*exp(b*x))", special.wrightomega(V + np.log(A))),
        ("(x < 100)*a*exp(b*x/10 + (x > 100)*x)", A * np.exp(V / 10) * (FAR < 100)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_factors_that_overflow_apart_have_their_product(text, expected):
    plan = planned(text, {"x": FAR, "y": 0 * FAR})
    np.testing.assert_allclose(curves(plan, a=A, b=B)[0], expected, rtol=1e-8)
    assert_exact_derivatives(plan, rtol=1e-5, a=A, b=B)


def test_a_typed_notch_is_found_in_a_narrow_sweep():
    f = 6e9 + np.linspace(-1e6, 1.4e6, 121)
    z = 1e-3 * np.exp(2.5j) * (1 - 0.6 * np.exp(-0.4j) / (1 + 2j * 4e4 * (f / 6e9 - 1)))
    z += np.random.default_rng(0).normal(0, 1e-5, (121, 2)) @ [1, 1j]
    text = "a*exp(1j*turn)*(1 - Q/Qc*exp(1j*phi)/(1 + 2j*Q*(x/f0 - 1)))"
    truth = {"a": 1e-3, "turn": 2.5, "Q": 4e4, "Qc": 4e4 / 0.6, "phi": -0.4, "f0": 6e9}
    assert fit(text, {"x": f, "y": z}).values == pytest.approx(truth, rel=0.05)


def test_of_two_twin_circuits_the_positive_one_is_given():
    f = np.geomspace(1e-2, 1e5, 50)
    z = 110 + 2j * np.pi * f * 2.6e-4 + 1300 / (1 + 1300 * 4e-6 * (2j * np.pi * f) ** 0.76)
    z *= 1 + np.random.default_rng(0).normal(0, 0.01, (50, 2)) @ [1, 1j]
    text = "Rs + 2j*pi*x*L + R/(1 + R*Q*(2j*pi*x)^n)"
    truth = {"Rs": 110, "L": 2.6e-4, "R": 1300, "Q": 4e-6, "n": 0.76}
    assert fit(text, {"x": f, "y": z}, weighting="1/y^2").values == pytest.approx(truth, rel=0.1)
