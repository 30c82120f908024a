"""What an array knows besides its numbers is kept: its mask, its units and its dimensions."""

import io

import numpy as np
import pint
import pytest
import xarray

import fitq

UNITS = pint.UnitRegistry()
DECAY = "a*exp(-k*x)"
X = np.linspace(0, 4, 12)
NOISE = np.random.default_rng(0).normal(scale=1e-3, size=12)
Y = 3 * np.exp(-0.7 * X) + NOISE
TRUTH = pytest.approx({"a": 3, "k": 0.7}, rel=1e-2)
MASK = np.arange(12) == 3


def spoilt(values, mask=MASK):
    """The values, with one that is far off and masked."""
    return np.ma.array(np.where(mask, 99, values), mask=mask)


@pytest.mark.parametrize("y", [spoilt(Y), list(spoilt(Y)), spoilt(Y).astype(object)])
def test_a_masked_value_is_missing(y):
    result = fitq.fit(DECAY, X, y)
    assert (result.values, result.statistics["n"]) == (TRUTH, 11)


def test_a_complex_array_keeps_its_mask():
    result = fitq.fit("a*exp(-k*x)*(1 + 2j)", X, spoilt(Y * (1 + 2j)))
    assert result.values == TRUTH


@pytest.mark.parametrize("stacked", [np.ma.vstack, tuple])
def test_several_variables_keep_their_masks(stacked):
    def plane(x, a, k):
        return a * x[0] + k * x[1]

    x, y = stacked([spoilt(X), np.cos(X)]), 3 * X + 0.7 * np.cos(X) + NOISE
    assert fitq.fit(plane, x, y).values == TRUTH
    np.testing.assert_allclose(fitq.curve_fit(plane, x, y)[0], [3, 0.7], rtol=1e-2)


def test_masked_dates_and_labels_are_missing():
    days = np.ma.array(np.datetime64("2024-01-01") + np.arange(12), mask=MASK)
    assert fitq.fit("linear", days, X + NOISE).statistics["n"] == 11
    labels = np.ma.array(["a"] * 12, mask=MASK)
    assert fitq.fit(DECAY, X, Y, group=labels).statistics["n"] == 11


