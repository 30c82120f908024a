"""Censored values and combined noise, against likelihoods that SciPy maximises directly."""

import numpy as np
import pytest
from scipy import optimize, stats

import fitq

X = np.linspace(0, 10, 40)
DECAY = "A*exp(-k*x)"


def written(y, low=-np.inf, high=np.inf):
    return [f"<{low}" if v < low else f">{high}" if v > high else float(v) for v in y]


def noisy(seed, a=0.4, b=0.0, x=X):
    mean = 10 * np.exp(-0.5 * x)
    return mean + np.random.default_rng(seed).normal(0, np.hypot(a, b * mean))


def log_likelihood(law, y, low, high):
    discrete = hasattr(law, "logpmf")
    density = law.logpmf(y) if discrete else law.logpdf(y)
    return np.select(
        [y < low, y > high], [law.logcdf(low - discrete), law.logsf(high)], density
    ).sum()


def maximum(function, start):
    with np.errstate(all="ignore"):
        options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 4000}
        found = optimize.minimize(
            lambda p: -function(p), start, method="Nelder-Mead", options=options
        )
    return found.x, -found.fun


def errors_at(function, best):
    steps = np.diag(1e-3 * best)
    hessian = [
        [
            function(best + u + v)
            - function(best + u - v)
            - function(best - u + v)
            + function(best - u - v)
            for v in steps
        ]
        for u in steps
    ] / (4e-6 * np.outer(best, best))
    return np.sqrt(np.diag(np.linalg.inv(-hessian)))


LAWS = {
    "auto": (lambda f, s: stats.norm(f, s), [10, 0.5, 0.4], 0.6, 8),
    "normal": (lambda f, s: stats.norm(f, s), [10, 0.5, 0.4], 2, np.inf),
    "combined": (lambda f, a, b: stats.norm(f, np.hypot(a, b * f)), [10, 0.5, 0.1, 0.1], 0.2, 9),
    "proportional": (lambda f, b: stats.gamma(b**-2, scale=f * b * b), [10, 0.5, 0.2], 0.4, 8),
    "poisson": (stats.poisson, [80, 0.5], 3, 60),
    "binomial": (lambda f: stats.binom(50, f), [0.8, 0.5], 3, 30),
}


@pytest.mark.parametrize(("noise", "censors"), [*((n, True) for n in LAWS), ("combined", False)])
def test_a_fit_maximises_the_likelihood(noise, censors):
    law, truth, *limits = LAWS[noise]
    limits = limits if censors else [-np.inf, np.inf]
    y = law(truth[0] * np.exp(-truth[1] * X), *truth[2:]).rvs(random_state=3)

    def direct(p):
        return log_likelihood(law(p[0] * np.exp(-p[1] * X), *p[2:]), y, *limits)

    best, highest = maximum(direct, truth)
    trials = {"trials": np.full(40, 50)} if noise == "binomial" else {}
    result = fitq.fit(DECAY, X, written(y, *limits), noise=noise, **trials).to_dict()
    estimates, hidden = (
        result["parameters"].values(),
        [(y < limits[0]).sum(), (y > limits[1]).sum()],
    )
    assert result["verdict"] == "good"
    assert [each["value"] for each in estimates] == pytest.approx(best[:2], rel=1e-5)
    assert result["statistics"]["log_likelihood"] == pytest.approx(highest, abs=1e-6)
    assert list(result.get("censored", {}).values()) == hidden * censors
    scales = [each[key] for each in result.get("noise_parameters", ()) for key in "ab" if each[key]]
    assert scales == pytest.approx(best[2:], rel=1e-4)
    spare = 1 - 2 / (40 - sum(hidden)) if scales else 1
    errors = errors_at(direct, best)[:2] / np.sqrt(spare)
    # The fit's information leaves out the model's own curvature, as that of least squares does.
    assert [each["classical_stderr"] for each in estimates] == pytest.approx(errors, rel=0.05)


