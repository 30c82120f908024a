"""Every kind of fit has a picture, which shows what was fitted and keeps users' text as text."""

import io
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from fitq.plotting.chart import chart_of, charts_of
from fitq.plotting.drawing import draw_chart
from fitq.plotting.shapes import Showing, View
from fitq.reports.pictures import picture_of
from fitq.solver.fitting import run_fit
from fitq.solver.jobs import Origin
from fitq.solver.limits import Limits
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

X = np.linspace(0, 5, 40)
NOISE = np.random.default_rng(0).normal(size=40)
DECAY = {"x": X, "y": 9 * np.exp(-X) + 0.1 * NOISE}


def fitted(model, data=None, **more):
    plan = plan_fit(Request.from_dict({"model": model, "data": data, **more}, Limits()))
    return run_fit(plan)


def render(fit, fmt, title=None, **showing):
    return picture_of(replace(fit, origin=Origin(title)), Showing(**showing)).saved(fmt)


def first_chart(fit, **showing):
    return chart_of(fit, showing=Showing(**showing))


def texts(model, title=None, **showing):
    picture = ElementTree.fromstring(render(model, "svg", title, **showing))
    assert not picture.findall(".//{*}script")
    return [element.text for element in picture.findall(".//{*}text")]


def test_a_curve_has_data_bands_and_residuals():
    model = fitted("a*exp(-k*x)", DECAY)
    (series,) = first_chart(model).series
    a, k = (each["value"] for each in model.result["parameters"].values())
    curve = series.curve
    np.testing.assert_allclose(curve.y, a * np.exp(-k * curve.x))
    np.testing.assert_allclose(series.residual, DECAY["y"] - a * np.exp(-k * X), atol=1e-12)
    assert (curve.prediction.lower < curve.confidence.lower).all()
    assert (curve.confidence.lower < curve.y).all()
    assert {"Data", "Fit", "95% confidence band", "Residual", "good"} <= set(texts(model))


def test_residuals_are_in_units_of_sigma_and_outliers_are_marked():
    data = DECAY | {"y": DECAY["y"] + 5 * (np.arange(40) == 9), "sigma": np.full(40, 0.1)}
    model = fitted("a*exp(-k*x)", data, options={"loss": "tukey"})
    (series,) = first_chart(model).series
    assert series.residual[9] == pytest.approx(50, abs=3)
    assert series.downweighted[9]
    assert {"Residual / σ", "Down-weighted"} <= set(texts(model))


def test_weights_give_no_error_bars():
    chart = first_chart(
        fitted("linear", {"x": X, "y": 9 + X + NOISE}, options={"weighting": "1/y"})
    )
    assert (chart.series[0].sigma, chart.residual_label) == (None, "Weighted residual")


def test_a_curve_is_parted_at_a_pole():
    curve = first_chart(fitted("a/(x - 2.51)", {"x": X, "y": 1 / (X - 2.51)})).series[0].curve
    assert curve.x[np.isnan(curve.y)] == pytest.approx([2.51], abs=0.01)


def test_each_group_has_its_own_curve_and_a_zero_dose_has_a_place():
    doses = np.tile([0, *np.geomspace(0.01, 100, 9)], 4)
    half = np.repeat([0.3, 3], 20)
    data = {"x": doses, "y": doses / (half + doses) + 0.01 * NOISE, "group": np.repeat([7, 8], 20)}
    model = fitted("top*x/(half + x)", data, parameters={"half": {"per_group": True}})
    chart = first_chart(model)
    assert chart.x.log
    assert [series.label for series in chart.series] == ["7", "8"]
    for series, expected in zip(chart.series, (0.3, 3), strict=True):
        assert series.x.min() == chart.x.zero_at
        assert series.curve.y[0] == 0
        assert np.interp(expected, series.curve.x, series.curve.y) == pytest.approx(0.5, abs=0.03)
    assert {"0", "7", "8"} <= set(texts(model))


def test_an_implicit_fit_draws_its_curve_over_the_points():
    data = {"x": 1 + (2 + 0.01 * NOISE) * np.cos(X), "y": (2 + 0.01 * NOISE) * np.sin(X)}
    model = fitted({"residuals": ["sqrt((x - a)^2 + (y - b)^2) = r"]}, data)
    chart = first_chart(model)
    curve = chart.series[0].curve
    assert chart.view is View.IMPLICIT
    np.testing.assert_allclose(np.hypot(curve.x - 1, curve.y), 2, rtol=0.01)
    assert "Fit" in texts(model)


def test_several_variables_show_observed_against_predicted():
    model = fitted("z = a*u + b*v", {"u": X, "v": NOISE[::-1], "z": X + NOISE[::-1] + 0.1 * NOISE})
    assert {"Predicted z", "Observed z"} <= set(texts(model))


