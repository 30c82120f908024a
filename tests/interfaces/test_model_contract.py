"""What every kind of model must do. A new one is added to `CASES`, and the last test insists."""

from dataclasses import replace

import numpy as np
import pytest

from fitq.solver.expression.graph import node, number, parameter
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.model import Model
from fitq.solver.model.block import prior_block
from fitq.solver.objective.objective import Objective
from fitq.solver.ode.logarithmic import Logarithmic
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from fitq.solver.request.function import PythonFunction
from tests.interfaces.implementations import implementations

X = np.linspace(0, 6, 25)
DATA = {"x": X, "y": 2 * np.exp(-0.7 * X) + 0.3}
PULSE = {"pulse": np.exp(-((X - 1) ** 2) / 0.2)}


def planned(model, **columns):
    request = Request.from_dict({"model": model, "data": DATA | columns}, LIBRARY_LIMITS)
    return plan_fit(request).problem.objective.blocks[0]


def called(x, a, k, c):
    return a * np.exp(-float(k) * x) + c


def in_logarithms():
    block = CASES["system"]()
    return replace(block, model=Logarithmic(block.model, frozenset({"k"})))


def measure():
    body = {"model": "a*exp(-k*x) + c", "data": DATA, "derived": {"auc": "area(0, 2)"}}
    plan = plan_fit(Request.from_dict(body, LIBRARY_LIMITS))
    return plan.layout.quantities.on(plan.problem.objective.blocks).block(3)


CASES = {
    "formula": lambda: planned("a*exp(-k*x)*cos(x + p) + c"),
    "complex": lambda: planned("c + a/(1 + 1j*k*x)", y_imag=X),
    "convolution": lambda: planned("convolve((x >= 0)*a*exp(-k*x), pulse) + c", **PULSE),
    "template": lambda: planned("a*interp(pulse, x - k) + c", **PULSE),
    "system": lambda: planned("dA/dx = pulse - k*A; A(0) = a; y = A + c", **PULSE),
    "system in logarithms": in_logarithms,
    "function": lambda: planned(PythonFunction.of(called)),
    "measure": measure,
    "prior": lambda: prior_block("k", 0, 1.0, 0.1),
}


@pytest.fixture(scope="module", params=CASES)
def block(request):
    with np.errstate(all="ignore"):
        yield CASES[request.param]()


def points(block, count=5):
    return np.random.default_rng(0).uniform(0.3, 1.2, (count, len(block.parameters)))


def values(block, x):
    return block.fitted(x, np.zeros(len(x), dtype=np.intp))


def close(block, expected, slack=1e4):
    tolerance = slack * block.model.accuracy
    return pytest.approx(expected, rel=tolerance, abs=tolerance)


def test_derivatives_agree_with_differences_for_any_subset_of_the_parameters(block):
    x, size = points(block), len(block.parameters)
    bare = replace(block, response=None, root_weight=None)
    for by in (range(size), [size - 1]):
        columns = Objective([bare], size, by=by).dense(x, np.zeros(len(x), dtype=np.intp))
        assert columns[:, -1] == close(block, values(block, x))
        for place, index in enumerate(by):
            step = 1e-4 * np.eye(size)[index]
            slope = (values(block, x + step) - values(block, x - step)) / 2e-4
            assert columns[:, place] == pytest.approx(slope, rel=1e-4, abs=1e-4)


def test_a_member_does_not_depend_on_the_others(block):
    x = points(block)
    together = values(block, np.vstack([x, np.full(x.shape[1], np.nan)]))
    assert together[:-1] == close(block, np.vstack([values(block, each[None]) for each in x]))
    assert not np.isfinite(together[-1]).any()


def test_any_rows_can_be_asked_for_in_any_order(block):
    x, rows = points(block), np.array([7, 0, 24, 7]) % block.size
    assert values(block.select(slice(None), rows), x) == close(block, values(block, x)[:, rows])


def test_values_are_those_of_the_evaluator(block):
    x = points(block)
    found = block.model.values(block.named(x), block.variables, block.context)
    assert np.broadcast_to(found, (len(x), block.size)) == close(block, values(block, x))


def test_parameters_that_are_said_to_be_linear_are_so(block):
    model, (first, second) = block.model, points(block, 2)
    assert model.is_affine(frozenset())
    for name in (name for name in model.parameters if model.is_affine(frozenset({name}))):
        x = np.tile(first, (3, 1))
        x[:, block.parameters[name]] += np.arange(3) * second[0]
        assert np.diff(values(block, x), 2, axis=0) == close(block, np.zeros((1, block.size)))


def test_a_parameter_can_be_fixed_or_tied(block):
    places, x = block.parameters, points(block)
    if block.size == 1:  # A prior, or a derived value
        with pytest.raises(ValueError, match="neither fixed nor tied"):
            block.model.substituted({"k": number(1)})
        return
    model = block.model.substituted({"c": number(0.5), "a": node("mul", number(2), parameter("b"))})
    assert set(model.parameters) == set(places) - {"a", "c"} | {"b"}
    own = {name: places["a" if name == "b" else name] for name in model.parameters}
    found = values(replace(block, model=model, parameters=own), x)
    x[:, places["a"]] *= 2
    x[:, places["c"]] = 0.5
    assert found == close(block, values(block, x))


def test_draws_are_finite_and_keep_what_is_known(block):
    bounds = dict.fromkeys(block.parameters, (-np.inf, np.inf))
    known = {"k": np.full(40, 0.7)}
    drawn = block.model.draw(block.summary(), bounds, known, 40, np.random.default_rng(0))
    assert drawn["k"].tolist() == known["k"].tolist()
    assert all(drawn[name].shape == (40,) and np.isfinite(drawn[name]).all() for name in bounds)


def test_the_structure_that_is_offered_holds(block):
    model, x = block.model, points(block)
    named = set(model.phases).union(model.widths, *model.terms, *model.corners)
    assert named <= set(model.parameters)
    for name, period in model.phases.items():
        turned = x + period * np.eye(x.shape[1])[block.parameters[name]]
        assert values(block, turned) == close(block, values(block, x))
    if model.components and not model.states:
        parts = [values(replace(block, model=part), x) for _, part in model.components]
        assert sum(parts) == close(block, values(block, x))


def test_every_kind_of_model_is_among_the_cases():
    assert {type(make().model) for make in CASES.values()} == implementations(Model)
