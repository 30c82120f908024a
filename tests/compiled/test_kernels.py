"""Compiled objectives against NumPy's, which are the reference."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fitq import InputError
from fitq.solver.compiled import compiler, kernel
from fitq.solver.compiled.compiler import Compiler
from fitq.solver.compiled.emitter import has_form
from fitq.solver.expression.operations import FUNCTIONS
from fitq.solver.limits import Limits
from fitq.solver.noise import NOISES, NORMAL, Robust
from fitq.solver.noise.robust import LOSSES
from fitq.solver.objective.objective import Objective
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

PEAK = "a*exp(-(x - c)^2/(2*s^2)) + b"
AWKWARD = np.array([0.0, 1e-310, 1e-160, 0.3, 1.0, -1.0, 2.5, -7.0, 800.0, 1e150, np.nan])


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def objectives(expression, x, y, root_weight=None, noise=NORMAL):
    """NumPy's objective and the compiled one, on data that no plan would let through."""
    body = {"model": expression, "data": {"x": np.linspace(0.2, 0.8, 40), "y": np.ones(40)}}
    planned = plan_fit(Request.from_dict(body, Limits())).problem.objective
    data = {"variables": {"x": np.atleast_2d(x)}, "response": y, "root_weight": root_weight}
    block = replace(planned.blocks[0], size=y.shape[1], **data)
    return [
        Objective([replace(block, compiler=each)], planned.size, noise)
        for each in (None, Compiler())
    ]


def assert_same_model(reference, compiled, x, curves):
    expected, found = (each.linearise(x, curves) for each in (reference, compiled))
    np.testing.assert_allclose(found.cost, expected.cost, rtol=1e-11)
    np.testing.assert_allclose(compiled.cost(x, curves), expected.cost, rtol=1e-11)
    np.testing.assert_allclose(found.norms, expected.norms, rtol=1e-11)
    np.testing.assert_allclose(found.gram, expected.gram, atol=1e-11)
    np.testing.assert_allclose(found.scaled_gradient, expected.scaled_gradient, 1e-9, 1e-9)
    np.testing.assert_allclose(compiled.dense(x, curves), reference.dense(x, curves), 1e-9, 1e-12)


def peaks(rows, curves=3):
    random = np.random.default_rng(rows)
    x = np.linspace(0, 4, rows)
    y = random.uniform(0.05, 1, (curves, rows))
    return x, y, random.uniform(0.2, 0.45, (5, 4)), random.integers(curves, size=5)


@pytest.mark.parametrize("lanes", [4, 8])
def test_any_number_of_rows(lanes, monkeypatch, kernel_calls):
    for module in (compiler, kernel):
        monkeypatch.setattr(module, "lanes", lambda: lanes)
    monkeypatch.setattr(kernel, "_SLAB", 16)
    for rows in [*range(1, 20), 33, 64, 20_001]:
        x, y, points, curves = peaks(rows)
        assert_same_model(*objectives(PEAK, x, y), points, curves)
    assert kernel_calls


def test_data_in_any_layout():
    x, y, points, curves = peaks(30)
    strided = np.repeat(y, 2, axis=1)[::-1, ::2]
    for response in (np.asfortranarray(y), strided, y[::-1]):
        assert_same_model(*objectives(PEAK, x * y, response, y[:1]), points, curves)


@pytest.mark.parametrize("name", [*(n for n, each in NOISES.items() if not each.scaled), *LOSSES])
def test_every_noise_model_with_no_scales_of_its_own_is_fused(name):
    x, y, points, curves = peaks(37)
    y[:, ::5] = 0.0 if name != "proportional" else 1.0
    y[:, 1::7] = 1.0
    points[1, -1], points[2, 0] = -0.2, 3.0  # These means leave the range of a count or a share.
    noise = NOISES.get(name) or Robust(NORMAL, LOSSES[name], np.array([0.1, 0.3, 2.0]))
    reference, compiled = objectives(PEAK, x, y, y[::-1] + 1, noise)
    block = compiled.blocks[0]
    assert block.compiler.fuse(block, noise) is not None
    assert_same_model(reference, compiled, points, curves)
    assert_same_model(reference.restricted([3, 0]), compiled.restricted([3, 0]), points, curves)


