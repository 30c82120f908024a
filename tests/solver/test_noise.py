"""Fits under each noise model, held to statsmodels' GLM and to ODRPACK95."""

import numpy as np
import odrpack
import pytest
import statsmodels.api as sm
from scipy import optimize, special

from benchmarks.coverage import EXPERIMENTS, simulate
from fitq import InputError, compare, fit, fit_batch
from fitq.solver.fitting import run_fit
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

X = np.linspace(0, 4, 30)
DESIGN = np.column_stack([np.ones_like(X), X])
TRIALS = np.arange(5.0, 35.0)
links, families = sm.families.links, sm.families


def fitted(model, data, **options):
    body = {"model": model, "data": data, "options": options}
    plan = plan_fit(Request.from_dict(body, LIBRARY_LIMITS))
    return run_fit(plan)


def glm_case(noise, seed=0):
    """Give a model, its data, and statsmodels' fit of them."""
    random = np.random.default_rng(seed)
    if noise == "binomial":
        y = random.binomial(TRIALS.astype(int), special.expit(-5 + 2.5 * X))
        peer = sm.GLM(np.column_stack([y, TRIALS - y]), DESIGN, families.Binomial())
        return "1/(1 + exp(-(a + b*x)))", {"x": X, "y": y, "trials": TRIALS}, peer
    mean = np.exp(2 - 1.1 * X)
    y = random.poisson(mean) if noise == "poisson" else mean * random.gamma(25, 1 / 25, len(X))
    family = families.Poisson() if noise == "poisson" else families.Gamma(links.Log())
    return "exp(a + b*x)", {"x": X, "y": y}, sm.GLM(y, DESIGN, family)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", ["poisson", "binomial", "proportional"])
def test_estimates_and_errors_are_those_of_a_glm(noise, seed):
    model, data, peer = glm_case(noise, seed)
    result, peer = fit(model, data, noise=noise), peer.fit(tol=1e-13)
    assert result.verdict == "good"
    assert list(result.values.values()) == pytest.approx(peer.params, rel=1e-7)
    assert list(result.stderr.values()) == pytest.approx(peer.bse, rel=1e-6)
    figures = result.statistics
    assert figures["deviance"] == pytest.approx(peer.deviance, rel=1e-8)
    assert figures["reduced_chi_square"] == pytest.approx(peer.pearson_chi2 / peer.df_resid)
    assert figures["r_squared"] == pytest.approx(1 - peer.deviance / peer.null_deviance)
    scale = peer.deviance / len(X) if noise == "proportional" else 1.0
    likelihood = peer.model.loglike(peer.params, scale=scale)
    assert figures["log_likelihood"] == pytest.approx(likelihood, rel=1e-8)
    assert figures["aic"] == pytest.approx(4 - 2 * likelihood, rel=1e-8)


@pytest.mark.parametrize("noise", ["poisson", "binomial"])
def test_counts_can_have_their_dispersion_estimated(noise):
    model, data, peer = glm_case(noise)
    result = fit(model, data, noise=noise, absolute_sigma=False)
    peer = peer.fit(tol=1e-13)
    dispersion = peer.pearson_chi2 / peer.df_resid
    assert list(result.stderr.values()) == pytest.approx(peer.bse * np.sqrt(dispersion), rel=1e-6)


@pytest.mark.parametrize("noise", ["poisson", "binomial"])
def test_the_band_and_residuals_of_counts_are_those_of_a_glm(noise):
    model, data, peer = glm_case(noise)
    mine, peer = fitted(model, data, noise=noise), peer.fit(tol=1e-13)
    band = mine.predict({"x": X})["confidence"]
    theirs = peer.get_prediction(DESIGN).conf_int().T
    assert np.array([band["lower"], band["upper"]]) == pytest.approx(theirs, rel=1e-6)
    assert mine.residuals()["weighted_residual"] == pytest.approx(peer.resid_pearson, abs=1e-6)


def test_an_ld50_has_the_interval_of_fiellers_theorem():
    model, data, peer = glm_case("binomial")
    found, peer = fitted(model, data, noise="binomial").invert([0.5]), peer.fit(tol=1e-13)
    (a, b), c = peer.params, peer.cov_params() * special.ndtri(0.975) ** 2
    ends = np.sort(np.roots([b * b - c[1, 1], 2 * (a * b - c[0, 1]), a * a - c[0, 0]]))
    assert found["x"][0] == pytest.approx(-a / b)
    assert [found["lower"][0], found["upper"][0]] == pytest.approx(ends, rel=1e-6)


