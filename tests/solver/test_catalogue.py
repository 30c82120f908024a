"""The catalogue's entries, their formulas and their guesses, without fitting."""

import itertools
import json

import numpy as np
import pytest
from scipy import special, stats

from fitq.solver.catalogue import CATALOGUE, comparable_models, describe_catalogue, find_model
from fitq.solver.catalogue.calls import statements_of
from fitq.solver.catalogue.definition import Series
from fitq.solver.errors import InputError
from fitq.solver.expression.graph import SYMBOL, leaves
from fitq.solver.request import ModelSpec
from tests.solver.catalogue_cases import CASES, UNITLESS, value_of

every_case = pytest.mark.parametrize("case", CASES, ids=str)


def names_in(expression):
    statements = statements_of(expression)
    read = leaves([each.right for each in statements], SYMBOL)
    return set(read) - {"pi", *(each.name for each in statements)}


def test_every_entry_has_a_case():
    """Complex entries, convolutions and differential equations have tests of their own."""
    plain = {
        item["name"]
        for item in describe_catalogue()
        if item["family"] not in ("impedance", "dynamics")
    }
    assert {case.name for case in CASES} == plain - {"lifetimes"}


@pytest.mark.parametrize("entry", CATALOGUE.values(), ids=CATALOGUE)
def test_every_size_declares_the_names_that_it_uses(entry):
    for model in map(entry.build, entry.sizes) if isinstance(entry, Series) else [entry]:
        declared = [each.name for each in (*model.parameters, *model.derived)]
        assert len(set(declared)) == len(declared)
        parameters = {each.name for each in model.parameters}
        assert names_in(model.expression) - set(model.variables) == parameters
        assert all(names_in(each.expression) <= {*parameters, "inf"} for each in model.derived)
        assert all(set(pair) <= parameters for pair in model.ordered)
        assert all(each.description for each in (model, *model.parameters, *model.derived))


def test_the_description_is_strict_json():
    items = json.loads(json.dumps(describe_catalogue(), allow_nan=False))
    assert [item["name"] for item in items] == list(CATALOGUE)


@every_case
def test_a_call_takes_the_variables_and_then_the_parameters(case):
    columns = dict(zip(case.model.variables, case.points, strict=True))
    call = f"{case.name}({', '.join([*columns, *map(repr, case.truth)])})"
    expected = case.curve(*case.points)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(value_of(call, columns), expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("call", "reference"),
    [
        ("gaussian(x, 1, 2, 0.7)", lambda x: stats.norm.pdf(x, 2, 0.7)),
        ("lorentzian(x, 1, 2, 0.7)", lambda x: stats.cauchy.pdf(x, 2, 0.7)),
        ("voigt(x, 1, 2, 0.7, 0.4)", lambda x: special.voigt_profile(x - 2, 0.7, 0.4)),
        ("voigt(x, 1, 2, 1e-6, 0.4)", lambda x: stats.cauchy.pdf(x, 2, 0.4)),
        ("pearson7(x, 1, 2, 0.7, 1)", lambda x: stats.cauchy.pdf(x, 2, 0.7)),
        ("sech2(x, 1, 2, 0.7)", lambda x: stats.logistic.pdf(x, 2, 0.35)),
        ("lognormal(x, 1, 2, 0.7)", lambda x: stats.lognorm.pdf(x, 0.7, 0, 2 * np.exp(0.49))),
        ("skewed_gaussian(x, 1, 2, 0.7, 0)", lambda x: stats.norm.pdf(x, 2, 0.7)),
        ("exponential_gaussian(x, 1, 2, 0.1, 3)", lambda x: stats.exponnorm.pdf(x, 30, 2, 0.1)),
        ("exponential_gaussian(x, 1, 2, 0.7, 1e-12)", lambda x: stats.norm.pdf(x, 2, 0.7)),
        ("weibull(x, 1, 2, 1.7)", lambda x: stats.weibull_min.cdf(x, 1.7, 0, 2)),
        ("gompertz(x, 1, 0.5, 2)", lambda x: stats.gumbel_r.cdf(x, 2, 2)),
        ("richards(x, 1, 0.5, 2, 1e-12)", lambda x: stats.gumbel_r.cdf(x, 2, 2)),
        ("richards(x, 1, 0.5, 2, 1)", lambda x: stats.logistic.cdf(x, 2, 2)),
        ("step(x, 1, 2, 0.7, 0)", lambda x: stats.norm.cdf(x, 2, 0.7)),
        ("logistic4(x, 0, 1, 2, -1.5)", lambda x: stats.fisk.sf(x, 1.5, 0, 2)),
        ("logistic5(x, 0, 1, 2, 1.5, 1)", lambda x: stats.fisk.cdf(x, 1.5, 0, 2)),
    ],
)
def test_shapes_agree_with_scipy_far_into_their_tails(call, reference):
    x = np.array([2, 0, 1e-9, 0.5, 1.9, 3, 8, 25, 1e4])
    with np.errstate(all="ignore"):
        expected = reference(x)
    y = value_of(call, {"x": x})
    np.testing.assert_allclose(y / y[0], expected / expected[0], rtol=1e-8)