@pytest.mark.parametrize("masked", ["xdata", "ydata", "sigma"])
def test_curve_fit_leaves_out_masked_rows(masked):
    def decay(x, a, k):
        return a * np.exp(-k * x)

    data = {"xdata": X, "ydata": Y, "sigma": 1 + X}
    expected = fitq.curve_fit(decay, **{name: each[~MASK] for name, each in data.items()})
    data[masked] = np.ma.masked_invalid(np.where(MASK, np.nan, data[masked]))
    for found, wanted in zip(fitq.curve_fit(decay, **data), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


RATES = np.linspace(0.5, 1, 12)
STACK = xarray.DataArray(
    3 * np.exp(-np.outer(X, RATES)) + NOISE[:, None], dims=("time", "pixel"), coords={"time": X}
)


@pytest.mark.parametrize("stack", [STACK, STACK.T, STACK[:, :5]], ids=["first", "last", "oblong"])
@pytest.mark.parametrize("x", [STACK.time, X], ids=["by name", "by coordinates"])
def test_the_curves_of_an_xarray_run_along_x(x, stack):
    found = fitq.fit_batch(DECAY, x, stack).values["k"]
    np.testing.assert_allclose(found, RATES[: stack.sizes["pixel"]], rtol=1e-2)


def test_an_xarray_in_a_table_runs_along_a_variable_of_any_name():
    found = fitq.fit_batch("a*exp(-k*time)", {"time": STACK.time, "y": STACK}).values["k"]
    np.testing.assert_allclose(found, RATES, rtol=1e-2)


def test_a_square_xarray_is_refused_if_x_is_neither_of_its_coordinates():
    with pytest.raises(fitq.InputError, match="'time' or 'pixel'"):
        fitq.fit_batch(DECAY, 60 * X, STACK)


def test_errors_are_put_in_the_unit_of_their_values():
    expected = fitq.fit(DECAY, X, Y, sigma=0.002, absolute_sigma=True)
    x, y = X * UNITS.s, Y * UNITS.V
    for sigma in (2 * UNITS.mV, np.full(12, 0.002) * UNITS.V, [2 * UNITS.mV] * 12):
        result = fitq.fit(DECAY, x, y, sigma=sigma, absolute_sigma=True)
        assert result.stderr == pytest.approx(expected.stderr)
    table = {"x": x, "y": UNITS.Quantity(Y, "degC"), "sigma": np.full(12, 2) * UNITS.mK}
    assert fitq.fit(DECAY, table, absolute_sigma=True).stderr == pytest.approx(expected.stderr)
    with pytest.raises(fitq.InputError, match="'sigma' is in second"):
        fitq.fit(DECAY, x, y, sigma=2 * UNITS.s)


def test_a_list_or_replicates_in_mixed_units_take_the_first_unit():
    x = [each * UNITS.s for each in X[:6]] + [1000 * each * UNITS.ms for each in X[6:]]
    assert fitq.fit(DECAY, x, Y).values == TRUTH
    table = {"x": X, "one": Y * UNITS.V, "two": 1000 * Y * UNITS.mV}
    assert fitq.fit(DECAY, table, y=["one", "two"]).values == TRUTH


def test_variables_of_one_dimension_need_one_unit_but_y_may_have_another():
    table = {"x": X * UNITS.min, "lag": np.arange(12) * UNITS.s, "y": Y * UNITS.ms}
    with pytest.raises(fitq.InputError, match="'x' is in minute, and 'lag' in second"):
        fitq.fit("a*exp(-k*(x - lag))", table)
    assert fitq.fit(DECAY, table["x"], table["y"]).values == TRUTH


def test_new_places_are_put_in_the_units_that_were_fitted():
    result = fitq.fit(DECAY, X * UNITS.s, Y * UNITS.V)
    assert result.predict([1500 * UNITS.ms, 2 * UNITS.s]) == pytest.approx(result.predict([1.5, 2]))
    assert result.invert(500 * UNITS.mV)["x"] == pytest.approx(result.invert(0.5)["x"])
    with pytest.raises(fitq.InputError, match="has a unit"):
        fitq.fit(DECAY, X, Y).predict(1500 * UNITS.ms)
    with pytest.raises(fitq.InputError, match=r"parameters\.k"):
        fitq.fit(DECAY, X * UNITS.s, Y, parameters={"k": {"max": 60 / UNITS.min}})


@pytest.mark.parametrize("call", [fitq.fit, fitq.fit_batch])
def test_a_result_keeps_its_data_when_the_arrays_are_filled_again(call):
    x, y = X.copy(), Y.copy() if call is fitq.fit else np.array([Y, Y])
    result = call(DECAY, x, y)
    x[:], y[:] = 1, 0
    for each in (result, fitq.load(result.to_json())):
        fit = each if call is fitq.fit else each[1]
        np.testing.assert_allclose(fit.fitted + fit.residuals, Y)


@pytest.mark.parametrize("cell", ["1,2e", "5,2*10^3"])
@pytest.mark.parametrize("call", [fitq.fit, fitq.fit_batch])
def test_a_bad_cell_of_a_file_is_refused_with_its_line(call, cell):
    table = fitq.read_table(io.StringIO(f"Run 4\nx;y\n0;9\n1;6,5\n2;4\n3;{cell}"))
    with pytest.raises(fitq.InputError, match="On line 6, in column 'y'"):
        call("linear", table)


def test_the_report_says_how_a_file_was_read():
    rows = "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))
    table = fitq.read_table(f"Zeit,Größe\n{rows}".encode("cp1252"))
    assert "Windows-1252 was assumed" in " ".join(str(fitq.fit(DECAY, table)).split())


@pytest.mark.parametrize("hours", [0.1, 4, 240])
@pytest.mark.parametrize(
    ("start", "unit", "per_hour"),
    [(np.datetime64("2024-01-01"), "days", 24), (np.timedelta64(0, "s"), "seconds", 1 / 3600)],
)
def test_the_unit_of_time_is_named_and_never_follows_the_span(start, unit, per_hour, hours):
    times = start + np.arange(12) * np.timedelta64(int(3600 * hours), "s")
    y = np.arange(12) * hours * (1 + NOISE)
    result, batch = fitq.fit("linear", times, y), fitq.fit_batch("linear", times, np.array([y, y]))
    assert result.values["slope"] == pytest.approx(per_hour, rel=1e-2)
    for frame in (result.to_frame(), result.residuals_frame(), batch.to_frame()):
        assert set(frame["time_unit"]) == {unit}
    assert f"is in {unit}" in str(batch)
    assert "time_unit" not in fitq.fit("linear", X, y).to_frame()
