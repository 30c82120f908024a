"""The right answer with no starts, with some, or with bad ones."""

import numpy as np
import pytest

from benchmarks.generated import FAMILIES, generate
from fitq import fit


def least(problem):
    return fit(problem.expression, problem.data, parameters=problem.truth, search="never").rss


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_generated_problem_is_solved_with_no_start(family):
    problem = generate(family, 1)
    result = fit(problem.expression, problem.data)
    assert result.rss <= least(problem) * (1 + 1e-6)
    # The place of a jump is known only to lie between two rows, and two rates can swap.
    expected = {"jump": ["not_identifiable"], "absorption": ["ambiguous"]}
    assert codes(result) == expected.get(family, [])
    assert result.history[0]["parameters"] == {
        name: entry["initial"] for name, entry in result.to_dict()["parameters"].items()
    }
    assert result.history[-1]["parameters"] == result.values


@pytest.mark.parametrize("family", ["two decays", "peak", "sine", "dose-response", "resonance"])
def test_a_bad_start_is_rescued_or_does_no_harm(family):
    problem = generate(family, 2)
    result = fit(problem.expression, problem.data, parameters=dict.fromkeys(problem.truth, 1))
    assert result.rss <= least(problem) * (1 + 1e-6)
    assert result.verdict == "good"


def test_a_rescue_states_both_sums_of_squares():
    problem = generate("sine", 3)
    start = problem.truth | {"w": 0.5 * problem.truth["w"]}
    trapped = fit(problem.expression, problem.data, parameters=start, method="lm")
    result = fit(problem.expression, problem.data, parameters=start)
    assert trapped.verdict != "good"
    assert (result.verdict, codes(result)) == ("good", ["restarted"])
    assert f"{result.rss:.6g}" in result.warnings[0].message
    assert "led to a sum of squares of" in result.warnings[0].message


@pytest.mark.parametrize("order", ["123", "312", "321"])
def test_a_good_start_is_where_the_history_begins_and_keeps_its_labels(order):
    problem = generate("three lorentzians", 2)
    renamed = dict(zip("123", order, strict=True))
    start = {name[0] + renamed.get(name[1:], ""): value for name, value in problem.truth.items()}
    result = fit(problem.expression, problem.data, parameters=start)
    assert result.history[0]["parameters"] == start
    assert not result.warnings
    assert all(abs(result.values[name] - start[name]) < 5 * result.stderr[name] for name in start)


def test_some_starts_label_the_terms_and_the_rest_are_found():
    problem = generate("three peaks on a slope", 2)
    start = {"c1": problem.truth["c3"], "c3": problem.truth["c1"]}
    result = fit(problem.expression, problem.data, parameters=start)
    assert result.rss <= least(problem) * (1 + 1e-6)
    assert result.values["c1"] > result.values["c2"] > result.values["c3"]


def test_with_no_start_widths_are_positive_and_peaks_are_in_order():
    problem = generate("five peaks", 2)
    result = fit(problem.expression, problem.data)
    assert result.values == pytest.approx(problem.truth, rel=0.15)


def test_a_wave_has_its_slowest_alias_a_positive_amplitude_and_a_small_phase():
    x = np.arange(60.0)
    y = -2 * np.sin(2.6 * x + 0.4) + np.random.default_rng(0).normal(0, 0.05, 60)
    for seed in range(4):
        values = fit("a*sin(w*x + p)", {"x": x, "y": y}, seed=seed).values
        assert values == pytest.approx({"a": 2, "w": 2.6, "p": 0.4 - np.pi}, abs=0.03)


def test_the_search_stays_within_bounds():
    x = np.linspace(0, 10, 200)
    y = 3 * np.exp(-(((x - 2) / 0.3) ** 2)) + np.exp(-(((x - 8) / 0.3) ** 2))
    bounds = {"c": {"min": 6, "max": 10}, "w": {"min": 0.01, "max": 1}}
    result = fit("a*exp(-((x - c)/w)^2)", {"x": x, "y": y}, parameters=bounds)
    assert result.values == pytest.approx({"a": 1, "c": 8, "w": 0.3}, rel=1e-6)


def test_a_daily_cycle_is_found_in_unix_time():
    x = 1.7e9 + np.linspace(0, 7 * 86400, 300)
    y = 12 + 5 * np.sin(2 * np.pi * x / 86400 + 1) + np.random.default_rng(2).normal(0, 0.5, 300)
    result = fit("a*sin(2*pi*x/period + p) + c", {"x": x, "y": y})
    assert result.verdict == "good"
    assert result.values["period"] == pytest.approx(86400, rel=1e-3)


def test_an_ellipse_is_found_although_a_huge_far_one_has_smaller_residuals():
    random = np.random.default_rng(0)
    angle = random.uniform(0, 2 * np.pi, 80)
    u, v = 4 * np.cos(angle), 2 * np.sin(angle) + random.normal(0, 0.03, 80)
    model = "(((x - a)*cos(t) + (y - b)*sin(t))/p)^2 + (((y - b)*cos(t) - (x - a)*sin(t))/q)^2 = 1"
    result = fit({"residuals": [model]}, {"x": 3 + 0.8 * u - 0.6 * v, "y": 0.6 * u + 0.8 * v - 1})
    assert result.verdict == "good"
    assert sorted([result.values["p"], result.values["q"]]) == pytest.approx([2, 4], rel=0.01)


def test_the_same_request_gives_the_same_result():
    problem = generate("two tones", 2)
    first, again = (fit(problem.expression, problem.data) for _ in range(2))
    assert first.to_dict() == again.to_dict()
    assert list(first.history) == list(again.history)


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        (["-13 + u + ((5 - v)*v - 2)*v", "-29 + u + ((v + 1)*v - 14)*v"], {"u": 0.5, "v": -2}),
        (["1e4*u*v = 1", "exp(-u) + exp(-v) = 1.0001"], None),
        (["a + 10*b", "sqrt(5)*(c - d)", "(b - 2*c)^2", "sqrt(10)*(a - d)^2"], None),
        (["u^3 - 2*u + 2"], {"u": 1}),
    ],
    ids=["local minimum", "badly scaled", "singular root", "turning point"],
)
def test_equations_are_solved_from_anywhere(equations, start):
    result = fit({"residuals": equations}, parameters=start)
    assert result.rss < 1e-24
    assert result.converged
    assert "no_exact_solution" not in codes(result)