def test_a_profile_interval_of_counts_is_where_the_deviance_has_risen_by_chi_square():
    model, data, _ = glm_case("poisson")
    result = fit(model, data, noise="poisson", intervals="profile")
    for end in result.intervals["b"]:
        held = fit(model, data, noise="poisson", parameters={"b": {"initial": end, "fixed": True}})
        assert held.rss - result.rss == pytest.approx(special.chdtri(1, 0.05), rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lm"},
        {"method": "hybrid"},
        {"method": "gauss_newton"},
        {"jacobian": "finite_difference"},
        {"jacobian": "broyden"},
    ],
    ids=lambda options: next(iter(options.values())),
)
def test_every_method_reaches_the_likelihoods_maximum(options):
    model, data, peer = glm_case("poisson")
    result = fit(model, data, noise="poisson", parameters={"a": 1, "b": -0.5}, **options)
    assert list(result.values.values()) == pytest.approx(peer.fit(tol=1e-13).params, rel=1e-4)


def test_a_start_at_which_counts_are_negative_leads_back_into_range():
    y = np.random.default_rng(1).poisson(1 + 3 * X)
    start = {"a": -20, "b": 1}
    result = fit("a + b*x", {"x": X, "y": y}, noise="poisson", parameters=start, method="lm")
    assert result.rss == pytest.approx(fit("a + b*x", {"x": X, "y": y}, noise="poisson").rss)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_errors_in_x_are_fitted_as_odrpack_fits_them(seed, absolute):
    random = np.random.default_rng(seed)
    sigma_x, sigma = random.uniform(0.02, 0.1, (2, len(X)))
    x = X + sigma_x * random.normal(size=len(X))
    y = 6 * np.exp(-1.2 * X) + 1 + sigma * random.normal(size=len(X))
    data = {"x": x, "y": y, "sigma_x": sigma_x, "sigma_y": sigma}
    result = fit("a*exp(-k*x) + c", data, absolute_sigma=absolute)
    peer = odrpack.odr_fit(
        lambda x, p: p[0] * np.exp(-p[1] * x) + p[2],
        x,
        y,
        np.array([6, 1.2, 1]),
        weight_x=sigma_x**-2,
        weight_y=sigma**-2,
        diff_scheme="central",
        sstol=1e-14,
        partol=1e-14,
    )
    errors = np.sqrt(np.diag(peer.cov_beta)) if absolute else peer.sd_beta
    assert result.rss == pytest.approx(peer.sum_square, rel=1e-9)
    assert list(result.values.values()) == pytest.approx(peer.beta, rel=1e-6)
    assert list(result.stderr.values()) == pytest.approx(errors, rel=1e-4)


def test_an_exact_x_gives_the_plain_fit():
    y = 2 * X**1.5 + np.random.default_rng(0).normal(0, 0.1, len(X))
    data = {"x": X, "y": y, "sigma": np.full(len(X), 0.1)}
    exact = fit("a*x^b", data | {"sigma_x": np.zeros(len(X))})
    assert exact.values == pytest.approx(fit("a*x^b", data).values)


SATURATING = {"x": X / 8, "y": 3 * X / (16 + X) + np.random.default_rng(2).normal(0, 0.01, len(X))}
PRIOR = {"K": {"prior": {"mean": 2.2, "sigma": 0.3}}}


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_prior_counts_once_in_its_own_units_whatever_the_datas(unit):
    x, y = SATURATING["x"], SATURATING["y"] * unit
    result = fit("V*x/(K + x)", {"x": x, "y": y}, parameters=PRIOR)
    deviation = np.sqrt(result.statistics["reduced_chi_square"])

    def residuals(p):
        return np.append((unit * p[0] * x / (p[1] + x) - y) / deviation, (p[1] - 2.2) / 0.3)

    peer = optimize.least_squares(residuals, [3, 2], xtol=1e-14, ftol=1e-14)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)))
    assert list(result.values.values()) == pytest.approx(peer.x * [unit, 1], rel=1e-5)
    assert list(result.stderr.values()) == pytest.approx(errors * [unit, 1], rel=1e-4)
    assert result.statistics["n"] == len(x)
    assert result.rss == pytest.approx(np.sum((peer.fun[:-1] * deviation) ** 2), rel=1e-5)


@pytest.mark.parametrize("intervals", ["profile", "bootstrap"])
def test_a_prior_holds_in_every_kind_of_interval(intervals):
    wanted = fit("V*x/(K + x)", SATURATING, parameters=PRIOR).intervals["K"]
    found = fit("V*x/(K + x)", SATURATING, parameters=PRIOR, intervals=intervals).intervals["K"]
    assert found == pytest.approx(wanted, rel=0.1)


