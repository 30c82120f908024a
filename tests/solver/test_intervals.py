"""Intervals that follow the cost, and errors that include the controls'."""

import numpy as np
import pytest
from scipy import stats

import fitq
from benchmarks.everyday import doses, logistic
from benchmarks.lopsided import CASES, measure

X = np.linspace(0, 3, 12)
NOISE = np.random.default_rng(1).normal(size=12)
ROOT = {"derived": {"root": "-a/b"}, "noise": "normal"}


def methods(result):
    found = result.to_dict()
    return {
        n: each["interval_method"] for n, each in (found["parameters"] | found["derived"]).items()
    }


@pytest.mark.parametrize("intervals", ["auto", "profile"])
def test_the_interval_of_a_ratio_is_fiellers(intervals):
    fit = fitq.fit("a + b*x", X, 2 + X + 0.8 * NOISE, intervals=intervals, **ROOT)
    a, b, limit = fit.values["a"], fit.values["b"], stats.t.ppf(0.975, 10) ** 2 * fit.covariance
    roots = np.roots([b * b - limit[1, 1], 2 * (a * b - limit[0, 1]), a * a - limit[0, 0]])
    assert fit.intervals["root"] == pytest.approx(np.sort(roots), rel=1e-5)
    own = "profile" if intervals == "profile" else "asymptotic"
    assert methods(fit) == {"a": own, "b": own, "root": "profile"}
    assert "profile interval" in str(fit)


def test_a_ratio_whose_divisor_may_be_zero_is_open():
    fit = fitq.fit("a + b*x", X, 2 + 0.2 * X + 0.8 * NOISE, **ROOT)
    assert fit.intervals["b"][0] < 0 < fit.values["b"]
    assert fit.intervals["root"][0] is None
    assert fit.derived["root"] < fit.intervals["root"][1] < 0


def test_a_precise_fit_keeps_its_symmetric_intervals():
    y = 5 * np.exp(-X) + 0.03 * NOISE
    fit = fitq.fit("a*exp(-k*x) + c", X, y, derived={"tau": "1/k", "area": "a/k"})
    assert set(methods(fit).values()) == {"asymptotic"}
    assert [np.mean(fit.intervals[name]) for name in fit.values] == pytest.approx(
        [*fit.values.values()]
    )


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}])
def test_a_batchs_table_and_members_have_the_profiles_of_single_fits(options):
    case = CASES[0]
    data = case.data(np.random.default_rng(0), 4) | options
    batch = fitq.fit_batch(case.model, **data)
    early, table = batch[1].intervals["A"], batch.table()
    alone = fitq.fit(case.model, **data | {"y": data["y"][1]}, intervals="profile")
    assert early == pytest.approx(alone.intervals["A"], rel=1e-2)
    assert [table["A_lower"][1], table["A_upper"][1]] == pytest.approx(early)
    assert "A" in table["profiled"][1]
    assert batch[1].intervals["A"] == pytest.approx(early)
    assert "interval_unfinished" not in " ".join(table["warnings"])


@pytest.mark.parametrize("case", CASES[:3], ids=lambda case: case.name)
def test_intervals_hold_the_truth_and_are_no_wider_than_they_need_be(case):
    coverage, width, _ = measure(case, 400)
    assert 0.92 <= coverage <= 0.98
    assert width < 1.3


def test_the_error_of_controls_reaches_a_fit_and_its_bands():
    wells = {"low": [0.0, 2, *[None] * 10], "high": [99.0, 103, *[None] * 10]}
    data = {"x": X, "y": 101 + NOISE, **wells}
    options = {"columns": {"y": "y", "controls": {"low": "low", "high": "high"}}}
    options |= {"sigma": 1.0, "absolute_sigma": True, "noise": "normal"}
    fit = fitq.fit("constant", data, **options)
    # Four parts of the rows' variance of 1, and the two wells' sum of squares of 8.
    wanted = np.sqrt(1 / 12 + (4 + 8) / 5 / 2)
    assert [*fit.stderr.values()] == pytest.approx([wanted], rel=0.02)
    band = fit.bands([1.0])
    assert band["confidence"]["upper"] - band["y"] == pytest.approx([1.96 * wanted], rel=0.02)


def test_a_known_variance_is_used_by_tests_and_criteria():
    known = {"sigma": 0.5, "absolute_sigma": True, "noise": "normal"}
    found = fitq.compare(["constant", "linear"], X.round(), 0.3 * X + 0.5 * NOISE, **known)
    flat, line = found.members
    (test,) = found.tests
    assert test["dof"] == [1]
    assert test["p_value"] == pytest.approx(stats.chi2.sf(flat.rss - line.rss, 1))
    assert line.statistics["aic"] == pytest.approx(line.rss + 4)
    assert line.lack_of_fit["dof"] == [2]


def test_bands_follow_the_noise_that_was_found():
    x, random = np.linspace(0, 5, 200), np.random.default_rng(0)
    curve = 100 * np.exp(-0.7 * x)
    fit = fitq.fit("a*exp(-k*x)", x, curve * random.normal(1, 0.08, 200))
    for result in (fit, fitq.load(fit.to_json())):
        bands = result.bands(x)
        band, new = bands["prediction"], curve * random.normal(1, 0.08, (50, 200))
        inside = (band["lower"] < new) & (new < band["upper"])
        assert [inside[:, :50].mean(), inside[:, 150:].mean()] == pytest.approx(
            [0.95] * 2, abs=0.05
        )
        half = bands["confidence"]["upper"][0] - bands["y"][0]
        assert half == pytest.approx(fit.intervals["a"][1] - fit.values["a"])


def test_a_plates_derived_limits_are_where_the_least_cost_has_risen_by_t():
    x, curves = doses(96)
    batch = fitq.fit_batch("logistic4", x, curves, noise="normal")
    table, reach = batch.table(), stats.t.ppf(0.975, 16)
    profiled = [n for n, names in enumerate(table["profiled"]) if "ec90" in names]
    assert len(profiled) > 2
    for number in profiled:
        y, ec90 = curves[number], table["lower"]["ec90"][number]
        shapes = (logistic(x, 0, 1, ec90 / 9 ** (1 / h), h) for h in np.geomspace(0.3, 50, 400))
        least = min(np.polyfit(shape, y, 1, full=True)[1][0] for shape in shapes)
        assert np.sqrt(16 * (least / batch.rss[number] - 1)) == pytest.approx(reach, rel=0.01)
