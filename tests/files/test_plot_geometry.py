"""Which points are drawn, on which axes, and where the curve is sampled."""

import numpy as np
import pytest

from fitq.plotting.axes import response_axis, variable_axis
from fitq.plotting.chart import plate_of
from fitq.plotting.curves import curve_grid, zero_contour
from fitq.plotting.palette import colours
from fitq.plotting.shapes import Axis
from fitq.plotting.thinning import fair_sample, thin


def test_thinning_keeps_every_spike_and_both_ends():
    rng = np.random.default_rng(0)
    x, y = rng.permutation(200_000).astype(float), rng.normal(size=200_000)
    spikes = [int(np.argmax(x == place)) for place in (1234, 77_777, 150_001)]
    y[spikes] = 50, -50, 20
    kept = thin(x, y, most=1000)
    assert len(kept) <= 1000
    assert {*spikes, x.argmin(), x.argmax()} <= set(kept)
    assert (np.diff(x[kept]) > 0).all()


def test_thinned_noise_grows_sparser_towards_its_edges():
    y = np.random.default_rng(0).normal(size=300_000)
    kept = thin(np.arange(len(y), dtype=float), y, most=2000)
    counts, _ = np.histogram(np.abs(y[kept]), [0, 1, 2, 3, 4, 5])
    assert (np.diff(counts) < 0).all()


def test_thinning_keeps_each_of_many_narrow_peaks():
    x = np.arange(200_000.0)
    y = np.exp(-(((x % 2000 - 1000) / 3) ** 2))
    kept = thin(x, y * (x % 2000 == 1000), most=2000)
    assert (y[kept] == 1).sum() == 100


@pytest.mark.parametrize("tails", [np.inf, 3])
def test_a_sample_has_the_share_of_the_data_outside_a_band(tails):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 200_000)
    residual = rng.normal(size=len(x)) if tails == np.inf else rng.standard_t(tails, len(x))
    outside = np.abs(residual) > np.quantile(np.abs(residual), 0.95)
    kept, extreme = fair_sample(x, np.exp(-x), residual, 3000)
    assert len(kept) == 3000
    assert outside[kept[~extreme]].mean() == pytest.approx(0.05, abs=0.01)
    assert outside[kept].mean() < 0.07
    assert extreme.any() == (tails == 3)
    assert tails == np.inf or np.abs(residual).argmax() in kept


def test_a_sample_fills_a_narrow_peak_of_the_curve():
    x = np.arange(200_000.0)
    peak = np.exp(-(((x - 77_777) / 10) ** 2))
    kept, _ = fair_sample(x, peak, np.random.default_rng(0).normal(size=len(x)), 1000)
    assert (peak[kept] > 0.1).sum() > 10


def test_no_colour_comes_twice():
    assert len(set(colours(100))) == 100


@pytest.mark.parametrize(
    ("labels", "places"),
    [
        (["A1", "b07", "P24"], [(0, 0), (1, 6), (15, 23)]),
        (["A1", "A01"], None),
        (["A1", "K"], None),
    ],
)
def test_wells_have_their_places_on_a_plate(labels, places):
    assert plate_of(labels) == places


def test_few_points_are_all_kept_in_order():
    assert thin(np.array([3.0, 1, 2]), np.zeros(3), most=3).tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    ("x", "log"),
    [
        (np.geomspace(1e-9, 1e-4, 8), True),
        (np.array([0, 0.1, 0.3, 1, 3, 10, 30]), True),
        (np.linspace(0.01, 100, 50), False),
        (np.array([-1, 0.1, 1, 10, 100, 1000]), False),
        (np.array([1.0, 1000]), False),
    ],
)
def test_only_a_dilution_series_gets_a_logarithmic_axis(x, log):
    axis = variable_axis("x", x)
    assert axis.log is log
    assert (np.diff(axis.position(x)) > 0).all()


def test_a_response_is_logarithmic_only_if_its_tail_is_above_the_noise():
    curve = np.geomspace(1e4, 1, 60)
    noise = np.random.default_rng(0).normal(size=60)
    assert response_axis("y", curve * (1 + 0.05 * noise), curve).log
    assert not response_axis("y", np.abs(curve + 30 * noise), curve).log


def test_a_curve_is_sampled_finely_across_a_narrow_peak():
    def peak(x):
        return np.exp(-(((x - 31.4159) / 0.01) ** 2))

    x = np.linspace(0, 100, 20_001)
    grid = curve_grid(Axis("x"), x, peak(x), peak)
    fine = np.linspace(31, 32, 5000)
    assert np.abs(np.interp(fine, grid, peak(grid)) - peak(fine)).max() < 0.01
    assert len(grid) < 3000


def test_an_implicit_curve_is_traced():
    x, y = np.array([-2.0, 2, 0, 0]), np.array([0.0, 0, -2, 2])
    across, up = zero_contour(x, y, lambda x, y: x**2 + y**2 - 4)
    np.testing.assert_allclose(np.hypot(across, up), 2, rtol=1e-3)
    assert np.ptp(np.arctan2(up, across)) > 6.2
    assert zero_contour(x, y, lambda x, y: x**2 + y**2 + 1)[0].size == 0
