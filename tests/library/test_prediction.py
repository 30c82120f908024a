"""A fit's curve under new doses, and read backwards."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize

import fitq

T = np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12.0])
DRUG = "dA/dt = -k*A; A(0) = 0; A += dose*weight; y = A/V"
NOISE = np.random.default_rng(0).normal(size=len(T))


@pytest.fixture(scope="module")
def dosed():
    y = 20 * np.exp(-0.3 * T) * (T > 0) + 0.05 * NOISE
    data = {"t": T, "dose": [2, *[None] * 8], "weight": [50] * 9, "y": y, "site": ["a"] * 9}
    return data, fitq.fit(DRUG, data, columns={"weight": []})


def test_new_doses_are_simulated_from_the_initial_state(dosed):
    fit = dosed[1]
    k, size = fit.values["k"], 50 / fit.values["V"]
    new = {"t": [3, 24, 25], "dose": [None, 6, None]}  # A sample comes before its row's dose.
    assert fit.predict(new) == pytest.approx([0, 0, 6 * size * np.exp(-k)])
    assert fit.predict(new | {"weight": [100] * 3}) == pytest.approx(2 * fit.predict(new))
    assert fit.predict({"t": T, "weight": [100] * 9}) == pytest.approx(2 * fit.fitted)
    doubled, usual = fit.bands({"t": [0, 2], "dose": [4, None]}), fit.bands([0, 2])
    assert doubled["confidence"]["upper"] == pytest.approx(2 * usual["confidence"]["upper"])


def test_a_column_is_used_or_refused_unless_it_comes_with_the_response(dosed):
    data, fit = dosed
    assert fit.predict(data) == pytest.approx(fit.fitted)
    for extra, words in [({"site": ["b"]}, "'site'"), ({"x": [2]}, "'x'"), ({"Dose": [1]}, "dose")]:
        with pytest.raises(fitq.InputError, match=words):
            fit.predict({"t": [1]} | extra)
    with pytest.raises(fitq.InputError, match="before the initial time"):
        fit.predict({"t": [-1, 1], "dose": [1, None]})


def test_a_new_input_drives_the_system():
    data = {"t": T, "rate": np.where(T < 3, 1.0, 0.5), "y": 1 - np.exp(-T) + 0.05 * NOISE}
    fit = fitq.fit("dA/dt = g*hold(rate) - k*A; A(0) = 0; y = A", data)
    g, k = fit.values["g"], fit.values["k"]
    found = fit.predict({"t": T, "rate": np.full(9, 3.0)})
    assert found == pytest.approx(3 * g / k * (1 - np.exp(-k * T)))


def test_a_long_prediction_of_many_states_holds_few_of_them_at_once():
    rates = "; ".join(f"dA{n}/dt = k*(A{n - 1} - A{n}); A{n}(0) = 0" for n in range(1, 20))
    model = f"dA0/dt = -k*A0; A0(0) = a; {rates}; y = A1"
    fit = fitq.fit(model, {"t": T, "y": T * np.exp(-T)}, parameters={"k": 1, "a": 1})
    t = np.linspace(0, 12, 300_000)
    tracemalloc.start()
    found = fit.bands(t)["y"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found, t * np.exp(-t), atol=1e-6)
    assert peak < 20 * 3 * t.nbytes


def test_a_response_has_the_interval_of_a_measurement_and_that_of_the_curve():
    fit = fitq.fit("V*x/(K + x)", T, 5 * T / (2 + T) + 0.1 * NOISE)
    found = fit.invert([2.5])
    assert fit.predict(found["x"]) == pytest.approx([2.5], rel=1e-9)
    for band, ends in (("confidence", found["confidence"]), ("prediction", found)):
        for end, side in (("lower", "upper"), ("upper", "lower")):
            wanted = optimize.brentq(lambda x, b=band, s=side: fit.bands([x])[b][s][0] - 2.5, 0, 9)
            assert ends[end] == pytest.approx([wanted], rel=1e-8)


def test_a_kink_is_read_closely_and_a_leap_has_no_x():
    fit = fitq.fit("a*max(x, 1) + b*(x > 5)", T, np.maximum(T, 1) + 3 * (T > 5))
    found = fit.invert([1.000001, 6.5, 9])["x"]
    assert found == pytest.approx([1.000001, np.nan, 6], rel=1e-8, nan_ok=True)