def test_the_default_lets_the_scatter_grow_where_that_shows():
    cells = written(noisy(1, a=0.02, b=0.1), 0.3)
    found, stated = (fitq.fit(f"{DECAY} + c", X, cells, noise=n) for n in ("auto", "combined"))
    assert found.values == pytest.approx(stated.values, rel=1e-4)
    assert "uneven" in found.to_dict()["noise_found"]


def test_zeros_at_time_zero_leave_a_combined_fit_as_it_is():
    x = np.linspace(0.25, 30, 40)
    mean = 10 * (np.exp(-0.2 * x) - np.exp(-1.5 * x))
    y = np.random.default_rng(0).normal(mean, np.hypot(0.1, 0.1 * mean))
    model, options = "A*(exp(-k*x) - exp(-ka*x))", {"parameters": {"k": {"max": 0.5}}}
    plain = fitq.fit(model, x, y, noise="combined", **options)
    zeros = fitq.fit(model, np.r_[0, 0, 0, x], np.r_[0, 0, 0, y], noise="combined", **options)
    assert zeros.verdict == "good"
    assert zeros.values == pytest.approx(plain.values, rel=1e-5)
    assert zeros.stderr == pytest.approx(plain.stderr, rel=0.02)


@pytest.mark.parametrize(
    ("noise", "a", "b", "limit"),
    [("auto", 0.3, 0, 0.6), ("auto", 0.02, 0.1, 0.3), ("combined", 0.1, 0.1, -np.inf)],
)
def test_intervals_hold_the_truth(noise, a, b, limit):
    curves = [written(noisy(seed, a, b), limit) for seed in range(300)]
    truth = {"A": 10, "k": 0.5, "c": 0}
    options = {"noise": noise, "parameters": truth, "intervals": "asymptotic"}
    table = fitq.fit_batch(f"{DECAY} + c", X, curves, **options).table()
    for name, value in truth.items():
        held = (table[f"{name}_lower"] < value) & (value < table[f"{name}_upper"])
        assert 0.91 < held.mean() < 0.985


def test_each_curve_of_a_batch_is_fitted_as_it_is_alone():
    curves = {"a": written(noisy(1), 1), "b": noisy(2), "c": [*written(noisy(3), 1, 8)[:-1], None]}
    batch = fitq.fit_batch(DECAY, {"x": X, **curves, "d": ["<1"] * 40})
    for index, cells in enumerate(curves.values()):
        alone = fitq.fit(DECAY, X, cells)
        assert batch[index].values == pytest.approx(alone.values, rel=1e-4)
        assert batch[index].stderr == pytest.approx(alone.stderr, rel=1e-3)
    assert "40 of the 40 values are censored" in batch.table()["reason"][3]
    stack = np.array([[curves["a"]] * 2] * 2, dtype=object)
    assert fitq.fit_batch(DECAY, X, stack).values["k"] == pytest.approx(batch.values["k"][0], 1e-4)


def test_replicates_groups_and_systems_are_the_same_rows():
    curves = {str(seed): written(noisy(seed), 1) for seed in range(6)}
    x, y = np.tile(X, 6), [cell for cells in curves.values() for cell in cells]
    long = fitq.fit(DECAY, x, y, noise="normal")
    for other in (
        fitq.fit(DECAY, {"x": X, **curves}, y=list(curves), noise="normal"),
        fitq.fit(DECAY, x, y, group=np.arange(6).repeat(40), noise="normal"),
        fitq.fit("du/dt = -k*u\nu(0) = A", {"t": x, "u": y}, noise="normal"),
    ):
        assert other.values == pytest.approx(long.values, rel=1e-5)
        assert other.stderr == pytest.approx(long.stderr, rel=1e-3)