def test_a_system_shows_the_residual_of_each_equation():
    model = fitted({"residuals": ["a = 1", "a = 3"]})
    assert first_chart(model).series[0].y == pytest.approx([-1, 1])
    assert "Equation" in texts(model)


def test_a_time_axis_states_its_origin_and_unit():
    days = np.datetime64("2024-01-30") + np.arange(40)
    assert "day (days since 2024-01-30)" in texts(fitted("linear", {"day": days, "y": X + NOISE}))
    spans = (days - days[0]).astype("m8[s]")
    assert "age (seconds)" in texts(fitted("linear", {"age": spans, "y": X + NOISE}))


def test_large_data_are_thinned_and_keep_their_outlier():
    x = np.linspace(0, 1, 50_000)
    y = x + np.random.default_rng(0).normal(size=len(x)) + 40 * (np.arange(len(x)) == 31_111)
    model = fitted("linear", {"x": x, "y": y})
    assert 31_111 in first_chart(model).series[0].rows
    assert any("of 50,000 points" in text for text in texts(model))
    assert len(render(model, "svg")) < 1_000_000


@pytest.mark.parametrize(
    ("model", "x", "y"),
    [
        ("linear", [0, 1], [1, 3]),
        ("linear", [2, 2, 2], [1, 2, 3]),
        ("linear", [0, 1, 2], [0, 0, 0]),
        ("constant", [0, 1, 2], [1, 2, 1]),
        ("a*b*x", [0, 1, 2], [0, 1, 2.1]),
        ("a/(x - 1)", [0, 2, 3], [-1, 1, 0.5]),
        ("a*sqrt(x^2 - 1)", [-2, 2, 3], [1.7, 1.7, 2.8]),
        ("a*x", [1e-300, 1e-200, 1e-100, 1, 1e100], [1, 1, 1, 1, 2]),
        ("a*atan(x)", [-1.7e308, 0, 1.7e308], [-1, 0, 1.1]),
        ("a*x", [1e-50, 2e-50, 3e-50], [1e-50, 2e-50, 4e-50]),
    ],
)
def test_awkward_fits_are_drawn(model, x, y):
    assert "Residual" in texts(fitted(model, {"x": x, "y": y}))


@pytest.mark.filterwarnings("ignore:Glyph")
def test_users_text_stays_text():
    label, markup = "_$\\frac{$", "<script>alert(1)</script>"
    data = {markup: X, "$y$ & 時": DECAY["y"], "group": [label, "\x01b"] * 20}
    shown = texts(fitted("exponential", data), title='"><a href="x">')
    assert {label, " b", markup, "$y$ & 時", '"><a href="x">'} <= set(shown)


def test_a_fit_gives_the_same_bytes_on_every_thread():
    model = fitted("a*exp(-k*x)", DECAY)
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(render, [model] * 3, ["svg"] * 3))) == 1


def test_each_response_has_a_chart_with_its_own_rows():
    data = {"t": X, "A": DECAY["y"], "B": np.where(X > 4, np.nan, 900 - 100 * DECAY["y"])}
    model = fitted("A = a*exp(-k*t)\nB = b*(1 - exp(-k*t))", data)
    first, second = charts_of(model)
    assert [(c.y.label, c.shown) for c in (first, second)] == [("A", 40), ("B", 32)]
    assert second.series[0].curve.y.max() == pytest.approx(882, rel=0.02)
    assert "A" not in texts(model, "title", response="B")


def test_a_complex_fit_has_a_nyquist_plot_that_pairs_its_replicates():
    f = np.geomspace(0.01, 100, 40)
    z = 2 + 10 / (1 + 1j * f)
    parts = {"r1": z.real, "i1": z.imag, "r2": z.real + 0.01 * NOISE, "i2": z.imag + 0.01 * NOISE}
    columns = {"x": "f", "y": ["r1", "r2"], "y_imag": ["i1", "i2"]}
    model = fitted(
        "a + b/(1 + 1j*f*t)", {"f": f, **parts}, columns=columns, select={"exclude": [9]}
    )
    *_, nyquist = charts_of(model)
    (series,) = nyquist.series
    assert (nyquist.view, nyquist.shown, list(series.left_out.rows)) == (View.NYQUIST, 78, [8, 8])
    for part in (series, series.curve, series.left_out):
        np.testing.assert_allclose(np.hypot(part.x - 7, part.y), 5, atol=0.04)
        assert part.y.min() > 0
    measured = {(a, -b) for n in "12" for a, b in zip(parts[f"r{n}"], parts[f"i{n}"], strict=True)}
    assert set(zip(series.x, series.y, strict=True)) <= measured
    assert "Nyquist plot" in texts(model)


