"""Every entry finds its own noisy data with no starts, in any units."""

from functools import cache

import numpy as np
import pytest

from solver import fit
from tests.solver.catalogue_cases import CASES, width_and_area

UNITS = [(1e-9, 1e9), (1e9, 1e-9)]
PEAKS = [case for case in CASES if "fwhm" in [each.name for each in case.model.derived]]


def noise_of(case):
    clean = case.curve(*case.points)
    return np.random.default_rng(1).normal(0, 0.005 * (np.ptp(clean) or 1), len(clean))


@cache
def fitted(case, x_unit, y_unit):
    data = dict(zip(case.model.variables, case.points * x_unit, strict=True))
    return fit(case.spec, {**data, "y": (case.curve(*case.points) + noise_of(case)) * y_unit})


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_model_recovers_its_parameters(case):
    result = fitted(case, 1, 1)
    assert result.verdict == "good", result.warnings
    assert result.rss <= np.sum(noise_of(case) ** 2)
    for name, value in case.values.items():
        assert result.values[name] == pytest.approx(value, abs=4 * result.stderr[name]), name


@pytest.mark.parametrize(("x_unit", "y_unit"), UNITS)
@pytest.mark.parametrize("case", CASES, ids=str)
def test_units_do_not_change_the_fit(case, x_unit, y_unit):
    plain, result = fitted(case, 1, 1), fitted(case, x_unit, y_unit)
    assert result.verdict == "good", result.warnings
    assert result.rss / y_unit**2 == pytest.approx(plain.rss, rel=1e-7)
    assert all(np.isfinite(value) for value in result.derived.values())


@pytest.mark.parametrize(("x_unit", "y_unit"), UNITS)
@pytest.mark.parametrize("case", PEAKS, ids=str)
def test_a_fitted_peak_reports_the_width_and_area_of_its_curve(case, x_unit, y_unit):
    result = fitted(case, x_unit, y_unit)
    values = {**result.values, "offset": 0.0}
    fwhm, area = width_and_area(lambda x: case.curve(x, values=values), values["center"], x_unit)
    assert result.derived["fwhm"] / fwhm == pytest.approx(1, rel=1e-3)
    assert result.derived["area"] / area == pytest.approx(1, rel=1e-5)