def test_a_comparison_tests_the_ratio_of_the_likelihoods():
    cells = written(noisy(4) + 0.3, 0.6)
    models = [DECAY, f"{DECAY} + c"]
    found = fitq.compare(models, X, cells, noise="normal")
    simpler, fuller = (
        fitq.fit(m, X, cells, noise="normal").to_dict()["statistics"] for m in models
    )
    measured = sum(isinstance(cell, float) for cell in cells)
    ratio = np.expm1(2 * (fuller["log_likelihood"] - simpler["log_likelihood"]) / measured)
    (test,) = found.to_dict()["tests"]
    assert test["p_value"] == pytest.approx(stats.f.sf(ratio * (measured - 3), 1, measured - 3))


def test_a_left_side_that_falls_turns_the_limit_round():
    inverse = np.random.default_rng(0).normal(0.2 + 0.1 * X, 0.02)
    turned = fitq.fit("1/y = a + b*x", X, written(1 / inverse, low=1), noise="normal")
    direct = fitq.fit("a + b*x", X, written(inverse, high=1), noise="normal")
    assert turned.values == pytest.approx(direct.values)


def test_a_count_at_most_four_is_below_five():
    y = np.random.default_rng(0).poisson(80 * np.exp(-0.5 * X))
    fits = [
        fitq.fit(DECAY, X, [m if v < 5 else v for v in y], noise="poisson") for m in ("<5", "≤4")
    ]
    assert fits[0].values == fits[1].values


def test_limits_are_counted_marked_drawn_and_saved(tmp_path):
    cells = written(noisy(1), 1, 8)
    blq = ["BLQ" if cell == "<1" else cell for cell in cells]
    fitq.fit(DECAY, X, blq, detection_limit=1).save(tmp_path / "fit.json")
    fit = fitq.load(tmp_path / "fit.json")
    assert fit.values == fitq.fit(DECAY, X, cells).values
    assert f"{cells.count('<1')} below a limit and {cells.count('>8')} above" in str(fit)
    marks = [{"<1": "below", ">8": "above"}.get(cell, "") for cell in cells]
    assert list(fit.residuals_frame()["censored"]) == marks
    fit.save(tmp_path / "fit.xlsx")
    triangles = {line.get_marker(): list(line.get_ydata()) for line in fit.plot().lines}
    assert (triangles["v"], triangles["^"]) == ([1] * cells.count("<1"), [8] * cells.count(">8"))


@pytest.mark.parametrize(
    ("mark", "options", "field"),
    [
        ("n.d.", {}, "options.detection_limit"),
        ("<1", {"loss": "huber"}, "options.loss"),
        ("<1", {"weighting": "1/y^2"}, "options.weighting"),
        ("<1", {"noise": "poisson", "absolute_sigma": False}, "options.absolute_sigma"),
        ("<1", {"sigma": X + 1, "sigma_x": X}, "columns.sigma_x"),
    ],
)
@pytest.mark.parametrize("call", [fitq.fit, fitq.fit_batch])
def test_what_has_no_likelihood_is_refused_by_name(call, mark, options, field):
    cells = [mark, *range(1, 40)]
    with pytest.raises(fitq.InputError) as refusal:
        call(DECAY, X, cells if call is fitq.fit else [cells, cells], **options)
    assert refusal.value.field == field


def test_a_run_of_limits_is_not_taken_for_a_running_total():
    x = np.linspace(0, 10, 30)
    found = fitq.fit(DECAY, x, written(noisy(0, a=0.3, x=x), 1, 8)).to_dict()
    assert "cumulative" not in found["noise_found"]
    assert found["parameters"]["k"]["stderr"] < 0.05


def test_the_limits_of_many_groups_are_not_taken_for_uneven_noise():
    curves = np.array([written(noisy(seed), 1) for seed in range(210)], dtype=object)
    found = fitq.fit(DECAY, X, curves, parameters={"A": {"per_group": True}}).to_dict()
    assert (found["verdict"], found["noise_found"]) == ("good", [])
    assert found["parameters"]["k"]["value"] == pytest.approx(0.5, rel=0.02)