def test_states_that_were_not_measured_have_a_chart_of_their_own():
    data = {"t": X, "B": 9 * (1 - np.exp(-X)) + 0.01 * NOISE}
    model = fitted("dA/dt = -k*A\ndB/dt = k*A\nB(0) = 0", data, parameters={"k": 1, "A_0": 9})
    _, states = charts_of(model)
    (unseen,) = states.series[0].components
    assert (states.view, unseen.label) == (View.STATES, "A")
    np.testing.assert_allclose(unseen.y, 9 * np.exp(-unseen.x), atol=0.03)
    assert "A" in texts(model)


def test_rows_that_were_left_out_are_drawn_apart():
    model = fitted("a*exp(-k*x)", DECAY, select={"where": "x < 4", "exclude": [2]})
    (series,) = first_chart(model).series
    assert list(series.left_out.rows) == [1, *np.flatnonzero(X >= 4)]
    assert series.curve.x.max() < 4
    assert "Left out" in texts(model)


def test_replicates_are_averaged_on_request():
    data = {"x": X, "a": X + NOISE, "b": X - NOISE, "c": X}
    model = fitted("linear", data, columns={"y": ["a", "b", "c"]})
    means = first_chart(model, means=True).series[0].means
    np.testing.assert_allclose([means.y, means.error], [X, abs(NOISE)], atol=1e-12)
    assert first_chart(model).series[0].means is None
    assert "Mean ± SD" in texts(model, means=True)
    assert "no replicates" in first_chart(fitted("linear", DECAY), means=True).notes[0]


def test_peaks_are_drawn_on_their_baseline_and_powers_only_on_request():
    y = 100 + X + 5 * np.exp(-8 * (X - 2) ** 2) + 3 * np.exp(-8 * (X - 3) ** 2) + 0.02 * NOISE
    peaks = fitted("g*exp(-8*(x - 2)^2) + h*exp(-8*(x - 3)^2) + a + b*x", {"x": X, "y": y})
    first, second, base = first_chart(peaks).series[0].components
    assert base.label == "a + b*x"
    np.testing.assert_allclose(base.y, 100 + base.x, atol=0.05)
    assert [(p.y - base.y).max() for p in (first, second)] == pytest.approx([5, 3], abs=0.05)
    assert first_chart(peaks, components=False).series[0].components == ()
    cubic = fitted("cubic", DECAY)
    assert first_chart(cubic).series[0].components == ()
    assert len(first_chart(cubic, components=True).series[0].components) == 3


def test_the_stamp_can_be_left_off():
    assert "good" not in texts(fitted("a*exp(-k*x)", DECAY), stamp=False)


def test_a_chart_is_drawn_on_a_caller_s_axes():
    figure = Figure()
    main, other = figure.subplots(2)
    draw_chart(
        first_chart(fitted("a*exp(-k*x)", {"$t": X, "$\\y$": DECAY["y"]}, columns={"x": "$t"})),
        main,
    )
    figure.savefig(io.BytesIO(), format="png")
    assert (main.get_ylabel(), len(figure.axes), other.has_data()) == ("$\\y$", 2, False)
    assert any(np.array_equal(line.get_ydata(), DECAY["y"]) for line in main.lines)


@pytest.mark.filterwarnings("error")
def test_a_row_with_a_probability_of_zero_has_a_residual_of_zero():
    data = {"x": [0, 1, 2, 4, 8], "y": [0, 2, 5, 8, 9], "trials": [10] * 5}
    (series,) = first_chart(fitted("x/(m + x)", data, options={"noise": "binomial"})).series
    assert series.residual[0] == 0


def test_a_second_variable_with_few_levels_gives_a_curve_for_each():
    s, i = (each.ravel() for each in np.meshgrid([0.5, 1, 2, 4, 8, 16], [0, 1.5, 4]))
    data = {"s": s, "i": i, "v": 10 * s / (2 * (1 + i) + s), "kind": np.where(i > 0, "b", "a")}
    result = fitted("v = V*s/(Km*(1 + i/Ki) + s)", data, select={"exclude": [1]})
    chart = chart_of(result)
    assert [series.label for series in chart.series] == ["i = 0", "i = 1.5", "i = 4"]
    assert [series.left_out is not None for series in chart.series] == [True, False, False]
    for series, level in zip(chart.series, (0, 1.5, 4), strict=True):
        x = series.curve.x
        np.testing.assert_allclose(series.curve.y, 10 * x / (2 * (1 + level) + x), rtol=1e-6)
    labelled = fitted("v = a*s + b*(kind == 'b')", data)
    assert [each.label for each in chart_of(labelled).series] == ["kind = a", "kind = b"]
    scattered = fitted("v = a*s + b*i", data | {"i": NOISE[:18], "s": X[:18]})
    assert chart_of(scattered).view is View.AGREEMENT
