"""A system in every kind of fit gives what its closed form gives."""

import numpy as np
import pytest

from benchmarks.ode_systems import Experiment
from fitq import compare, fit, fit_batch
from fitq.solver.fitting import run_fit
from fitq.solver.limits import Limits
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

T = np.linspace(0, 10, 21)
SYSTEM = "dA/dt = -k*A; dB/dt = k*A - q*B; A(0) = 80; B(0) = 0; y = B + c"
FORMULA = "80*k/(q - k)*(exp(-k*t) - exp(-q*t)) + c"


def curve(t=T, k=1.1, q=0.25, c=5.0):
    return 80 * k / (q - k) * (np.exp(-k * t) - np.exp(-q * t)) + c


def noisy(y, seed=0, deviation=0.8):
    return y + np.random.default_rng(seed).normal(0, deviation, np.shape(y))


DATA = {"t": T, "y": noisy(curve())}


def agree(ours, theirs, rtol=2e-4):
    for name, value in theirs.values.items():
        np.testing.assert_allclose(ours.values[name], value, rtol=rtol, err_msg=name)
        np.testing.assert_allclose(ours.stderr[name] or 0, theirs.stderr[name] or 0, rtol=10 * rtol)
    assert ours.verdict == theirs.verdict


def fitted(model, data, **parts):
    plan = plan_fit(Request.from_dict({"model": model, "data": data, **parts}, Limits()))
    return run_fit(plan)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "proportional"},
        {"loss": "huber"},
        {"select": {"where": "t > 0.7", "exclude": [9]}},
        {"parameters": {"q": {"prior": {"mean": 0.26, "sigma": 0.005}}}},
        {"parameters": {"c": {"initial": 5, "fixed": True}, "k": {"min": 0, "max": 1.0}}},
        {"parameters": {"q": {"expression": "k/4.4"}}},
        {"parameters": {"k": 1.5, "q": 0.2, "c": 3}, "method": "lm"},
        {"parameters": {"k": 1.5, "q": 0.2, "c": 3}, "method": "hybrid", "jacobian": "broyden"},
        {"parameters": {"k": 1.5, "q": 0.2, "c": 3}, "jacobian": "finite_difference"},
        {"parameters": {"k": 1.5, "q": 0.2, "c": 3}, "method": "gauss_newton"},
    ],
    ids=str,
)
def test_options(options):
    agree(fit(SYSTEM, DATA, **options), fit(FORMULA, DATA, **options))


def test_counts():
    random = np.random.default_rng(1)
    data = {"t": T, "y": random.poisson(curve())}
    agree(fit(SYSTEM, data, noise="poisson"), fit(FORMULA, data, noise="poisson"))
    data = {"t": T, "y": random.binomial(200, curve() / 100), "trials": np.full(len(T), 200)}
    ours, theirs = SYSTEM.replace("B + c", "(B + c)/100"), f"({FORMULA})/100"
    agree(fit(ours, data, noise="binomial"), fit(theirs, data, noise="binomial"))


def test_errors_in_time():
    data = {"t": T[1:], "y": DATA["y"][1:], "sigma": np.full(20, 0.8), "sigma_x": np.full(20, 0.03)}
    agree(fit(SYSTEM, data), fit(FORMULA, data))


def test_replicates():
    data = {"t": T, "a": noisy(curve(), 1), "b": noisy(curve(), 2)}
    agree(*(fit(model, data, columns={"y": ["a", "b"]}) for model in (SYSTEM, FORMULA)))


@pytest.mark.parametrize("kind", ["profile", "bootstrap"])
def test_intervals(kind):
    ours, theirs = (fit(model, DATA, intervals=kind).intervals for model in (SYSTEM, FORMULA))
    for name, limits in theirs.items():
        np.testing.assert_allclose(ours[name], limits, rtol=1e-3)


def test_responses_with_their_own_gaps_and_units():
    a = noisy(8e4 * np.exp(-1.1 * T), 3, 500)
    data = {"t": T, "a": np.where(T < 4, a, np.nan), "y": np.where(T > 0.6, DATA["y"], np.nan)}
    agree(fit(f"{SYSTEM}; a = 1000*A", data), fit(f"y = {FORMULA}; a = 8e4*exp(-k*t)", data))


