"""Stacks in and maps out, and data frames of any library."""

import tracemalloc

import numpy as np
import polars
import pytest
import xarray

import fitq

T = np.linspace(0.1, 5, 12)
DECAY = "a*exp(-k*x)"
RATES = np.linspace(0.5, 1.5, 20).reshape(4, 5)
INSIDE = np.arange(20).reshape(4, 5) % 3 > 0


def noisy(values, size=1e-3):
    return values + np.random.default_rng(0).normal(0, size, np.shape(values))


STACK = noisy(2 * np.exp(-RATES[..., None] * T))


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_a_stack_gives_maps(axis):
    stack = np.moveaxis(STACK, -1, axis)
    batch = fitq.fit_batch(DECAY, T, stack, axis=axis, mask=INSIDE)
    flat = fitq.fit_batch(DECAY, T, STACK[INSIDE])

    assert np.array_equal(batch.values["k"][INSIDE], flat.values["k"])
    assert np.isnan(batch.stderr["k"][~INSIDE]).all()
    assert np.array_equal(batch.verdict != "", INSIDE)
    assert batch[2, 1].values["k"] == batch["2,1"].values["k"] == batch.values["k"][2, 1]
    assert batch.fitted.shape == stack.shape
    assert np.moveaxis(batch.fitted + batch.residuals, axis, -1)[INSIDE] == pytest.approx(
        STACK[INSIDE]
    )
    assert np.allclose(batch.predict(T), batch.fitted, equal_nan=True)
    assert np.allclose(batch.predict(0), batch.values["a"], equal_nan=True)
    halves = batch.invert(batch.values["a"] / 2)
    assert np.allclose(halves, np.log(2) / batch.values["k"], equal_nan=True)
    assert np.isnan(batch.invert(-1)).all()


def spoiled(flip, m0, t1, b1):
    e = np.exp(-15 / t1)
    return m0 * np.sin(b1 * flip) * (1 - e) / (1 - e * np.cos(b1 * flip))


@pytest.mark.parametrize(
    "model", [spoiled, "m0*sin(b1*x)*(1 - exp(-15/t1))/(1 - exp(-15/t1)*cos(b1*x))"]
)
def test_each_curve_has_its_constant(model):
    flip, b1, t1 = np.radians([2, 5, 10, 15, 20, 30]), 0.7 + RATES / 3, 1000 / RATES
    stack = noisy(spoiled(flip, 100, t1[..., None], b1[..., None]))
    batch = fitq.fit_batch(model, flip, stack, mask=INSIDE, constants={"b1": b1})

    assert batch.values["t1"][INSIDE] == pytest.approx(t1[INSIDE], rel=5e-3)
    assert batch[0, 1].predict(flip) == pytest.approx(batch.predict(flip)[0, 1])
    opened = fitq.load(batch.to_json())
    assert np.allclose(opened.fitted, batch.fitted, equal_nan=True)


def test_each_curve_has_its_start():
    x, w = np.linspace(0, 10, 200), 10 * RATES
    stack = noisy(np.sin(w[..., None] * x))
    batch = fitq.fit_batch("sin(w*x)", x, stack, parameters={"w": w + 0.02}, search="never")

    assert batch.values["w"] == pytest.approx(w, rel=1e-3)
    assert batch[3, 2].history[0]["parameters"]["w"] == w[3, 2] + 0.02


@pytest.mark.parametrize("flat", [False, True])
def test_a_spot_in_each_frame(flat):
    grid, centres = np.meshgrid(np.arange(9.0), np.arange(8.0)), np.linspace(3, 5, 5)
    squares = (grid[0] - centres[:, None, None]) ** 2 + (grid[1] - 4) ** 2
    frames = noisy(np.exp(-squares / 3))
    if flat:
        grid, frames = np.reshape(grid, (2, -1)), frames.reshape(5, -1)
    batch = fitq.fit_batch("a*exp(-((x1 - u)^2 + (x2 - v)^2)/s)", grid, frames)

    assert batch.values["u"] == pytest.approx(centres, abs=0.01)
    assert batch.predict(grid) == pytest.approx(frames, abs=0.01)


def test_gaps_stay_in_their_places():
    stack = (1000 * STACK + 10).astype(np.uint16)
    hidden = np.ma.masked_array(stack, np.arange(stack.size).reshape(stack.shape) % 7 == 0)
    whole, gapped = (fitq.fit_batch(DECAY + " + c", T, each) for each in (stack, hidden))

    assert np.array_equal(np.isnan(gapped.fitted), hidden.mask)
    assert gapped.fitted[~hidden.mask] == pytest.approx(whole.fitted[~hidden.mask], abs=15)