def test_no_two_compared_models_are_the_same():
    compared = [(model.name, spec.degree or spec.terms) for spec, model in comparable_models()]
    same = [("langmuir", None), ("rational", 1), *(("polynomial", k) for k in range(4))]
    assert ("michaelis_menten", None) in compared
    assert not set(same) & set(compared)
    assert all(size > 1 for _, size in compared if size is not None)


@every_case
def test_a_model_is_finite_down_to_its_lowest_x(case):
    lowest = max(case.model.lowest_x, -3.0)
    assert np.isfinite(case.curve(*np.full((len(case.points), 1), lowest))).all()


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (ModelSpec(name="gausian"), "Did you mean 'gaussian'"),
        (ModelSpec(name="Hill"), "Did you mean 'hill'\\?"),
        (ModelSpec(name="4PL"), "Did you mean 'logistic4'"),
        (ModelSpec(name="double_exponential"), "Did you mean 'exponentials'"),
        (ModelSpec(name="Boltzmann"), "Did you mean 'sigmoid'"),
        (ModelSpec(name="a x"), "Give a name from the catalogue"),
        (ModelSpec(name="gaussian", terms=2), "gaussian takes no terms"),
        (ModelSpec(name="polynomial", terms=2), "It takes degree"),
        (ModelSpec(name="exponentials", terms=0), "from 1 to 6"),
    ],
)
def test_a_wrong_name_or_size_is_refused(spec, words):
    with pytest.raises(InputError, match=words):
        find_model(spec.name, spec, "model")


def awkward_data():
    xs = [[0, 1, 2], [5] * 9, [0] * 9, [1] * 4 + [2] * 5, range(-9, 0), range(-4, 5), [1, 2], [3]]
    xs += [np.arange(9) * 1e-310, np.linspace(-1, 1, 9) * 1.7e308, np.repeat(np.arange(3), 100)]
    for x in (np.array(each, dtype=float) for each in xs):
        wobble = np.cos(7.0 * np.arange(len(x)))
        for y in (0 * wobble, 0 * wobble - 2, wobble, wobble * 1e308, np.eye(len(x))[0]):
            yield x, y


@pytest.mark.filterwarnings("error")
@every_case
def test_guesses_survive_any_finite_data(case):
    bounds = {each.name: (each.min, each.max) for each in case.model.parameters}
    for x, y in awkward_data():
        starts = case.model.guess(*(x, x[::-1])[: len(case.points)], y)
        assert starts
        for name, value in itertools.chain.from_iterable(start.items() for start in starts):
            assert bounds[name][0] < value < bounds[name][1]


@pytest.mark.parametrize("case", [case for case in UNITLESS if case.model.estimate], ids=str)
def test_guesses_are_complete_and_free_of_units(case):
    points = case.points[:, np.argsort(case.points[0], kind="stable")]
    y = case.curve(*points)
    y = y + np.random.default_rng(0).normal(0, 0.01 * np.ptp(y), len(y))
    start = case.model.guess(*points, y)[0]

    def curve_with(rest):
        return case.curve(*points, values={**dict.fromkeys(case.values, rest), **start})

    # What the guess leaves out must be linear, so that it can be solved for.
    np.testing.assert_allclose(curve_with(3.0), 3 * curve_with(1.0), rtol=1e-9, atol=1e-12)
    scaled = case.model.guess(*points * 2.0**30, y * 1e-9)[0]
    powers = np.log2([scaled[name] / value for name, value in start.items()]) / 30
    np.testing.assert_allclose(powers, powers.round(), atol=1e-6)