def test_predictions_bands_and_inverse_prediction():
    ours, theirs = (fitted(model, {"t": T[4:], "y": DATA["y"][4:]}) for model in (SYSTEM, FORMULA))
    places = {"t": [30.0, 0.01, 2.0, 2.0, 7.31]}
    found, expected = ours.predict(places), theirs.predict(places)
    np.testing.assert_allclose(found["y"], expected["y"], rtol=1e-4)
    for band in ("confidence", "prediction"):
        np.testing.assert_allclose(found[band]["upper"], expected[band]["upper"], rtol=1e-4)
    for key in ("x", "lower", "upper"):
        np.testing.assert_allclose(ours.invert([30])[key], theirs.invert([30])[key], rtol=1e-4)
    assert np.isnan(ours.predict({"t": [-1.0]})["y"]).all()


def test_the_components_are_the_states_seen_or_not():
    model = fitted(SYSTEM, DATA)
    found, k = model.components(), model.result["parameters"]["k"]["value"]
    assert [each["expression"] for each in found["components"]] == ["A", "B"]
    np.testing.assert_allclose(found["components"][0]["y"], 80 * np.exp(-k * found["x"]), rtol=1e-7)


DOSED = "dA/dt = -k*A; A(0) = 0; A += amt; y = A/V"


def subjects(count):
    """Each has its own times and doses, and the rows of all are shuffled."""
    random, rows = np.random.default_rng(5), []
    for subject in range(count):
        second, first, volume = 4 + random.random(), 100 + 20 * subject, 10 + subject
        rows += [(subject, 0, first, np.nan), (subject, second, 50, np.nan)]
        for t in random.uniform(0.1, 12, 8 + subject % 3):
            amount = first * np.exp(-0.3 * t) + 50 * (t > second) * np.exp(-0.3 * (t - second))
            rows.append((subject, t, np.nan, amount / volume))
    subject, t, amt, y = random.permutation(rows).T
    return {"id": [f"s{int(each)}" for each in subject], "t": t, "amt": amt, "y": y}


def test_groups_have_their_own_times_and_doses():
    result = fit(DOSED, subjects(3), columns={"group": "id"}, parameters={"V": {"per_group": True}})
    expected = {"k": 0.3, "V[s0]": 10, "V[s1]": 11, "V[s2]": 12}
    assert result.values == pytest.approx(expected, rel=1e-6)
    assert not result.warnings


def test_each_group_may_have_only_one_kind_of_dose():
    model = "dG/dt = -ka*G; dA/dt = ka*G - k*A; G(0) = 0; A(0) = 0; G += F*oral; A += iv; y = A/V"
    first, none = np.where(T == 0, 80, np.nan), np.full(len(T), np.nan)
    data = {
        "route": ["oral"] * len(T) + ["iv"] * len(T),
        "t": np.tile(T, 2),
        "oral": np.hstack([first, none]),
        "iv": np.hstack([none, first]),
        "y": np.hstack([0.6 * curve(c=0), 80 * np.exp(-0.25 * T) * (T > 0)]) / 7,
    }
    result = fit(model, data, columns={"group": "route"})
    assert result.values == pytest.approx({"ka": 1.1, "k": 0.25, "F": 0.6, "V": 7}, rel=1e-6)


@pytest.mark.parametrize("parameters", [{}, {"k": 0.2, "V": 20}], ids=str)
def test_a_batch_of_subjects(parameters):
    result = fit_batch(DOSED, subjects(30), columns={"group": "id"}, parameters=parameters)
    volumes = [10 + int(label[1:]) for label in result.labels]
    np.testing.assert_allclose(result.values["V"], volumes, rtol=1e-6)
    np.testing.assert_allclose(result.values["k"], 0.3, rtol=1e-6)
    assert set(result.verdict) == {"good"}


def test_a_batch_on_one_grid():
    rates = np.geomspace(0.6, 3, 40)[:, None]
    data = {"t": T, "y": noisy(curve(k=rates))}
    data["y"][3, 5:9] = np.nan
    np.testing.assert_allclose(fit_batch(SYSTEM, data).rss, fit_batch(FORMULA, data).rss, rtol=1e-6)