def test_a_long_table_has_its_fitted_values_by_row():
    data = {"x": T.repeat(2), "y": STACK[0, :2].T.ravel(), "group": ["p", "q"] * len(T)}
    assert fitq.fit_batch(DECAY, data).fitted == pytest.approx(data["y"], abs=0.01)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"axis": 0}, "set axis"),
        ({"axis": 3}, "cannot run along"),
        ({"mask": INSIDE.T}, "the maps have"),
        ({"mask": RATES}, "true or 1"),
        ({"constants": {"b": RATES}}, "not a name in the model"),
        ({"constants": {"k": RATES.T}}, "the maps have"),
        ({"parameters": {"k": {"initial": RATES, "fixed": True}}}, "constants"),
        ({"parameters": {"q": RATES}}, "not in the model"),
    ],
)
def test_what_does_not_suit_the_stack_is_refused(given, words):
    with pytest.raises(fitq.InputError, match=words):
        fitq.fit_batch(DECAY, T, STACK, **given)


def test_the_dimensions_of_xarrays_are_matched_by_name():
    coords = {"y": np.arange(4) / 2, "x": np.arange(5.0), "time": T}
    array = xarray.DataArray(STACK, coords, name="signal").transpose("x", "time", "y")
    mask = xarray.DataArray(INSIDE, dims=("y", "x"))
    maps = fitq.fit_batch(DECAY, array.time, array, mask=mask).to_xarray()
    from_set = fitq.fit_batch("signal = a*exp(-k*time)", array.to_dataset()).to_xarray()

    assert maps.k.dims == ("x", "y")
    assert np.array_equal(maps.y, coords["y"])
    assert np.array_equal(maps.k.isnull().T, ~INSIDE)
    assert from_set.k.T.values == pytest.approx(RATES, rel=0.01)
    with pytest.raises(fitq.InputError, match="Align"):
        fitq.fit_batch(DECAY, array.time, array, mask=mask.assign_coords(x=coords["x"][::-1]))


def test_any_data_frame_is_a_table():
    y = STACK[0, 0]
    expected = fitq.fit(DECAY, T, y).values
    frame = polars.DataFrame({"t": T, "signal": y})
    curve = xarray.DataArray(y, {"t": T}, name="signal")

    for table in (frame, frame.lazy(), curve, curve.to_dataset()):
        assert fitq.fit(DECAY, table).values == expected
    assert fitq.fit(DECAY, frame["t"], frame["signal"]).predict(
        frame.select("t").rename({"t": "x"})
    ) == pytest.approx(y, abs=0.01)
    assert fitq.fit_batch(DECAY, T, polars.DataFrame({"p": y, "q": y})).labels == ["p", "q"]


def test_each_row_of_a_matrix_is_a_group():
    matrix = noisy(np.array([[1], [2], [3]]) * np.exp(-0.7 * T))
    result = fitq.fit(DECAY, T, matrix, parameters={"a": {"per_group": True}})

    assert result.values == pytest.approx({"a[0]": 1, "a[1]": 2, "a[2]": 3, "k": 0.7}, abs=0.01)
    assert fitq.load(result.to_json()).fitted == pytest.approx(matrix, abs=0.01)


def test_a_plot_shows_the_maps():
    from matplotlib import pyplot

    batch = fitq.fit_batch(DECAY, T, STACK)
    figure = batch.plot().figure
    shown = {ax.get_title("left"): ax.images[0].get_array() for ax in figure.axes}
    pyplot.close(figure)

    assert list(shown) == ["a", "k", "rss"]
    assert np.array_equal(shown["k"], batch.values["k"])


def test_a_large_stack_is_neither_copied_nor_kept_with_histories():
    x = np.linspace(0.1, 5, 96)
    stack = noisy(2 * np.exp(-x)[:, None, None] + np.zeros((250, 200)))
    tracemalloc.start()
    batch = fitq.fit_batch(DECAY, x, stack, axis=0, parameters={"a": 1, "k": 2}, threads=1)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert kept < stack.nbytes / 2
    assert batch[200, 7].history[-1]["parameters"] == pytest.approx(batch[200, 7].values)
    stack *= 2
    with pytest.raises(fitq.InputError, match="has changed"):
        batch[200, 7]


def test_a_lifetime_image_with_a_faint_background_loses_no_pixel():
    """Least squares puts the background of some pixels below zero, where no count can be."""
    random, t = np.random.default_rng(1), np.arange(64) * 0.2
    tau, irf = random.uniform(1, 3, (24, 24, 1)), np.exp(-(((t - 1) / 0.25) ** 2))
    decays = np.apply_along_axis(np.convolve, -1, 500 * np.exp(-t / tau), irf / irf.sum())
    data = {"x": t, "irf": irf, "y": random.poisson(decays[..., :64] + 2)}
    model = "convolve((x >= 0)*a*exp(-x/tau), irf) + b"
    alone = fitq.fit(model, data | {"y": data["y"][22, 15]}, noise="poisson")

    assert fitq.fit_batch(model, data, noise="poisson").values["tau"] == pytest.approx(
        tau[..., 0], 0.1
    )
    assert alone.values["tau"] == pytest.approx(tau[22, 15, 0], 0.1)