PAIR = "A = a*exp(-k*t); B = b*(1 - exp(-k*t))"


def two_responses(seed=0, unit=1000.0):
    noise = np.random.default_rng(seed).normal(size=(2, len(X)))
    first, second = 2 * np.exp(-X) + 0.02 * noise[0], 3 - 3 * np.exp(-X) + 0.2 * noise[1]
    first[::7], second[1::5] = np.nan, np.nan
    return {"t": X, "A": first, "B": unit * second}


def test_separate_variances_maximise_the_likelihood():
    data = two_responses()
    result = fit(PAIR, data)

    def misfit(p):
        gaps = data["A"] - p[0] * np.exp(-p[1] * X), data["B"] / 1e3 - p[2] * -np.expm1(-p[1] * X)
        return sum(np.isfinite(r).sum() * np.log(np.nanmean(r**2)) for r in gaps)

    peer = optimize.minimize(misfit, [2, 1, 3], method="Nelder-Mead", tol=1e-11)
    assert list(result.values.values()) == pytest.approx(peer.x * [1, 1, 1000], rel=1e-5)
    assert [each["n"] for each in result.to_dict()["responses"]] == [25, 24]
    assert result.statistics["aic"] == pytest.approx(peer.fun + 24 * np.log(1e6) + 6)
    assert (result.verdict, result.warnings) == ("good", [])


def test_each_response_has_a_prediction_band_of_its_own_variance():
    mine = fitted(PAIR, two_responses())
    for response, deviation in (("A", 0.02), ("B", 200.0)):
        band = mine.predict({"t": [2.0]}, response)["prediction"]
        assert band["upper"] - band["lower"] == pytest.approx(4 * deviation, rel=0.35)


def curves(kind):
    if kind == "responses":
        parts = [two_responses(seed) for seed in range(4)]
        return PAIR, parts, {}
    if kind == "prior":
        noise = np.random.default_rng(0).normal(0, 0.01, (4, len(X)))
        parts = [SATURATING | {"y": SATURATING["y"] + each} for each in noise]
        return "V*x/(K + x)", parts, {"parameters": PRIOR}
    if kind == "errors in x":
        errors = {"sigma": np.full(len(X), 0.2), "sigma_x": np.full(len(X), 0.05)}
        return "exp(a + b*x)", [glm_case("proportional", n)[1] | errors for n in range(4)], {}
    return glm_case(kind)[0], [glm_case(kind, seed)[1] for seed in range(4)], {"noise": kind}


@pytest.mark.parametrize(
    "kind", ["poisson", "binomial", "proportional", "errors in x", "prior", "responses"]
)
def test_a_batch_of_uneven_curves_gives_what_each_gives_alone(kind):
    model, parts, options = curves(kind)
    parts = [{name: c[n:] for name, c in part.items()} for n, part in enumerate(parts)]
    data = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    data["group"] = np.repeat(np.arange(4), len(X) - np.arange(4))
    batch = fit_batch(model, data, **options)
    for index, part in enumerate(parts):
        alone, member = fit(model, part, **options), batch.member(index)
        assert member.values == pytest.approx(alone.values, rel=1e-5)
        assert member.stderr == pytest.approx(alone.stderr, rel=1e-4)
        assert member.statistics == pytest.approx(alone.statistics, rel=1e-5)


def test_a_comparison_of_counts_uses_their_likelihood_and_its_ratio():
    _, data, _ = glm_case("poisson")
    found = compare(["exp(a + b*x)", "exp(a + b*x + c*x^2)"], data, noise="poisson")
    peers = [
        sm.GLM(data["y"], np.vander(X, size), families.Poisson()).fit(tol=1e-13) for size in (2, 3)
    ]
    ratio = peers[0].deviance - peers[1].deviance
    assert [member.statistics["aic"] for member in found.members] == pytest.approx(
        [peer.aic for peer in peers]
    )
    assert found.tests == [
        {
            "simpler": 0,
            "fuller": 1,
            "statistic": pytest.approx(ratio),
            "dof": [1],
            "p_value": pytest.approx(special.chdtrc(1, ratio)),
        }
    ]


def test_counts_that_scatter_too_much_are_doubtful_until_that_is_allowed_for():
    data = {"x": X, "y": 5 * np.random.default_rng(0).poisson(np.exp(4 - 0.5 * X))}
    strict = fit("exp(a + b*x)", data, noise="poisson")
    assert (strict.verdict, strict.warnings[0].code) == ("doubtful", "overdispersed")
    assert fit("exp(a + b*x)", data, noise="poisson", absolute_sigma=False).verdict == "good"


