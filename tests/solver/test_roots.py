"""`u = solve(expression, low, high)` finds a root in each row, with exact derivatives."""

import numpy as np
import pytest
from scipy import optimize, special

import fitq
from tests.solver.language import X, assert_exact_derivatives, curves, planned, refusal

BINDING = "u = solve(u + 5*u/(K + u) + 0.2*u^1.5 - x, 0, x)\ny = top*u/(K + u)"


@pytest.mark.parametrize(
    ("text", "root"),
    [
        ("u = solve(u*exp(u) - a*x, 0, 100)", special.lambertw(2 * X).real),
        ("u = solve(a*x - u*log(u), 0.5, 1e9)", np.exp(special.lambertw(2 * X).real)),
        ("u = solve(log(u/a) + 60 + x, 0, 1); y = 1e26*u", 2e26 * np.exp(-60 - X)),
        ("v = solve(v^3 - a*x, -9, 9); u = solve(v - u^2, 0, 9)", (2 * X) ** (1 / 6)),
        ("y = solve(michaelis_menten(y, 4, a) - x, 0, 50)", 2 * X / (4 - X)),
    ],
)
def test_a_root_and_its_derivatives_are_exact(text, root):
    plan = planned(text)
    np.testing.assert_allclose(curves(plan, a=2)[0], root, rtol=1e-13)
    assert_exact_derivatives(plan, rtol=1e-5, a=2)


@pytest.mark.parametrize("text", ["u = solve(u^2 + a*x, -5, 5)", "u = solve(x/(u - a), 0, 5)"])
def test_a_row_with_no_root_has_no_value(text):
    assert np.isnan(curves(planned(text), a=2)[0]).all()


def test_an_equilibrium_is_fitted_with_no_start_and_is_saved(tmp_path):
    def bound(x, top, K):
        free = [
            optimize.brentq(lambda u, t=t: u + 5 * u / (K + u) + 0.2 * u**1.5 - t, 0, t) for t in x
        ]
        return top * np.divide(free, np.add(free, K))

    x = np.append(0, np.geomspace(0.1, 300, 14))
    y = bound(x, 100, 2) + np.random.default_rng(0).normal(0, 0.4, len(x))
    values, covariance = optimize.curve_fit(bound, x, y, [100, 2])
    result = fitq.fit(BINDING, x, y, noise="normal")
    assert result.verdict == "good"
    assert [result.values[n] for n in ("top", "K")] == pytest.approx(values, rel=1e-6)
    assert result.stderr["K"] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-4)
    result.save(tmp_path / "fit.json")
    assert fitq.load(tmp_path / "fit.json").predict([7]) == pytest.approx(bound([7], *values))


@pytest.mark.parametrize(
    "text", ["a*solve(u - x, 0, 9)", "u = a*solve(u - x, 0, 9)", "u = solve(a - x, 0, 9)"]
)
def test_a_call_that_names_no_unknown_is_refused(text):
    assert "u = solve(" in refusal(text)


def test_the_many_passes_of_a_root_count_against_the_limit_of_operations():
    powers = " + ".join(f"u^{n / 100}" for n in range(100, 450))
    assert "operations" in refusal(f"u = solve({powers} - a*x, 0, 9)".replace(" + u^", "+u^"))
