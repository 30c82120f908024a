"""The entries for impedance, resonators and lifetimes find their own data, in any units."""

import numpy as np
import pytest

from fitq import InputError, compare, fit
from fitq.solver.catalogue import CATALOGUE

FREQUENCIES = np.geomspace(1e-2, 1e5, 43)
S = 2j * np.pi * FREQUENCIES
ARC = {"Rs": 20, "Rct": 250, "Q": 2e-5, "n": 0.88}


def beside(*impedances):
    return 1 / sum(1 / each for each in impedances)


def cpe(q, n):
    return 1 / (q * S**n)


CIRCUITS = {
    "randles": ({"Rs": 20, "Rct": 250, "Cdl": 2e-5}, 20 + beside(250, cpe(2e-5, 1))),
    "randles_cpe": (ARC, 20 + beside(250, cpe(2e-5, 0.88))),
    "randles_warburg": (ARC | {"W": 130}, 20 + beside(250 + 130 / S**0.5, cpe(2e-5, 0.88))),
    "randles_finite_diffusion": (
        ARC | {"Rd": 400, "tau_d": 2},
        20 + beside(250 + 400 * np.tanh((2 * S) ** 0.5) / (2 * S) ** 0.5, cpe(2e-5, 0.88)),
    ),
    "coated_metal": (
        ARC | {"Rp": 90, "Qc": 4e-7, "nc": 0.95},
        20 + beside(cpe(4e-7, 0.95), 90 + beside(250, cpe(2e-5, 0.88))),
    ),
    "zarcs": (
        {"Rs": 20, "R1": 80, "Q1": 2e-6, "n1": 0.9, "R2": 300, "Q2": 4e-4, "n2": 0.8},
        20 + beside(80, cpe(2e-6, 0.9)) + beside(300, cpe(4e-4, 0.8)),
    ),
    "havriliak_negami": (
        {"high": 3, "strength": 12, "tau": 2e-3, "alpha": 0.8, "beta": 0.6},
        3 + 12 / (1 + (2e-3 * S) ** 0.8) ** 0.6,
    ),
}


def noisy(z, share):
    return z + share * (np.random.default_rng(1).normal(size=(len(z), 2)) @ [1, 1j])


def assert_recovered(result, truth):
    assert result.verdict == "good", result.warnings
    values, errors = result.values | result.derived, result.stderr | result.derived_stderr
    for name, value in truth.items():
        assert values[name] == pytest.approx(value, abs=4 * errors[name]), name
        assert errors[name] < 0.2 * abs(value), name


def test_every_complex_entry_is_tried():
    found = {name for name, entry in CATALOGUE.items() if "2j" in getattr(entry, "expression", "")}
    assert found | {"zarcs"} == {*CIRCUITS, "resonator", "resonator_delayed"}


@pytest.mark.parametrize("name", CIRCUITS)
def test_a_circuit_is_recovered(name):
    truth, z = CIRCUITS[name]
    data = {"x": FREQUENCIES, "y": noisy(z, 0.005 * np.abs(z))}
    assert_recovered(fit(name, data, weighting="1/y^2"), truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", CIRCUITS)
def test_units_do_not_change_a_circuit(name):
    z = noisy(CIRCUITS[name][1], 0.005 * np.abs(CIRCUITS[name][1]))
    plain, scaled = (
        fit(name, {"x": FREQUENCIES * x_unit, "y": z * y_unit}, weighting="1/y^2")
        for x_unit, y_unit in ((1, 1), (1e6, 1e-7))
    )
    assert scaled.rss == pytest.approx(plain.rss, rel=1e-6)


def test_an_arc_reports_the_time_constant_of_its_top():
    z = CIRCUITS["randles_cpe"][1]
    tau = fit("randles_cpe", {"x": FREQUENCIES, "y": z}).derived["tau"]
    fine = np.geomspace(1, 1e3, 100_001)
    top = fine[np.argmin((1 / (1 / 250 + 2e-5 * (2j * np.pi * fine) ** 0.88)).imag)]
    assert 2 * np.pi * top * tau == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(("name", "delay"), [("resonator", 0), ("resonator_delayed", 6e-8)])
def test_a_notch_gives_its_three_quality_factors(name, delay):
    f = 5e9 + np.linspace(-1.5e6, 2e6, 141)
    dip = 1 - (2e4 / 3e4) * np.exp(0.3j) / (1 + 2j * 2e4 * (f / 5e9 - 1))
    z = 0.02 * np.exp(1.1j - 2j * np.pi * delay * f) * dip
    coupling = 3e4 / np.cos(0.3)
    truth = {
        "f0": 5e9,
        "Q": 2e4,
        "Q_coupling": coupling,
        "Q_internal": 1 / (1 / 2e4 - 1 / coupling),
    }
    assert_recovered(fit(name, {"x": f, "y": noisy(z, 1e-4)}), truth | {"linewidth": 2.5e5})


def decay_behind_a_response(decay, unit):
    t = 0.1 * np.arange(200)
    irf = 1e4 * np.exp(-0.5 * ((t - 2) / 0.25) ** 2)
    kernel = np.interp(t - 0.13, t, irf)
    mean = np.convolve(decay(t), kernel / kernel.sum())[: len(t)] + 5
    return {"time": t * unit, "counts": np.random.default_rng(2).poisson(mean), "irf": irf}


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_a_lifetime_is_found_behind_a_shifted_response(unit):
    data = decay_behind_a_response(lambda t: 5000 * np.exp(-t / 1.4), unit)
    truth = {"amplitude1": 5000, "tau1": 1.4 * unit, "shift": 0.13 * unit, "offset": 5}
    assert_recovered(fit("lifetimes", data, noise="poisson"), truth)


@pytest.mark.slow
def test_two_lifetimes_give_their_shares_and_means():
    data = decay_behind_a_response(lambda t: 3e4 * np.exp(-t / 0.5) + 1e4 * np.exp(-t / 3), 1)
    truth = {"tau1": 0.5, "tau2": 3, "fraction1": 1 / 3, "tau_amplitude": 4.5 / 4}
    result = fit({"name": "lifetimes", "terms": 2}, data, noise="poisson")
    assert_recovered(result, truth | {"tau_intensity": 0.5 / 3 + 2})


def test_lifetimes_ask_for_the_response():
    with pytest.raises(InputError, match="x and irf"):
        fit("lifetimes", {"x": np.arange(9), "y": np.arange(9)})


@pytest.mark.slow
def test_complex_data_are_compared_over_the_complex_entries():
    z = CIRCUITS["randles_warburg"][1]
    z = noisy(z, 0.005 * np.abs(z))
    ranking = compare(
        None, {"x": FREQUENCIES, "y": z.real, "y_imag": z.imag}, weighting="1/y^2"
    ).ranking
    assert len(ranking) == 9
    assert ranking[0]["model"] == "randles_warburg"