@pytest.mark.parametrize("noise", ["poisson", "proportional", None])
def test_residuals_that_grow_with_the_fit_name_the_noise_to_try(noise):
    random, x = np.random.default_rng(3), np.linspace(0, 6, 200)
    mean = 2000 * np.exp(-x) + 10
    y = {
        "poisson": random.poisson(mean),
        "proportional": mean * random.normal(1, 0.05, len(x)),
        None: random.normal(mean, 5),
    }[noise]
    warnings = fit("a*exp(-k*x) + c", {"x": x, "y": y}).warnings
    advice = [each.message for each in warnings if each.code == "uneven_noise"]
    assert [f"noise to {noise}" in each for each in advice] == [True] * bool(noise)


FEW = {"x": [0, 1, 2, 3, 4], "y": [3, 5, 4, 8, 9]}
ONES = [1] * 5


@pytest.mark.parametrize(
    ("model", "data", "options", "words"),
    [
        ("a + b*x", {"y": [3, -1, 4, -2, 9]}, {"noise": "poisson"}, ["negative", "rows 2 and 4"]),
        ("a*x", {}, {"noise": "poisson"}, ["positive", "row 1"]),
        ("-a^2 - b^2*x", {}, {"noise": "poisson"}, ["positive", "rows 1, 2, 3, 4 and 5"]),
        ("a*(x - 2.5)", {}, {"noise": "poisson"}, ["positive", "rows"]),
        ("a*x + b", {}, {"noise": "binomial"}, ["trials"]),
        ("a*x + b", {"trials": [8] * 5}, {"noise": "binomial"}, ["more successes", "row 5"]),
        ("2 + a^2*x", {"trials": [9] * 5}, {"noise": "binomial"}, ["between 0 and 1"]),
        (
            "a*x",
            {"y": [0, 0.1, 0.5, 0.7, 1], "trials": [9] * 5},
            {"noise": "binomial"},
            ["fraction"],
        ),
        ("a + b*x", {"y": [0, 5, 4, 8, 9]}, {"noise": "proportional"}, ["zero", "row 1"]),
        ("a + b*x", {"sigma": ONES}, {"noise": "poisson"}, ["'sigma'"]),
        ("a + b*x", {}, {"noise": "poisson", "weighting": "1/y"}, ["weighting"]),
        ("a + b*x", {}, {"noise": "poisson", "loss": "huber"}, ["loss"]),
        ("log(y) = a + b*x", {}, {"noise": "poisson"}, ["log(y)"]),
        ("a + b*x", {}, {"variances": "shared"}, ["single response"]),
        (
            "a + b*x",
            {"sigma_x": [1, -1, 1, 1, 1], "sigma": ONES},
            {},
            ["sigma_x is negative", "row 2"],
        ),
        ("a + b*x", {"e": ONES}, {"noise": "poisson", "columns": {"sigma_x": "e"}}, ["in x"]),
        ("a*x", {}, {"parameters": {"a": {"prior": {"mean": 1}}}}, ["This is required"]),
        ("a*x", {}, {"parameters": {"a": {"prior": {"mean": 1, "sigma": 0}}}}, ["above 0"]),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(model, data, options, words):
    with pytest.raises(InputError) as refusal:
        fit(model, FEW | data, **options)
    assert [word for word in words if word not in refusal.value.message] == []


def test_a_curve_of_a_batch_that_its_noise_rules_out_fails_with_the_reason():
    y = [[3, 5, 4, 8, 9], [3, -1, 4, 8, 9]]
    table = fit_batch("a + b*x", FEW | {"y": y}, noise="poisson").table()
    assert list(table["verdict"]) == ["good", "failed"]
    assert "negative in row 2" in table["reasons"][1]


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=lambda experiment: experiment.name)
def test_intervals_cover_the_truth_and_false_alarms_are_rare(experiment):
    coverage, alarms = simulate(experiment, 1000)
    assert 0.93 <= coverage <= 0.97
    assert alarms < 0.02


def test_rows_of_none_and_of_all_do_not_withhold_a_clear_ld50():
    data = {"x": [0, 1, 2, 4, 8, 16, 32, 64], "y": [[0, 1, 3, 8, 12, 15, 20, 20]]}
    batch = fit_batch("logistic4", data | {"trials": [20] * 8}, noise="binomial")
    (warning,) = batch.member(0).warnings
    assert warning.code == "at_bound"
    assert "bottom" in warning.parameters
    assert "ec50" not in warning.parameters
    assert batch.table()["values"]["ec50"] == pytest.approx([6.257], abs=0.01)
