import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fitq.rounding import UNDEFINED, Rounded, figure, round_estimate


@pytest.mark.parametrize(
    ("value", "stderr", "expected"),
    [
        (1.968652, 0.05043, ("1.969", "0.050")),
        (1860.66, 123.4, ("1860", "120")),
        (0.46930, 0.0996, ("0.47", "0.10")),
        (-3.14159e-9, 2.26e-11, ("-3.142e-09", "0.023e-09")),
        (6.02214e23, 1.5e20, ("6.0221e+23", "0.0015e+23")),
        (1767225612.345, 0.25, ("1767225612.35", "0.25")),
        (3.21, 5432.0, ("3.2", "5400")),
        (4.6e10, 1.2e12, ("4.6e+10", "1.2e+12")),
        (0.0, 0.012, ("0.000", "0.012")),
        (2.0000000000000004, 1.1e-16, ("2", "1.1e-16")),
        (2.5, 0.0, ("2.5", "0")),
        (1.23456789, None, ("1.23457", UNDEFINED)),
        (None, math.nan, (UNDEFINED, UNDEFINED)),
    ],
)
def test_a_value_keeps_the_digits_that_its_error_supports(value, stderr, expected):
    assert round_estimate(value, stderr) == Rounded(*expected, UNDEFINED)


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        ([1.8643, 2.0729], "1.864 to 2.073"),
        ([1.8643, None], "1.864 to ∞"),
        ([None, 2.0729], "-∞ to 2.073"),
        ([1e-7, 1e40], "1e-07 to 1e+40"),
        ([None, None], UNDEFINED),
    ],
)
def test_an_interval_is_rounded_like_its_value(interval, expected):
    assert round_estimate(1.968652, 0.05043, interval).interval == expected


def test_a_figure_has_no_negative_zero_and_no_nan():
    assert [figure(-0.0), figure(math.nan), figure(2 / 3, 3)] == ["0", UNDEFINED, "0.667"]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.floats(-1e308, 1e308), st.floats(0, 1e308))
def test_rounding_moves_a_value_by_a_small_share_of_its_error(value, stderr):
    shown = round_estimate(value, stderr)
    assert abs(float(shown.value) - value) <= max(0.06 * stderr, 1e-11 * abs(value))
    assert float(shown.stderr) == pytest.approx(stderr, rel=0.06, abs=1e-320)