def test_a_label_may_choose_a_rate():
    data = {"kind": ["a"] * len(T) + ["b"] * len(T), "t": np.tile(T, 2)}
    data["y"] = 3 * np.exp(-np.outer([0.2, 0.7], T)).ravel()
    result = fit("dy/dt = -where(kind == 'a', p, q)*y", data, columns={"group": "kind"})
    assert result.values == pytest.approx({"p": 0.2, "q": 0.7, "y_0": 3}, rel=1e-6)


def test_a_few_samples_beside_a_long_record():
    t = np.linspace(0, 10, 1001)
    data = {"t": t, "amt": np.where(t == 2, 50, np.nan), "y": np.full(len(t), np.nan)}
    data["y"][250::100] = 5 * np.exp(-0.3 * (t[250::100] - 2))
    assert fit(DOSED, data).values == pytest.approx({"k": 0.3, "V": 10}, rel=1e-6)


def test_selected_rows_keep_their_doses():
    data = subjects(1)
    result = fit(DOSED, {n: data[n] for n in ("t", "amt", "y")}, select={"where": "t > 2"})
    assert result.values == pytest.approx({"k": 0.3, "V": 10}, rel=1e-6)


def test_a_comparison_ranks_systems_among_formulas():
    simpler = SYSTEM.replace(" + c", "")
    ranking = compare([simpler, "a*exp(-b*t)", SYSTEM, FORMULA], DATA).to_dict()
    by_member = {each["member"]: each for each in ranking["ranking"]}
    assert by_member[2]["aicc"] == pytest.approx(by_member[3]["aicc"])
    assert by_member[2]["aicc"] < by_member[0]["aicc"] < by_member[1]["aicc"]
    assert (0, 2) in [(each["simpler"], each["fuller"]) for each in ranking["tests"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "lost"),
    [
        (SYSTEM.replace("q*B", "(p + q)*B"), {"p", "q"}),
        (SYSTEM.replace("80", "A0").replace("B + c", "s*B + c"), {"A0", "s"}),
        (f"{SYSTEM}; dC/dt = r*B - C; C(0) = 0", {"r"}),
        (
            "dA/dt = -k*A; dB/dt = k*A - 1e7*(B - C); dC/dt = 1e7*(B - C) - q*C\n"
            "A(0) = A0; B(0) = 0; C(0) = 0; y = s*B + c",
            {"A0", "s"},
        ),
        (
            "dA/dt = -k*A; dB/dt = k*A - V*B/(K + B) - q*B; A(0) = A0; B(0) = 0; y = s*B + 5",
            {"A0", "s", "V", "K"},
        ),
    ],
)
def test_what_the_data_cannot_separate_is_not_identifiable(model, lost):
    result = fit(model, DATA)
    (warning,) = (each for each in result.warnings if each.code == "not_identifiable")
    assert set(warning.parameters) == lost
    assert {name for name, error in result.stderr.items() if error is None} == lost


def test_a_hidden_scale_is_not_identifiable_across_several_integrations():
    """There are more parameters than lanes, so the derivatives come from different steps."""
    model = "dH/dt = a*H*(1 - H/K) - b*H*L/(h + H); dL/dt = e*H*L/(h + H) - m*L; y = H + c"
    truth = {"a": 1, "K": 500, "b": 2, "h": 120, "e": 0.6, "m": 0.3, "H_0": 200, "L_0": 40, "c": 9}
    data = Experiment("", model, truth, np.linspace(0, 80, 160), ("y",), 0.01).data()
    result = fit(model, data, parameters=truth, search="never")
    assert {name for name, error in result.stderr.items() if error is None} == {"b", "L_0"}


def test_absorption_and_elimination_can_be_exchanged():
    model = SYSTEM.replace("B + c", "B/V + c")
    assert "ambiguous" in [each.code for each in fit(model, DATA).warnings]
    for start, k in (({"k": 2, "q": 0.1}, 1.1), ({"k": 0.1, "q": 2}, 0.25)):
        result = fit(model, DATA, parameters=start)
        assert result.values["k"] == pytest.approx(k, rel=0.1)
        assert result.verdict == "good"
