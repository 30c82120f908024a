"""Counted terms, baselines and splines."""

import numpy as np
import pytest
from scipy import interpolate, signal

import fitq

X = np.linspace(0, 10, 400)
CURVED = 30 + 10 * np.sin(X / 2)


def noise(size=1.0, seed=0):
    return np.random.default_rng(seed).normal(0, size, X.size)


def peak(height, center, sigma):
    return height * np.exp(-((X - center) ** 2) / (2 * sigma**2))


def auto(name="gaussians", **more):
    return {"name": name, "terms": "auto", **more}


SPECTRUM = CURVED + peak(40, 2, 0.1) + peak(25, 6, 0.2) + peak(15, 6.7, 0.15) + noise()


def test_a_spline_is_scipys_and_stays_level_beyond_its_knots():
    y = np.sin(X) + noise(0.1)
    result = fitq.fit("spline(x, 9)", X, y)
    knots = [0, 0, 0, *result.to_dict()["model"]["knots"], 10, 10, 10]
    assert len(result.values) == 9
    assert result.fitted == pytest.approx(interpolate.make_lsq_spline(X, y, knots)(X), abs=1e-9)
    assert result.predict([-5, 15]) == pytest.approx(result.fitted[[0, -1]])


def test_knots_span_the_rows_that_are_fitted():
    y = np.where(X > 9, np.nan, CURVED + noise())
    knots = fitq.fit("spline(x, 5)", X, y, select={"where": "x > 4"}).to_dict()["model"]["knots"]
    assert knots == pytest.approx([4, 6.5, 9], abs=0.03)


@pytest.mark.parametrize(
    ("baseline", "under"), [("constant", 7 + 0 * X), ("linear", 7 - 3 * X), ("spline", CURVED)]
)
@pytest.mark.parametrize("model", [{"name": "gaussian"}, auto()])
def test_a_baseline_leaves_a_broad_peak_its_area(model, baseline, under):
    result = fitq.fit(model | {"baseline": baseline}, X, under + peak(20, 4, 0.5) + noise())
    (area,) = (value for name, value in result.derived.items() if name.startswith("area"))
    assert result.verdict == "good"
    assert area == pytest.approx(10 * np.sqrt(2 * np.pi), rel=0.06)


def test_a_baseline_takes_the_place_of_an_offset():
    y = 5 * np.exp(-2 * X) + 1 + X + noise(0.01)
    result = fitq.fit({"name": "exponential_decay", "baseline": "linear"}, X, y)
    expected = {"amplitude": 5, "rate": 2, "offset": 1, "baseline_slope": 1}
    assert result.values == pytest.approx(expected, rel=0.01)


CORRELATED = signal.lfilter([0.5], [1, -0.8], noise())
COUNTED = {
    "peaks": (auto(baseline="spline"), SPECTRUM, 3),
    "dips": (auto(baseline="spline"), -SPECTRUM, 3),
    "exact peaks": (auto(), peak(20, 4, 0.5) + peak(10, 5.3, 0.6), 2),
    "a spike": (auto(baseline="spline"), SPECTRUM + 15 * (np.arange(X.size) == 150), 3),
    "correlated noise": (auto(baseline="spline"), CURVED + peak(20, 3, 0.2) + CORRELATED, 1),
    "decays": (auto("exponentials"), 5 * np.exp(-4 * X) + 2 * np.exp(-X / 3) + noise(0.02), 2),
    "uneven noise": (auto("exponentials"), (5 * np.exp(-X) + 0.1) * (1 + noise(0.05)), 1),
    "waves": (auto("sinusoids"), np.sin(5 * X) + np.sin(13 * X + 1) / 2 + noise(0.3), 2),
    "no peak": (auto(), noise(), 0),
    "no peak on a curve": (auto(baseline="spline"), CURVED + CORRELATED, 0),
    "no decay": (auto("exponentials"), noise(), 0),
    "no wave": (auto("sinusoids"), CORRELATED, 0),
}


@pytest.mark.parametrize(("model", "y", "count"), COUNTED.values(), ids=COUNTED)
def test_terms_are_counted(model, y, count):
    terms = fitq.fit(model, X, y).terms
    assert terms["count"] == count
    assert [each["count"] for each in terms["tried"]] == [*range(max(count - 1, 0), count + 2)]
    assert all(each["delta"] >= 0 for each in terms["tried"] if each["admissible"])


def test_peaks_are_counted_where_the_weights_come_of_the_data():
    y = np.random.default_rng(0).poisson(8 + X + peak(500, 4, 0.2) + peak(30, 7, 0.3))
    for stated in ({"noise": "poisson"}, {"sigma": np.sqrt(y + 1)}):
        assert fitq.fit(auto(baseline="linear"), X, y, **stated).terms["count"] == 2


def test_a_count_that_could_be_higher_is_doubtful():
    y = sum(peak(30, center, 0.05) for center in np.linspace(0.5, 9.5, 21)) + noise(3)
    result = fitq.fit(auto(), X, y, time_limit=0.001)
    assert result.verdict != "good"
    assert "search_incomplete" in [each.code for each in result.warnings]


def test_the_report_has_the_peaks_and_not_the_spline(tmp_path):
    result = fitq.fit(auto(baseline="spline"), X, SPECTRUM)
    centers = [result.values[f"center{n}"] for n in (1, 2, 3)]
    assert centers == pytest.approx([2, 6, 6.7], abs=0.02)
    assert "The data support 3 terms" in str(result)
    assert "FWHM" in str(result)
    assert "spline_" not in str(result)
    assert result.components()["components"][-1]["expression"] == "spline"
    result.save(tmp_path / "fit.json")
    again = fitq.load(tmp_path / "fit.json")
    assert str(again) == str(result)
    assert np.array_equal(again.predict(X), result.predict(X))


@pytest.mark.parametrize(
    ("model", "more", "words"),
    [
        (auto("zarcs"), {}, "Only peaks, decays and waves"),
        (auto(), {"parameters": {"center2": 3}}, "there may be no 'center2'"),
        (auto(), {"derived": {"twice": "2*area1"}}, "there may be no 'area1'"),
        (auto(), {"group": (X > 5).astype(int)}, "one curve"),
        ({"expression": "a*x", "baseline": "linear"}, {}, "only to a catalogue name"),
        ({"name": "zarcs", "baseline": "linear"}, {}, "real formula"),
        ("spline(x, 2.5)", {}, "whole number"),
        ("spline(a*x, 5)", {}, "must be a column"),
        ("spline(x, 5) + spline_1*x", {}, "belongs to the spline"),
        ("dy/dt = spline(t, 5)", {}, "cannot be used"),
    ],
)
def test_what_has_no_meaning_is_refused(model, more, words):
    with pytest.raises(fitq.InputError, match=words):
        fitq.fit(model, X, SPECTRUM, **more)


def test_only_a_single_fit_counts_terms():
    with pytest.raises(fitq.InputError, match="batch"):
        fitq.fit_batch(auto(), X, np.array([SPECTRUM, SPECTRUM]))
    with pytest.raises(fitq.InputError, match="for one fit"):
        fitq.compare([auto(), "gaussian"], X, SPECTRUM)
