"""Polynomials, their ratios, powers and logarithms."""

from functools import partial

import numpy as np
from numpy.polynomial import polynomial

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import (
    ABOVE_ZERO,
    Derived,
    Entries,
    NamedModel,
    Parameter,
    Series,
    Starts,
)
from fitq.solver.catalogue.scanning import best_rate, condensed, regress

_FAMILY = "algebraic"
_REWEIGHTINGS = 4


def _power(order: int) -> str:
    return "x" if order == 1 else f"x^{order}"


def _coefficient(name: str, order: int, place: str = "") -> Parameter:
    role = f"Coefficient of {_power(order)}" if order else "Constant term"
    return Parameter(name, f"{role}{place}")


def _terms(letter: str, orders: range) -> str:
    return " + ".join(f"{letter}{k}*{_power(k)}" if k else f"{letter}0" for k in orders)


def _polynomial(degree: int) -> NamedModel:
    orders = range(degree + 1)
    parameters = tuple(_coefficient(f"c{order}", order) for order in orders)
    return NamedModel(
        "polynomial", _FAMILY, "Polynomial of any degree.", _terms("c", orders), parameters
    )


def _rational(degree: int) -> NamedModel:
    above, below = range(degree + 1), range(1, degree + 1)
    return NamedModel(
        "rational",
        _FAMILY,
        "Rational function: the ratio of two polynomials of the same degree.",
        f"({_terms('a', above)})/(1 + {_terms('b', below)})",
        (
            *(_coefficient(f"a{order}", order, " in the numerator") for order in above),
            *(_coefficient(f"b{order}", order, " in the denominator") for order in below),
        ),
        partial(_estimate_rational, degree),
    )


def _estimate_rational(degree: int, x: Floats, y: Floats) -> Starts:
    """Solve the linear problem y·Q = P, each time weighted by the last Q (Sanathanan-Koerner).

    Noise can draw a pole in among the data, so the first solution and one with no pole follow.
    """
    x, y = condensed(x, y)
    middle, reach = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2
    powers = ((x - middle) / reach) ** np.arange(degree + 1)[:, None]
    columns = np.vstack([powers, -y * powers[1:]])
    solutions, weights = [], np.ones_like(y)
    for _ in range(_REWEIGHTINGS):
        solutions.append(np.append(1, regress(columns * weights, y * weights)[degree + 1 :]))
        weights = 1 / np.abs(solutions[-1] @ powers)
    starts = []
    for scaled in (solutions[-1], solutions[0], 0.5 ** np.arange(degree + 1)):
        plain = np.zeros(1)
        for coefficient in scaled[::-1]:
            plain = polynomial.polyadd(np.convolve(plain, [-middle, 1]) / reach, [coefficient])
        starts.append({f"b{order}": value / plain[0] for order, value in enumerate(plain)})
    return starts


def _estimate_power_law(x: Floats, y: Floats) -> Starts:
    return [{"exponent": best_rate(np.log(x), y, baseline=False)}]


ENTRIES: Entries = (
    NamedModel(
        "constant", _FAMILY, "Constant: the weighted mean.", "c", (Parameter("c", "The value"),)
    ),
    NamedModel(
        "linear",
        _FAMILY,
        "Straight line.",
        "slope*x + intercept",
        (Parameter("slope", "Change per unit of x"), Parameter("intercept", "Value at x = 0")),
        derived=(Derived("x_intercept", "-intercept/slope", "Where the line crosses zero"),),
    ),
    NamedModel(
        "quadratic",
        _FAMILY,
        "Parabola.",
        "a*x^2 + b*x + c",
        tuple(map(_coefficient, "abc", (2, 1, 0))),
        derived=(
            Derived("vertex_x", "-b/(2*a)", "Position of the maximum or minimum"),
            Derived("vertex_y", "c - b^2/(4*a)", "Value there"),
        ),
    ),
    NamedModel(
        "cubic",
        _FAMILY,
        "Polynomial of the third degree.",
        "a*x^3 + b*x^2 + c*x + d",
        tuple(map(_coefficient, "abcd", (3, 2, 1, 0))),
        derived=(Derived("inflection", "-b/(3*a)", "Position where the curvature changes sign"),),
    ),
    Series("degree", 2, 0, 15, _polynomial, compared=(4,)),
    Series("degree", 2, 1, 5, _rational, compared=(2,)),
    NamedModel(
        "power_law",
        _FAMILY,
        "Power law: allometry, scaling, or the Freundlich isotherm.",
        "amplitude*x^exponent",
        (Parameter("amplitude", "Value at x = 1"), Parameter("exponent", "Slope on log-log axes")),
        _estimate_power_law,
        lowest_x=0,
    ),
    NamedModel(
        "logarithmic",
        _FAMILY,
        "Straight line in the natural logarithm of x.",
        "slope*log(x) + intercept",
        (
            Parameter("slope", "Change when x grows by a factor of e"),
            Parameter("intercept", "Value at x = 1"),
        ),
        lowest_x=ABOVE_ZERO,
    ),
)
