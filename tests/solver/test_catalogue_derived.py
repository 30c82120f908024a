"""Every derived value is what its description says, as measured on the curve itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

from tests.solver.catalogue_cases import CASES, value_of, width_and_area

FAR = 1e12


def slope(f, x):
    return (f(x + 1e-5) - f(x - 1e-5)) / 2e-5


def place_of_top(f, lower=0, upper=10):
    bounded = {"method": "bounded", "options": {"xatol": 1e-10}}
    return minimize_scalar(lambda x: -f(x), bounds=(lower, upper), **bounded).x


def reaching(f, share, start=0.0):
    """Where f has gone this share of its way from `start` to its plateau."""
    level = f(start) + share * (f(FAR) - f(start))
    return brentq(lambda x: f(x) - level, start, 1e4)


def half_saturating_analyte(f):
    """Extrapolate each association to its plateau, and find where that is half the most."""

    def plateau(analyte):
        a, b, c = (f(time, analyte) for time in (10, 20, 30))
        return c - (c - b) ** 2 / (c - 2 * b + a)

    return brentq(lambda analyte: plateau(analyte) - f(30, FAR) / 2, 0.01, 100)


def tangent(f):
    x = place_of_top(lambda x: slope(f, x))
    return {"max_slope": slope(f, x), "lag": x - f(x) / slope(f, x)}


def relaxation(f):
    return {"half_life": reaching(f, 0.5), "tau": reaching(f, 1 - 1 / np.e)}


def doses(f):
    found = {"ec10": reaching(f, 0.1), "ec90": reaching(f, 0.9)}
    found |= dict.fromkeys(("log_ec50", "log_K"), np.log10(reaching(f, 0.5)))
    return {**found, "span": abs(f(FAR) - f(0))}


def transition(f):
    steepest = slope(f, reaching(f, 0.5, -100))
    return {"rise_time": reaching(f, 0.9, -100) - reaching(f, 0.1, -100), "max_slope": steepest}


def oral(f):
    top, halving = place_of_top(f), np.log(2) / np.log(f(50) / f(51))
    return {"t_max": top, "c_max": f(top), "auc": quad(f, 0, 200)[0], "half_life": halving}


def wave(f):
    """For a wave about the level 0.5, which it crosses twice a cycle."""
    x = np.linspace(0, 4, 4001)
    crossings = np.flatnonzero(np.diff(f(x) > 0.5))
    first, _, third = (brentq(lambda t: f(t) - 0.5, x[k], x[k + 1]) for k in crossings[:3])
    period = third - first
    decrement = np.log((f(0) - 0.5) / (f(period) - 0.5))
    with np.errstate(divide="ignore"):
        tau = period / decrement
    cycles = {"period": period, "angular_frequency": 2 * np.pi / period}
    return {
        **cycles,
        "tau": tau,
        "half_life": tau * np.log(2),
        "quality_factor": np.pi * tau / period,
    }


def peak(f):
    fwhm, area = width_and_area(lambda x: f(x) - np.nan_to_num(f(1e150)), 5, 1)
    return {"fwhm": fwhm, "area": area}


def spot(f):
    offset = f(FAR, FAR)
    (fwhm1, area1), (fwhm2, area2) = (
        width_and_area(lambda x: f(x, 0 * x) - offset, 5, 1),
        width_and_area(lambda x: f(0 * x + 5, x) - offset, 0, 1),
    )
    return {"fwhm1": fwhm1, "fwhm2": fwhm2, "volume": area1 * area2 / (f(5, 0) - offset)}


def level_point(f):
    def lowest_x2(x1):
        return place_of_top(lambda x2: -f(x1, x2), -10)

    x1 = place_of_top(lambda x1: -f(x1, lowest_x2(x1)))
    return {"vertex_x1": x1, "vertex_x2": lowest_x2(x1)}


def doubling(f, x):
    time = np.log(2) / np.log(f(x + 1) / f(x))
    return {"doubling_time": time, "half_life": -time}


MEASURES = {
    "peaks": peak,
    "dose_response": doses,
    "decays": relaxation,
    "growth": tangent,
    "transitions": transition,
    "oscillations": wave,
    "surfaces": spot,
    "linear": lambda f: {"x_intercept": brentq(f, 0, 10)},
    "quadratic": lambda f: {"vertex_x": (x := place_of_top(lambda x: -f(x))), "vertex_y": f(x)},
    "cubic": lambda f: {"inflection": place_of_top(lambda x: -slope(f, x))},
    "exponential_gaussian": lambda f: {
        **peak(f),
        "centroid": quad(lambda x: x * f(x), -5, 50)[0] / quad(f, -5, 50)[0],
    },
    "exponential": lambda f: doubling(f, 0),
    "stretched_exponential": lambda f: {
        **relaxation(f),
        "mean_lifetime": quad(lambda x: f(x) - f(FAR), 0, np.inf)[0] / (f(0) - f(FAR)),
    },
    "michaelis_menten": lambda f: {"efficiency": slope(f, 0)},
    "substrate_inhibition": lambda f: {"optimum": (x := place_of_top(f)), "maximum": f(x)},
    "langmuir": lambda f: {"Kd": reaching(f, 0.5)},
    "oral_one_compartment": oral,
    "logistic": lambda f: {**tangent(f), **doubling(f, -30)},
    "weibull": lambda f: {"half_time": reaching(f, 0.5)},
    **dict.fromkeys(
        ("fomc", "dfop"), lambda f: {"dt50": reaching(f, 0.5), "dt90": reaching(f, 0.9)}
    ),
    "binding_kinetics": lambda f: {"Kd": half_saturating_analyte(f)},
    "quadratic_surface": level_point,
}
"""By name, or else by family: what can be measured on a model's curve."""

APPROXIMATE = {"voigt": 3e-4, "exponential_gaussian": 1e-3}
BY_NAME = {case.name: case for case in CASES}


def derived(case):
    return {each.name: value_of(each.expression, case.values) for each in case.model.derived}


def assert_as_measured(case, values):
    def curve(*points):
        return case.curve(*np.broadcast_arrays(*map(np.float64, points)))[()]

    measured = MEASURES.get(case.name, MEASURES.get(case.model.family))(curve)
    tolerance = APPROXIMATE.get(case.name, 3e-5)
    assert values
    for name, value in values.items():
        assert value == pytest.approx(measured[name], rel=tolerance), name


@pytest.mark.parametrize("case", [c for c in CASES if c.model.derived], ids=str)
def test_derived_values_are_those_of_the_curve(case):
    single = {"exponentials": "exponential_decay", "sinusoids": "sine"}.get(case.name)
    single = BY_NAME.get(single or case.name.removesuffix("s"), case)
    if single is case:
        assert_as_measured(case, derived(case))
        return
    for number in "123"[: dict(case.size).get("terms", 2)]:
        truth = tuple(
            case.values.get(name + number, case.values.get(name)) for name in single.values
        )
        values = {name[:-1]: value for name, value in derived(case).items() if name[-1] == number}
        assert_as_measured(replace(single, truth=truth), values)


@pytest.mark.parametrize("name", APPROXIMATE)
@pytest.mark.parametrize("ratio", np.geomspace(1e-3, 1e3, 13))
def test_approximate_widths_keep_their_stated_accuracy(name, ratio):
    case = replace(BY_NAME[name], truth=(1, 0, 1, ratio))
    fwhm, _ = width_and_area(case.curve, 0, 1)
    assert derived(case)["fwhm"] == pytest.approx(fwhm, rel=APPROXIMATE[name])
