"""`convolve` and `interp`, held to their definitions."""

import numpy as np
import pytest

from fitq import fit, fit_batch
from fitq.solver.fitting import run_fit
from tests.solver.language import assert_exact_derivatives, curves, planned, refusal

T = np.linspace(1, 12.8, 60)
IRF = np.exp(-(((T - 3) / 0.5) ** 2)) + 0.01
DATA = {"x": T, "y": T, "irf": IRF}
DECAY = "convolve((x >= 0)*a*exp(-x/b), irf)"


def summed(function, kernel, at=T, rows=T):
    return function(np.round(at[:, None] - rows, 12)) @ kernel / kernel.sum()


def decay(lag, a=3.0, b=1.5):
    return np.where(lag >= 0, a * np.exp(-np.abs(lag) / b), 0)


def line(lag):
    return 3 / (1 + (lag / 1.5) ** 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (DECAY, summed(decay, IRF)),
        ("convolve((x >= 0)*a*exp(-1000*x/b), irf)", summed(lambda u: decay(u, b=1.5e-3), IRF)),
        ("convolve(a/(1 + (x/b)^2), exp(-(x - a)^2))", summed(line, np.exp(-((T - 3) ** 2)))),
        (f"log({DECAY} + 1) + b*irf", np.log(summed(decay, IRF) + 1) + 1.5 * IRF),
        ("convolve(a/(1 + (x/b)^2), interp(irf, x - b))", summed(line, np.interp(T - 1.5, T, IRF))),
        ("interp(irf, a*x/2.03 - b)^2", np.interp(3 * T / 2.03 - 1.5, T, IRF) ** 2),
        ("abs(convolve(a/(1 + 1j*x/b), irf))", np.abs(summed(lambda u: 3 / (1 + u / -1.5j), IRF))),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_values_follow_the_definition_in_any_order_of_the_rows(text, expected):
    order = np.random.default_rng(0).permutation(len(T))
    plan = planned(text, {name: column[order] for name, column in DATA.items()})
    np.testing.assert_allclose(curves(plan, a=3, b=1.5)[0], expected[order], rtol=1e-11, atol=1e-13)
    assert_exact_derivatives(plan, step=1e-5, a=3, b=1.5)


@pytest.mark.parametrize("text", [f"{DECAY} + c", "a*interp(irf, x - b) + c"])
def test_linear_parameters_stay_linear(text):
    assert planned(text, DATA).problem.linear.tolist() == [0, 2]


def test_the_kernel_counts_in_rows_that_are_not_fitted():
    y = np.where(T < 2.5, np.nan, summed(decay, IRF))
    plan = planned(DECAY, DATA | {"y": y}, select={"where": "x > 3"})
    assert run_fit(plan).values == pytest.approx({"a": 3, "b": 1.5})


def test_the_axis_may_be_named_inferred_or_rounded():
    y = summed(decay, IRF)
    assert fit(DECAY, {"t": T, "counts": y, "irf": IRF}).values["b"] == pytest.approx(1.5)
    named = "counts = convolve((t >= 0)*a*exp(-t/b), irf)"
    data = {"irf": IRF, "counts": y, "t": np.round(T / 3, 3)}
    assert fit(named, data).values["b"] == pytest.approx(0.5, rel=1e-3)


def predictor(text, y):
    plan = planned(text, DATA | {"y": y})
    return run_fit(plan)


def test_a_smooth_function_is_predicted_between_and_beyond_the_rows():
    at = np.array([-4.03, 1.07, 3.111, 6.5, 20.1])
    found = predictor("convolve(a/(1 + (x/b)^2), irf)", summed(line, IRF)).predict({"x": at})
    np.testing.assert_allclose(found["y"], summed(line, IRF, at), rtol=1e-9)


def test_a_decay_is_predicted_with_no_saw_between_the_rows():
    y, at = summed(decay, IRF), np.linspace(T[0], T[-1], 500)
    model = predictor(DECAY, y)
    np.testing.assert_allclose(model.predict({"x": at})["y"], np.interp(at, T, y), rtol=1e-7)
    assert np.isnan(model.predict({"x": [1e12]})["y"]).all()


def test_each_curve_and_each_group_has_its_own_rows_and_kernel():
    short = T[:45] / 2
    x, irf = np.append(T, short), np.append(IRF, IRF[5:50])
    y = np.append(summed(decay, IRF), 2 * summed(decay, IRF[5:50], short, short))
    data = {"x": x, "y": y, "irf": irf, "group": ["A"] * 60 + ["B"] * 45}
    assert fit_batch(DECAY, data).values["a"] == pytest.approx([3, 6])
    shared = fit(DECAY, data, parameters={"a": {"per_group": True}})
    assert shared.values == pytest.approx({"a[A]": 3, "a[B]": 6, "b": 1.5})


def test_a_template_is_joined_across_its_gaps():
    gappy = np.where(np.arange(60) % 3 == 1, np.nan, IRF)
    known = ~np.isnan(gappy)
    found = curves(planned("a*interp(irf, x)", DATA | {"irf": gappy}), a=1)[0]
    np.testing.assert_allclose(found, np.interp(T, T[known], IRF[known]))


@pytest.mark.parametrize(
    ("text", "change", "words"),
    [
        (
            DECAY,
            {"x": np.append(T[:-1], 14)},
            "evenly spaced x, but the step of 'x' changes in row 60",
        ),
        (DECAY, {"x": T**1.02}, "evenly spaced"),
        (DECAY, {"x": np.repeat(T[:30], 2)}, "evenly spaced"),
        (DECAY, {"irf": np.append(IRF[:-1], np.nan)}, "'irf' of convolve has no value in row 60"),
        (DECAY, {"irf": 0 * T}, "sums to zero"),
        (DECAY.replace("irf", "IRF"), {}, "no column 'IRF'"),
        ("convolve(irf, a*exp(-x))", {}, "The measured kernel is the second"),
        (f"convolve({DECAY}, irf)", {}, "inside another"),
        ("a*interp(ref, x)", {}, "'ref' is none"),
        ("a*interp(irf, x)", {"irf": np.nan * T}, "'irf' has no value"),
        ("a*irf(x - b)", {}, "interp(irf, …)"),
        ({"residuals": ["y - a*interp(irf, x)"]}, {}, "residuals model"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_has_no_meaning_is_refused_by_name(text, change, words):
    assert words in refusal(text, DATA | change)