def test_a_wide_model_compiles_its_columns_alone(kernel_calls):
    expression = " + ".join(f"a{n}*exp(-k{n}*x)" for n in range(10))
    x, y, _, curves = peaks(21)
    points = np.random.default_rng(0).uniform(0.5, 2, (5, 20))
    assert_same_model(*objectives(expression, x, y), points, curves)
    assert kernel_calls


def test_an_operation_with_no_compiled_form_falls_back(kernel_calls):
    x, y, points, curves = peaks(21)
    assert_same_model(*objectives("a*faddeeva(x - c, s) + b", x, y), points, curves)
    assert not kernel_calls


@pytest.mark.parametrize("half", [2.0, 0.0, -2.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_dose_of_zero(half, sign):
    x, y = sign * np.array([0, 0, 1e-300, 0.1, 1, 10, 1e300]), np.ones((1, 7))
    points = np.array([[1.0, 5.0, half, slope] for slope in (1.3, -1.3, 0.0, 900.0)])
    both = objectives("low + high/(1 + (x/half)^slope)", x, y)
    finite = np.isfinite(both[0].cost(points, np.zeros(4, dtype=np.intp)))
    assert (np.isfinite(both[1].cost(points, np.zeros(4, dtype=np.intp))) == finite).all()
    if half * sign > 0:
        assert_same_model(*both, points, np.zeros(4, dtype=np.intp))


def test_a_curve_that_is_not_there_is_not_read():
    x, y, points, _ = peaks(12)
    with pytest.raises(IndexError):
        objectives(PEAK, x, y)[1].cost(points, np.arange(5))


def _grown(parts):
    def call(name):
        arguments = st.tuples(*[parts] * FUNCTIONS[name][0])
        return arguments.map(lambda given: f"{name}({', '.join(given)})")

    joined = (
        st.tuples(parts, st.sampled_from([*"+-*/^", "<"]), parts).map("".join).map("({})".format)
    )
    return joined | st.sampled_from(sorted(filter(has_form, FUNCTIONS))).flatmap(call)


@pytest.mark.slow
@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.recursive(
        st.sampled_from(["a", "b", "x", "(a*x)", "(x/b)", "2", "0.5"]), _grown, max_leaves=7
    ),
    st.integers(1, 40),
)
def test_random_expressions_on_awkward_numbers(text, rows):
    random = np.random.default_rng(rows)
    x = np.where(random.random(rows) < 0.5, random.choice(AWKWARD, rows), random.normal(0, 2, rows))
    try:
        reference, compiled = objectives(f"{text} + x*a*b", x, np.zeros((1, rows)))
    except InputError:
        assume(False)
    points = np.vstack([random.uniform(-2, 2, (4, 2)), random.choice(AWKWARD[:-1], (4, 2))])
    curves = np.zeros(1, dtype=np.intp)

    def columns(objective, points):
        """One member at a time: NumPy's logarithm of a product looks at all members' signs."""
        tiles = (next(objective._terms[0].tiles(each[None], curves, True)) for each in points)
        return np.hstack([t.values * np.reshape([*t.factors, 1], (-1, 1, 1)) for t in tiles])

    with np.errstate(all="ignore"):
        expected, found = columns(reference, points), columns(compiled, points)
        # Where the last digits of the inputs change the outcome, those of a function may too.
        nudged = objectives(f"{text} + x*a*b", x * (1 + 1e-13), np.zeros((1, rows)))[0]
        doubt = np.fmax(np.abs(columns(nudged, points * (1 + 3e-13)) - expected), 0)
        close = np.abs(found - expected) <= 1e-11 * (np.abs(expected) + 1e-3) + 10 * doubt
    agree = close | (found == expected) | (np.isnan(found) & np.isnan(expected))
    agree[:-1, ~np.isfinite(expected[-1])] = True
    for cell in np.argwhere(~agree):
        _, member, row = cell = tuple(cell)
        pytest.fail(f"{text} at {points[member]}, x = {x[row]}: {found[cell]}, {expected[cell]}")
