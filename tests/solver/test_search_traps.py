"""Inputs on which a search can stop early, and call a wrong answer good."""

import numpy as np
import pytest

from benchmarks import larger
from benchmarks.generated import least_rss
from fitq import fit, fit_batch
from tests.cases import check_case, load_cases

CASES = {case["id"]: case for case in load_cases("search")}
ORAL = "100*ka/(V*(ka - ke))*(exp(-ke*x) - exp(-ka*x))"
HOURS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])


def run(case):
    request = case["request"]
    return fit(request["model"], request["data"], parameters=request.get("parameters"))


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("name", CASES)
def test_case_holds(name):
    expect, result = dict(CASES[name]["expect"]), run(CASES[name])
    for response in expect.pop("inverts", []):
        assert result.predict(result.invert(response)["x"]) == pytest.approx([response])
    check_case(expect, result.to_dict(), [])


def test_the_minimum_that_a_sound_start_stands_against_is_listed():
    result = run(CASES["search-sound-start-is-kept"])
    assert "restarted" not in codes(result)
    assert 0.9 * result.rss < result.alternatives[0]["rss"] < result.rss


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_line_on_a_trend_is_found_from_a_rough_start(seed):
    x = np.linspace(0, 10, 60)
    y = (
        x
        + 0.5 * np.exp(-(((x - 7.3) / 0.2) ** 2))
        + np.random.default_rng(seed).normal(0, 0.08, 60)
    )
    start = {"a": 0, "b": 1, "h": 0.3, "m": 3, "s": 0.3}
    result = fit("a + b*x + h*exp(-((x - m)/s)^2)", x, y, parameters=start)
    assert result.values["m"] == pytest.approx(7.3, abs=0.1)


@pytest.mark.parametrize("ka", [0.8, 0.2 + np.pi / 2])
@pytest.mark.parametrize("start", [None, {"ka": 0.5, "ke": 0.51}, {"ka": 0.55, "ke": 0.5}], ids=str)
def test_neither_a_coincidence_nor_nearly_equal_starts_hide_a_twin(ka, start):
    y = 5 * ka / (ka - 0.2) * (np.exp(-0.2 * HOURS) - np.exp(-ka * HOURS))
    result = fit(ORAL, HOURS, y, parameters=start)
    volumes = [result.values["V"], *(each["parameters"]["V"] for each in result.alternatives)]
    assert codes(result) == ["ambiguous"]
    assert sorted(volumes) == pytest.approx([4 / ka, 20])


@pytest.mark.parametrize(("count", "noise"), [(4, 0.005), (40, 0.02), (200, 0.03)])
def test_the_parts_of_a_mixture_are_named_alike_in_every_batch(count, noise):
    random, b = np.random.default_rng(count), np.array([0, 10, 20, 40, 60, 100, 200, 400, 600, 1e3])
    f, fast, slow = random.uniform((0.1, 0.015, 7e-4), (0.35, 0.06, 1.5e-3), (count, 3)).T[
        ..., None
    ]
    y = f * np.exp(-b * fast) + (1 - f) * np.exp(-b * slow) + random.normal(0, noise, (count, 10))
    batch = fit_batch("S0*(f*exp(-x*Ds) + (1 - f)*exp(-x*D))", b, y)
    good = batch.verdict == "good"
    assert good.sum() > count / 2
    assert (batch.values["D"] < batch.values["Ds"])[good].all()


@pytest.mark.parametrize("seed", range(4))
def test_a_sigmoid_that_barely_bends_stays_smooth(seed):
    x = (500 / 2.0 ** np.arange(8)).repeat(2)
    y = 0.28 + 0.03 * x**0.75 + np.random.default_rng(seed).normal(0, 0.03, 16)
    result = fit("d + (a - d)/(1 + (x/c)^b)", x, y)
    assert result.converged
    assert np.abs(np.diff(result.predict(100 + 1e-3 * np.arange(50)), 2)).max() < 1e-7


def test_a_loose_fit_of_a_wave_to_few_rows_is_right_or_doubted():
    problem = larger.generate_sparse("modulated tone", 1)
    result = fit(problem.expression, problem.data)
    assert result.rss < 1.000001 * least_rss(problem) or "search_incomplete" in codes(result)


def test_errors_in_time_leave_a_row_on_its_own_side_of_a_dose():
    random = np.random.default_rng(0)
    t = np.array([0, 0.5, 1, 2, 4, 8, 11.9, 12, 12.1, 13, 16, 20, 24, 24.5, 26, 30, 36])
    true_times, errors = t + random.normal(0, 0.1, len(t)), np.full(len(t), 0.1)
    y = sum(np.where(t > dose, 10 * np.exp(0.2 * (dose - true_times)), 0) for dose in (0, 12, 24))
    data = {"t": t, "conc": y + random.normal(0, errors), "sigma": errors, "sigma_x": errors}
    data["dose"] = np.where(t % 12 == 0, 100, np.nan)
    first, *others = (
        fit("dA/dt = -k*A; A += dose; A(0) = 0; conc = A/V", data, parameters=start)
        for start in ({"k": 0.3, "V": 8}, {"k": 0.1, "V": 14}, None)
    )
    assert first.values == pytest.approx({"k": 0.2, "V": 10}, rel=0.03)
    assert [each.values for each in others] == [pytest.approx(first.values, rel=1e-6)] * 2
