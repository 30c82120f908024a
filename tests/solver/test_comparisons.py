"""Several models ranked on one data set."""

import json

import numpy as np
import pytest

from fitq import compare, fit
from fitq.solver.errors import InputError

X = np.linspace(0, 5, 40)
NOISE = np.random.default_rng(0).normal(0, 0.05, 40)
DATA = {"x": X, "y": 2 * X / (0.9 + X) + NOISE}
SATURATION = "V*x/(Km + x)"
U, W = (axis.ravel() for axis in np.meshgrid(np.linspace(0.5, 4, 8), np.linspace(1, 3, 5)))

CURVES = {
    "linear": 1.5 * X + 2,
    "quadratic": 0.8 * X**2 - 2 * X + 3,
    "exponential": 0.7 * np.exp(0.6 * X),
}
SURFACES = {
    "a*u + b*w + c": 2 * U - W + 3,
    "a*u^2 + b*w^2 + c*u*w": 0.5 * U**2 + W**2 - 0.7 * U * W,
    "a*exp(b*u + c*w)": 0.8 * np.exp(0.5 * U + 0.3 * W),
}


def by_model(comparison):
    return {entry["model"]: entry for entry in comparison.ranking}


@pytest.mark.parametrize("maker", CURVES)
def test_the_curve_that_made_the_data_wins(maker):
    draws = CURVES[maker] + np.random.default_rng(0).normal(0, 0.05, (7, len(X)))
    winners = [compare(list(CURVES), {"x": X, "y": y}).ranking[0]["model"] for y in draws]
    # A parabola contains the line, and by chance alone beats it about one time in seven.
    assert winners.count(maker) >= (4 if maker == "linear" else 7)


@pytest.mark.parametrize("maker", SURFACES)
def test_the_surface_that_made_the_data_wins(maker):
    best = compare(list(SURFACES), {"u": U, "w": W, "y": SURFACES[maker] + NOISE}).ranking[0]
    assert (best["model"], best["verdict"]) == (maker, "good")
    assert best["weight"] > 0.99


def test_the_ranking_holds_akaike_weights_of_the_single_fits():
    models, data = ["cubic", "linear", "quadratic"], {"x": X, "y": CURVES["linear"] + NOISE}
    comparison = compare(models, data)
    aicc = np.array([fit(model, data).statistics["aicc"] for model in models])
    likelihoods = np.exp((aicc.min() - aicc) / 2)
    assert [entry["member"] for entry in comparison.ranking] == aicc.argsort().tolist()
    for entry in comparison.ranking:
        member = entry["member"]
        assert entry["model"] == models[member]
        assert entry["rss"] == comparison.members[member].rss
        assert entry["aicc"] == pytest.approx(aicc[member])
        assert entry["delta_aicc"] == pytest.approx(aicc[member] - aicc.min())
        assert entry["weight"] == pytest.approx(likelihoods[member] / likelihoods.sum())


def test_among_exact_fits_the_simplest_wins():
    comparison = compare(["cubic", "quadratic", "linear"], {"x": X, "y": CURVES["linear"]})
    assert list(by_model(comparison)) == ["linear", "quadratic", "cubic"]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("logarithmic", "row 1"),
        ("a*sqrt(-1 - x - b^2)", "not finite"),
        ("exp(y) = a + b*x", "cannot be compared"),
        ({"residuals": ["y - a*x"]}, "no response"),
        ({"name": "polynomial", "degree": 12}, "13 free parameters"),
        ({"name": "polynomial", "degree": 10}, "13 rows"),
    ],
)
def test_a_model_that_cannot_be_ranked_is_listed_last_with_its_reason(model, reason):
    comparison = compare([model, "linear"], {name: column[:12] for name, column in DATA.items()})
    first, last = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))["ranking"]
    assert (first["model"], first["weight"], first["error"]) == ("linear", 1, None)
    assert (last["member"], last["aicc"], last["weight"]) == (0, None, None)
    assert reason in last["error"]
    assert comparison.members[1].statistics["n"] == 12


def test_a_row_that_one_model_cannot_use_is_left_out_of_all():
    comparison = compare(["a*x", "a*x + b*z"], {**DATA, "z": [None] * 5 + list(X[5:] ** 2)})
    assert [member.statistics["n"] for member in comparison.members] == [35, 35]
    assert comparison.members[0].rss == pytest.approx(
        fit("a*x", {"x": X[5:], "y": DATA["y"][5:]}).rss
    )
    assert "rows_dropped" in [warning.code for warning in comparison.members[0].warnings]


def test_parameters_and_derived_values_go_to_the_models_that_have_them():
    held = {"Km": {"initial": 0.9, "fixed": True}}
    comparison = compare(["linear", SATURATION], DATA, parameters=held, derived={"e": "V/Km"})
    line, curve = comparison.members
    assert (curve.values["Km"], curve.statistics["dof"]) == (0.9, 39)
    assert "e" in curve.derived
    assert "e" not in line.derived


def test_weights_apply_to_every_model():
    data = {**DATA, "sigma": 0.1 + X}
    comparison = compare(["linear", "quadratic"], data)
    for model, entry in by_model(comparison).items():
        assert entry["rss"] == pytest.approx(fit(model, data).rss)


def test_a_comparison_tells_whether_groups_differ():
    data = {"x": X, "y": (1 + np.arange(40) % 2) * X + NOISE, "group": ["a", "b"] * 20}
    comparison = compare(["shared*x", "own*x"], data, parameters={"own": {"per_group": True}})
    assert comparison.ranking[0]["model"] == "own*x"
    assert comparison.members[1].values == pytest.approx({"own[a]": 1, "own[b]": 2}, rel=0.01)


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"models": []}, "models", "list"),
        ({"models": ["linear", "quadrtic"]}, "models.1", "Did you mean 'quadratic'"),
        ({"models": ["linear", "a*x +"]}, "models.1", "position 6"),
        ({"parameters": {"km": 1}}, "parameters.km", "Did you mean 'Km'"),
        ({"derived": {"mixed": "V*slope"}}, "derived.mixed", "No model"),
        ({"loss": "huber"}, "options.loss", "linear loss"),
        ({"data": {**DATA, "sigma": X}}, "data.sigma", "row 1"),
        ({"models": None, "data": {"x": X, "y": X[2:]}}, "data", "differ in length"),
    ],
)
def test_a_fault_of_the_request_is_refused(change, field, words):
    with pytest.raises(InputError) as refusal:
        compare(**{"models": ["linear", SATURATION], "data": DATA, **change})
    assert refusal.value.field == field
    assert words in refusal.value.message


def test_the_catalogue_offers_the_models_that_suit_the_data():
    x = np.linspace(-3, 3, 6)
    comparison = compare(None, {"x": x, "y": 40 * np.exp(-((x - 0.4) ** 2) / 4) + NOISE[:6]})
    ranked = by_model(comparison)
    assert comparison.ranking[0]["model"] == "gaussian"
    assert {"linear", "lorentzian", "sigmoid"} <= set(ranked)
    # These need a positive x, two variables, and more rows.
    assert not {"power_law", "plane", "damped_sine"} & set(ranked)


def test_the_catalogue_offers_surfaces_for_two_variables():
    data = {"u": U - 2, "w": W, "y": 2 * U - W + NOISE}
    comparison = compare(None, data, columns={"x": ["u", "w"]})
    assert comparison.ranking[0]["model"] == "plane"
    assert "gaussian_2d" in by_model(comparison)
