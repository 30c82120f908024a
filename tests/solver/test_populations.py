"""Mixed effects: the likelihood against closed forms and quadrature, and all that a result does."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import fitq
from benchmarks.populations import DESIGNS
from fitq.plotting.chart import charts_of
from fitq.solver.limits import NO_LIMITS
from fitq.solver.monitor import Watch
from fitq.solver.plan import plan_fit
from fitq.solver.population.starts import Starts
from fitq.solver.population.study import Study
from fitq.solver.request import Request
from fitq.solver.search.multistart import THOROUGH

LOGNORMAL, NORMAL = {"random": "lognormal"}, {"random": "normal"}
BOTH = {"a": LOGNORMAL, "k": LOGNORMAL}
DECAY = "a*exp(-k*x)"
X = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8])
BY_MOUTH = "dG/dt = -ka*G\ndA/dt = ka*G - CL/V*A\nG += dose\nG(0) = 0; A(0) = 0\ny = A/V"


def table(y, x=X):
    return {"subject": np.arange(len(y)).repeat(len(x)), "x": np.tile(x, len(y)), "y": y.ravel()}


def decays(count=10, spreads=(0.3, 0.25), noise=(0.2, 0.0), seed=0):
    random = np.random.default_rng(seed)
    a, k = np.exp(random.normal(np.log([10, 0.4]), spreads, (count, 2))).T[:, :, None]
    curves = a * np.exp(-k * X)
    return table(random.normal(curves, np.hypot(noise[0], noise[1] * curves)))


def censored(data, limit):
    return data | {"y": [y if y > limit else f"<{limit}" for y in data["y"].tolist()]}


def codes(result):
    return {warning.code: warning.parameters for warning in result.warnings}


def test_a_balanced_line_has_the_figures_of_the_analysis_of_variance():
    random, x = np.random.default_rng(0), X - X.mean()
    y = 5 + 2 * x + random.normal(0, 2, (8, 1)) + random.normal(0, 0.5, (8, len(x)))
    fit = fitq.fit("a + b*x", table(y, x), parameters={"a": NORMAL}, noise="normal")
    means, slope = y.mean(axis=1), (y @ x).mean() / (x @ x)
    within = np.square(y - means[:, None] - slope * x).sum() / (y.size - 8)
    between = means.var() - within / len(x)
    assert fit.values == pytest.approx({"a": y.mean(), "b": slope}, rel=1e-5)
    assert fit.random["a"]["sd"] == pytest.approx(np.sqrt(between), rel=2e-3)
    shrunk = y.mean() + (means - y.mean()) * between / means.var()
    assert list(fit.random["a"]["subjects"].values()) == pytest.approx(shrunk, rel=1e-3)
    law = stats.multivariate_normal(y.mean() + slope * x, between + within * np.eye(len(x)))
    assert fit.statistics["log_likelihood"] == pytest.approx(law.logpdf(y).sum(), abs=1e-4)
    assert fit.stderr["a"] == pytest.approx(stats.sem(means), rel=2e-3)
    # The interval is Student's, but for the few degrees that the noise is counted as taking.
    exact = np.diff(stats.t.interval(0.95, 7, scale=stats.sem(means)))
    assert np.diff(fit.intervals["a"]) == pytest.approx(exact, rel=0.03)
    ends = np.sqrt(8 * means.var() / stats.chi2.ppf([0.975, 0.025], 7) - within / len(x))
    assert fit.random["a"]["interval"] == pytest.approx(ends, rel=5e-3)


@pytest.mark.parametrize("noise", ["normal", "proportional", "combined"])
def test_the_likelihood_of_censored_curves_is_near_its_integral(noise):
    data = decays(spreads=(0, 0.3), noise=(0.1 * (noise != "proportional"), 0.05))
    fit = fitq.fit(DECAY, censored(data, 1.0), parameters={"k": LOGNORMAL}, noise=noise)
    (sizes,), effects = fit.to_dict()["noise_parameters"], np.linspace(-2, 2, 4001)
    curves = fit.values["a"] * np.exp(-fit.values["k"] * np.exp(effects)[:, None] * X)
    rows, total = stats.norm(curves, np.hypot(sizes["a"], sizes["b"] * curves)), 0.0
    for y in data["y"].reshape(-1, len(X)):
        each = np.where(y > 1, rows.logpdf(y), rows.logcdf(1.0)).sum(axis=1)
        density = np.exp(each) * stats.norm.pdf(effects, 0, fit.random["k"]["sd"])
        total += np.log(integrate.trapezoid(density, effects))
    assert fit.statistics["log_likelihood"] == pytest.approx(total, abs=0.1)
    assert fit.to_dict()["censored"] == {"below": (data["y"] <= 1).sum(), "above": 0}


@pytest.mark.parametrize("noise", ["normal", "combined"])
@np.errstate(all="ignore")
def test_the_gradient_is_that_of_the_likelihood(noise):
    data = censored(decays(noise=(0.2, 0.1)), 1.0)
    body = {"model": f"{DECAY} + c", "data": data, "parameters": {"a": NORMAL, "k": LOGNORMAL}}
    plan = plan_fit(Request.from_dict(body | {"options": {"noise": noise}}, NO_LIMITS))
    watch = Watch.start(None, 60)
    at = Starts(Study(plan), watch, THOROUGH).widened(np.array([9, 0.5, 0.1]))
    x = at.values.joined()
    for place, step in enumerate(np.diag(1e-3 * x)):
        ahead, behind = (at.moved(at.values.like(x + h), watch).cost for h in (step, -step))
        assert at.gradient[place] * 2 * step[place] == pytest.approx(ahead - behind, 2e-3, 2e-6)


def test_a_system_with_doses_agrees_with_its_formula():
    random, t = np.random.default_rng(1), np.array([0, 0.5, 1, 2, 4, 8, 12, 24.0])
    ka, clearance = np.exp(random.normal(np.log([1.5, 2]), [0.4, 0.25], (9, 2))).T[:, :, None]
    amounts, ke = np.repeat([50.0, 100, 200], 3)[:, None], clearance / 20
    y = amounts * ka / 20 / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))
    data = table(np.where(t > 0, random.normal(y, 0.1), np.nan), t)
    kept = (np.arange(y.size) % 13 > 0) | (data["x"] == 0)  # Subjects differ in their rows.
    given = data | {"dose": np.where(t == 0, amounts, np.nan).ravel()}
    copied = data | {"dose": amounts.repeat(len(t))}
    formula = "dose*ka/(V*ka - CL)*(exp(-CL/V*x) - exp(-ka*x))"
    system, closed = (
        fitq.fit(
            model,
            {name: column[kept] for name, column in each.items()},
            parameters={"ka": LOGNORMAL, "CL": LOGNORMAL},
        )
        for model, each in ((BY_MOUTH.replace("/dt", "/dx"), given), (formula, copied))
    )
    assert system.verdict == "good"
    assert system.values == pytest.approx(closed.values, rel=1e-3)
    assert system.values == pytest.approx({"ka": 1.5, "CL": 2, "V": 20}, rel=0.3)
    assert system.stderr == pytest.approx(closed.stderr, rel=1e-2)
    own = closed.predict({"x": [3.0], "dose": [200.0]}, subject=8)
    assert system.predict([3.0], subject=8) == pytest.approx(own, rel=1e-3)
    new = system.predict({"x": [0.0, 3.0], "dose": [70.0, None]})[1]
    assert new == pytest.approx(closed.predict({"x": [3.0], "dose": [70.0]})[0], rel=1e-3)
    with pytest.raises(fitq.InputError, match="differ in 'dose'"):
        system.predict([3.0])
    # With no random parameter, each subject still has its own doses.
    pooled = fitq.fit(BY_MOUTH.replace("/dt", "/dx"), given, subject="subject")
    assert pooled.rss == pytest.approx(fitq.fit(formula, copied).rss, rel=1e-6)
    assert "for the 'dose' of subject" in charts_of(pooled._model)[0].notes[0]


def test_rates_that_can_change_places_are_told_apart_by_which_is_random():
    design = DESIGNS["An oral dose"]
    data = design.simulate(12, np.random.default_rng(0))
    for fast, slow in (("ka", "ke"), ("ke", "ka")):
        parameters = {fast: LOGNORMAL, "CL": LOGNORMAL}
        fit = fitq.fit(design.model, data, subject="Subject", parameters=parameters)
        assert (fit.verdict, fit.values[slow]) == ("good", pytest.approx(0.086, rel=0.15))
    parameters = dict.fromkeys(design.truth, LOGNORMAL)
    fit = fitq.fit(design.model, data, subject="Subject", parameters=parameters)
    assert set(codes(fit)["ambiguous"]) == {"ka", "ke"}


def test_peaks_that_lie_far_apart_are_each_found():
    random, x = np.random.default_rng(0), np.linspace(0, 20, 60)
    places = random.normal(10, 3, (12, 1))
    y = random.normal(5 * np.exp(-((x - places) ** 2)), 0.1)
    fit = fitq.fit("h*exp(-((x - m)/w)^2)", table(y, x), parameters={"m": NORMAL})
    assert list(fit.random["m"]["subjects"].values()) == pytest.approx(places[:, 0], abs=0.05)


def test_a_spread_of_zero_is_said_to_be_so():
    data = table(10 * np.exp(-0.4 * X) + 0.1 * np.resize([1, -1, -1, 1, 1], (10, len(X))))
    fit = fitq.fit(DECAY, data, parameters={"k": LOGNORMAL}, noise="normal")
    assert (fit.random["k"]["sd"], fit.random["k"]["interval"][0]) == (0, 0)
    assert fit.random["k"]["interval"][1] > 0
    assert (fit.verdict, codes(fit)["no_spread"]) == ("good", ("k",))
    assert fit.values == pytest.approx(fitq.fit(DECAY, data).values, rel=1e-4)


def test_a_missing_effect_widens_the_errors_or_is_doubted():
    data = decays(30)
    right = fitq.fit(DECAY, data, parameters=BOTH)
    found, stated = (
        fitq.fit(DECAY, data, parameters={"a": LOGNORMAL}, noise=n) for n in ("auto", "normal")
    )
    assert (right.verdict, right.warnings) == ("good", [])
    assert codes(found)["subjects_differ"] == ("k",)
    assert found.stderr["k"] == pytest.approx(right.stderr["k"], rel=0.3)
    assert (stated.verdict, stated.stderr["k"] < right.stderr["k"] / 2) == ("doubtful", True)


@pytest.mark.parametrize(
    ("model", "parameters", "code"),
    [
        ("a + k*x", {"a": NORMAL, "k": NORMAL}, "structured_residuals"),
        ("a*c*exp(-k*x)", BOTH, "not_identifiable"),
        (DECAY, BOTH | {"k": LOGNORMAL | {"max": 0.2}}, "at_bound"),
        ("a*exp(k*x)", BOTH, None),
    ],
)
def test_an_unsound_fit_is_not_good(model, parameters, code):
    fit = fitq.fit(model, decays(), parameters=parameters)
    assert fit.verdict != "good"
    assert code is None or code in codes(fit)


def test_an_absolute_sigma_is_kept_and_checked():
    right, small = (
        fitq.fit(DECAY, decays(), parameters=BOTH, sigma=each, absolute_sigma=True)
        for each in (0.2, 0.05)
    )
    assert (right.verdict, right.to_dict()["noise_parameters"][0]["a"]) == ("good", 1)
    assert (small.verdict, "overdispersed" in codes(small)) == ("doubtful", True)


def test_censored_values_under_the_wrong_noise_are_doubted():
    data = censored(decays(30, noise=(0.02, 0.1)), 1.0)
    fits = [fitq.fit(DECAY, data, parameters=BOTH, noise=each) for each in ("auto", "combined")]
    assert [each.verdict for each in fits] == ["doubtful", "good"]


def test_intervals_of_eight_subjects_hold_the_truth():
    design, random = DESIGNS["A decay, four rows a subject"], np.random.default_rng(0)
    fits = [replace(design, noise="normal").fit(design.simulate(8, random)) for _ in range(100)]
    held = [
        f.intervals[n][0] < t < f.intervals[n][1] for f in fits for n, t in design.truth.items()
    ]
    assert 0.92 <= np.mean(held) <= 0.985


def test_groups_and_spreads_are_tested_by_the_likelihood_ratio():
    data = decays(12, spreads=(0.3, 0.0))
    data["group"] = data["subject"] % 2
    choices = [{}, {"a": LOGNORMAL}, {"a": LOGNORMAL | {"per_group": True}}, BOTH]
    models = [{"expression": DECAY, "parameters": each} for each in choices]
    compared = fitq.compare(models, data, noise="normal").to_dict()
    tests = {(each["simpler"], each["fuller"]): each for each in compared["tests"]}
    assert tests.keys() == {(0, 1), (0, 2), (0, 3), (1, 2), (1, 3)}
    assert tests[0, 1]["p_value"] < 1e-20
    assert tests[1, 2]["p_value"] == pytest.approx(stats.chi2.sf(tests[1, 2]["statistic"], 1))
    assert tests[1, 3]["p_value"] >= stats.chi2.sf(tests[1, 3]["statistic"], 1) / 2 > 0.025
    assert compared["ranking"][-1]["member"] == 0


def test_by_default_few_subjects_are_compared_as_by_students_test():
    random = np.random.default_rng(0)
    y = 5 + 2 * X + random.normal(0, 2, (8, 1)) + random.normal(0, 0.2, (8, len(X)))
    data = table(y) | {"group": np.repeat([0, 1], 4 * len(X))}
    models = ["a + b*x", {"expression": "a + b*x", "parameters": {"a": {"per_group": True}}}]
    (test,) = fitq.compare(models, data, parameters={"a": NORMAL}).to_dict()["tests"]
    student = stats.ttest_ind(*y.mean(axis=1).reshape(2, 4))
    assert test["p_value"] == pytest.approx(student.pvalue, rel=0.01)


def test_a_saved_result_predicts_and_plots(tmp_path):
    data = decays()
    data["y"][8:16] = np.nan
    fit = fitq.fit(DECAY, data, parameters=BOTH, select={"where": "x < 8"})
    fit.save(tmp_path / "fit.json")
    again = fitq.load(tmp_path / "fit.json")
    a, k = (again.random[name]["subjects"] for name in "ak")
    assert "1" not in a
    own = a["2"] * np.exp(-k["2"] * X)
    assert again.predict(X, subject=2) == pytest.approx(own)
    assert again.fitted[16:23] == pytest.approx(own[:-1])
    assert again.predict(X) == pytest.approx(fit.values["a"] * np.exp(-fit.values["k"] * X))
    whole, one = again.bands([0.0]), again.bands([0.0], subject=2)
    half = whole["confidence"]["upper"] - whole["y"]
    assert half == pytest.approx(stats.t.ppf(0.975, 8) * fit.stderr["a"], rel=0.05)
    assert whole["prediction"]["upper"] - whole["y"] > 2 * fit.values["a"] * fit.random["a"]["sd"]
    assert 0 < one["confidence"]["upper"] - one["y"] < 0.6
    (series,) = charts_of(again._model)[0].series
    assert series.curve.y == pytest.approx(again.predict(series.curve.x))
    assert np.isnan(series.components[0].y).sum() == 9
    assert "Spread among subjects" in str(again)
    with pytest.raises(fitq.InputError, match="no subject '1'"):
        again.predict(X, subject=1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"columns": {"subject": []}}, "random needs subjects"),
        ({"group": np.arange(80) % 2}, "must lie within one"),
        ({"group": np.arange(80) // 8}, "at least two"),
        ({"noise": "poisson"}, "poisson noise"),
        ({"loss": "huber"}, "option loss"),
        ({"intervals": "bootstrap"}, "bootstrap intervals"),
        ({"parameters": {"a": NORMAL, "k": {"prior": {"mean": 1, "sigma": 1}}}}, "a prior"),
        ({"parameters": {"a": NORMAL | {"initial": 1, "fixed": True}}}, "cannot be random"),
        ({"parameters": {"a": LOGNORMAL | {"max": 0}}}, "is positive"),
        ({"parameters": {"a": LOGNORMAL | {"initial": -1}}}, "is positive"),
    ],
)
def test_what_a_population_cannot_have_is_refused(changes, words):
    with pytest.raises(fitq.InputError, match=words):
        fitq.fit(DECAY, decays(), **{"parameters": BOTH} | changes)


def test_a_batch_has_no_subjects():
    with pytest.raises(fitq.InputError, match="no subjects"):
        fitq.fit_batch(DECAY, decays(), parameters=BOTH)
