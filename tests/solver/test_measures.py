"""Measures of the fitted curve equal their closed forms, in value, error and interval."""

import numpy as np
import pytest

import fitq
from tests.solver.language import refusal

T = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])
ORAL = "c*ka/(ka - ke)*(exp(-ke*x) - exp(-ka*x))"
TOP = "log(ka/ke)/(ka - ke)"


def oral(x, c, ka, ke):
    return np.array(c * ka / (ka - ke) * (np.exp(-ke * x) - np.exp(-ka * x)), dtype=float)


def noisy(clean, size=0.05):
    return clean + np.random.default_rng(0).normal(0, size, np.shape(clean))


def assert_twins(result, pairs, rel=1e-6):
    found = result.to_dict()["derived"]
    for measured, closed in pairs.items():
        for key, tolerance in {"value": rel, "stderr": 1e-3}.items():
            assert found[measured][key] == pytest.approx(found[closed][key], tolerance), measured


@pytest.mark.parametrize("model", [ORAL, oral], ids=["formula", "function"])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_measures_of_a_drugs_curve(model, unit):
    end = 24 * unit
    forms = {
        "area(0, inf)": "c/ke",
        f"area({end}, 0)": f"c*ka/(ka - ke)*(expm1(-ke*{end})/ke - expm1(-ka*{end})/ka)",
        f"peak_at(0, {end})": TOP,
        "curve(peak_at(0, inf))": f"c*exp(-ke*{TOP})",
        f"crossing(curve(1/ke), {4 * unit}, inf)": "1/ke",
    }
    derived = {
        f"{side}{n}": t
        for n, pair in enumerate(forms.items())
        for side, t in zip("mc", pair, strict=True)
    }
    start = {"c": 5, "ka": 1 / unit, "ke": 0.1 / unit}
    result = fitq.fit(
        model, T * unit, noisy(oral(T, 5, 1.3, 0.15)), parameters=start, derived=derived
    )
    assert_twins(result, {f"m{n}": f"c{n}" for n in range(len(forms))})


def test_the_profile_of_a_measure_is_that_of_its_closed_form():
    derived = {"measured": "area(0, inf)", "closed": "a/k"}
    y = noisy(5 * np.exp(-0.05 * T), 0.6)
    found = fitq.fit("a*exp(-k*x)", T, y, derived=derived, intervals="profile").to_dict()["derived"]
    assert found["measured"]["interval"] == pytest.approx(found["closed"]["interval"], rel=1e-3)


def test_a_measure_that_does_not_exist_has_no_value():
    derived = {"area": "area(0, inf)", "top": "peak_at(0, inf)", "never": "crossing(99, 0, 24)"}
    result = fitq.fit("a*x + b", T, noisy(T), derived=derived | {"end": "peak_at(0, 24)"})
    assert [each["value"] for each in result.to_dict()["derived"].values()] == [
        None,
        None,
        None,
        24,
    ]


def subjects(doses):
    rows = [(f"s{n}", t, d * (t == 0)) for n, d in enumerate(doses) for t in (0, *T)]
    group, x, dose = map(np.array, zip(*rows, strict=True))
    y = noisy(np.repeat(doses, len(T) + 1) * oral(x, 0.05, 1.3, 0.15), 0.02)
    return {"group": group, "x": x, "dose": dose, "y": y}


def test_each_curve_of_a_batch_is_measured_under_its_own_doses():
    batch = fitq.fit_batch("pk_oral", subjects([50, 100, 200]), derived={"top": TOP})
    for member, dose in zip(batch, (50, 100, 200), strict=True):
        assert member.derived["auc"] == pytest.approx(dose / member.derived["clearance"])
        assert_twins(member, {"t_max": "top"}, 1e-5)


def test_each_group_is_measured_under_its_own_doses():
    result = fitq.fit("pk_oral", subjects([50, 200]), derived={"closed": "200/clearance"})
    assert_twins(result, {"auc[s1]": "closed"})
    assert result.derived["c_max[s1]"] == pytest.approx(4 * result.derived["c_max[s0]"])


def test_the_peak_after_a_bolus_is_at_the_dose():
    data = {"x": [0, *T], "dose": [100] + [0] * len(T), "y": [None, *noisy(5 * np.exp(-0.2 * T))]}
    assert_twins(fitq.fit("pk_intravenous", data, derived={"c0": "100/V"}), {"c_max": "c0"})


def test_a_measure_needs_one_curve():
    data = {"u": T, "v": T**2, "y": T}
    assert "'u' and 'v' vary" in refusal("a*u + b*v", data, derived={"m": "curve(1)"})
    assert "one real response" in refusal("v = a*u; y = b*u", data, derived={"m": "curve(1)"})
    assert "area(a, b)" in refusal("a*x", derived={"m": "area(1)"})


def test_subjects_with_unlike_doses_are_fitted_but_have_no_one_area():
    data = subjects([50, 100, 150, 200])
    data["subject"] = data.pop("group")
    data["y"] = data["y"] * np.repeat([0.8, 1.1, 0.95, 1.2], len(T) + 1)
    random = {"V": {"random": "lognormal"}}
    result = fitq.fit("pk_oral", data, parameters=random)
    assert result.derived["half_life"] == pytest.approx(np.log(2) / 0.15, rel=0.05)
    assert np.isnan(result.derived["auc"])
    with pytest.raises(fitq.InputError, match="subjects differ in 'dose'"):
        fitq.fit("pk_oral", data, parameters=random, derived={"early": "area(0, 4)"})
