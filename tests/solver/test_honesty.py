"""A fit that is wrong or arbitrary is never good, whatever the noise, the model or the time."""

import numpy as np
import pytest

from benchmarks import degenerate, hard_batches, trades
from benchmarks.generated import least_rss
from fitq import fit, fit_batch
from fitq.fitting import run
from fitq.solver import monitor
from fitq.solver.limits import Limits
from fitq.solver.monitor import Monitor
from fitq.solver.request import Request

X = np.linspace(0, 10, 40)
NOISE = np.random.default_rng(0).normal(size=40)
SIGMOID = "a + b/(1 + exp(-(x - m)/w))"


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("family", trades.TUNED_ON)
def test_a_formula_of_another_trade_is_solved_with_no_start(family):
    problem = trades.generate(family, 1)
    result = fit(problem.expression, problem.data)
    assert result.rss <= least_rss(problem) * (1 + 1e-6)
    assert (result.verdict == "good") == (family not in trades.AMBIGUOUS)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["logistic4", "exponential_decay"])
def test_no_good_fit_of_degenerate_data_can_be_refuted(model):
    assert [each for each in degenerate.outcomes(models=[model]) if each[3]] == []


@pytest.mark.parametrize("noise", [0, 1e-12, 1e-8, 1e-5, 1e-2])
@pytest.mark.parametrize("y", [np.full(40, 3.0), np.where(X < 4.4, 1.0, 6.0)], ids=["flat", "step"])
def test_what_the_data_do_not_determine_does_not_depend_on_the_noise(y, noise):
    result = fit(SIGMOID, {"x": X, "y": y + noise * NOISE})
    assert result.verdict == "doubtful"
    assert any("w" in each.parameters for each in result.warnings)
    assert noise or result.stderr["w"] is None


def test_an_exact_fit_with_known_errors_is_examined_too():
    data = {"x": X, "y": np.where(X < 4.4, 1.0, 6.0), "sigma": np.full(40, 0.1)}
    assert fit(SIGMOID, data, absolute_sigma=True).verdict == "doubtful"


@pytest.mark.parametrize("start", [None, {"a": 2, "k": 0.5, "c": 1}])
@pytest.mark.parametrize("loss", ["linear", "huber"])
def test_dead_and_saturated_wells_are_not_good(start, loss):
    live = 2 * np.exp(-0.5 * X) + 1 + 0.01 * np.random.default_rng(0).normal(size=(12, 40))
    y = np.vstack([live, np.zeros(40), np.full(40, 65535.0), 1 + 0.01 * NOISE])
    table = fit_batch("a*exp(-k*x) + c", {"x": X, "y": y}, parameters=start, loss=loss)
    assert (table.verdict == "good").tolist() == [True] * 12 + [False] * 3


@pytest.mark.parametrize("seed", range(4))
def test_a_line_is_no_good_as_a_decay(seed):
    y = 1 + 0.3 * X + np.random.default_rng(seed).normal(0, 0.01, 40)
    result = fit("a*exp(-k*x) + c", {"x": X, "y": y}, intervals="profile")
    assert "a" in result.warnings[0].parameters
    assert "Profile intervals" not in result.warnings[0].message


@pytest.mark.parametrize("model", [SIGMOID, "a + b*atan((x - m)/(2*w))"])
def test_a_step_within_a_gap_of_the_data_has_no_known_width(model):
    x = np.r_[np.linspace(0, 4, 15), np.linspace(6, 10, 15)]
    y = 1 + 2 * (x > 5) + np.random.default_rng(17).normal(0, 0.05, 30)
    assert "poorly_determined" in codes(fit(model, {"x": x, "y": y}))


@pytest.mark.parametrize("seed", range(12))
def test_a_line_that_is_drawn_by_rounding_errors_is_no_good(seed):
    assert fit("sigmoid", degenerate.generate("sigmoid", "noisy line", seed)).verdict != "good"


def test_a_level_cost_is_not_taken_for_the_parabola_of_a_vast_error():
    """This inactive compound's step explains just the 36 variances that six errors would."""
    y = 100 + np.random.default_rng(1).normal(0, 5, (600, 10))[224]
    result = fit("logistic4", {"x": np.geomspace(1e-3, 10, 10), "y": y})
    assert "poorly_determined" in codes(result)


def test_a_start_on_a_neighbouring_period_gets_a_second_look():
    problem = trades.generate_from(hard_batches.BATCHES["sparse periods"], 0)
    start = problem.truth | {"P": 1 / (1 + 1 / problem.truth["P"])}
    result = fit(problem.expression, problem.data, parameters=start)
    assert result.rss <= least_rss(problem) * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("a faint second tone", 12), ("two breaks", 150)])
def test_a_hard_curve_gets_its_search_in_a_large_batch_too(name, count):
    assert hard_batches.wrong_and_good(name, count)[1] == 0


def test_a_background_that_empty_bins_hold_at_zero_is_on_a_bound():
    y = np.random.default_rng(0).poisson(50 * np.exp(-2 * (X - 4) ** 2))
    result = fit("h*exp(-((x - m)/s)^2) + b", {"x": X, "y": y}, noise="poisson")
    assert [(each.code, each.parameters) for each in result.warnings] == [("at_bound", ("b",))]
    assert fit("h*exp(-((x - m)/s)^2)", {"x": X, "y": y}, noise="poisson").verdict == "good"


def test_a_response_with_no_residuals_left_does_not_vouch_for_its_parameters():
    few = np.where(np.isin(np.arange(40), [5, 30]), 2 * X + NOISE, np.nan)
    result = fit("u = a + b*x; v = c + d*x", {"x": X, "u": X + NOISE, "v": few})
    assert result.verdict == "doubtful"
    assert result.warnings[0].parameters == ("c", "d")


@pytest.mark.parametrize(("mean", "expected"), [(1.1, []), (2.0, ["prior_contradicted"])])
def test_a_prior_that_the_data_contradict_is_doubted(mean, expected):
    prior = {"b": {"prior": {"mean": mean, "sigma": 0.1}}}
    assert codes(fit("a + b*x", {"x": X, "y": X + 0.1 * NOISE}, parameters=prior)) == expected


class Ticking(Monitor):
    """A clock that gains a millisecond at each iteration, so that no test depends on pace."""

    now = 0.0

    def monotonic(self):
        return self.now

    def cancelled(self):
        self.now += 1e-3
        return False


def within(seconds, monkeypatch, **body):
    clock = Ticking()
    monkeypatch.setattr(monitor, "time", clock)
    request = Request.from_dict({**body, "options": {"time_limit": seconds}}, Limits())
    return run("fit", request, clock)


@pytest.mark.parametrize("seconds", [0.03, 0.06, 0.1])
def test_a_search_that_runs_out_of_time_still_finishes_its_best_fit(seconds, monkeypatch):
    data = {"x": X, "y": 3 * np.exp(-(((X - 4) / 0.8) ** 2)) + 0.2 * X + 0.02 * NOISE}
    result = within(seconds, monkeypatch, model="h*exp(-((x - m)/s)^2) + a*sin(w*x)^2", data=data)
    assert result.converged
    assert result.values["s"] > 0
    assert result.verdict == "doubtful"
    assert ("search_incomplete" in codes(result)) or seconds > 0.05


def test_equations_that_run_out_of_time_are_not_said_to_have_no_solution(monkeypatch):
    model = {"residuals": ["1e4*u*v = 1", "exp(-u) + exp(-v) = 1.0001"]}
    result = within(0.002, monkeypatch, model=model)
    assert codes(result) == ["not_converged"]
    assert "time" in result.warnings[0].message
