"""Special functions that SciPy lacks, or has only in a form that is slow or that overflows."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

_Function = Callable[..., Any]

_SERIES_BELOW = 0.1
"""Below this the closed forms of two slopes cancel to 1e-13, and their series are exact."""
_SINC_SLOPE = [(-1) ** n * 2 * n / math.factorial(2 * n + 1) for n in range(6, 0, -1)]
_EXPREL_SLOPE = [n / math.factorial(n + 1) for n in range(11, 0, -1)]
_LARGEST_EXPONENT = 600.0
_STEP = 2e-3
_SIXTH_ORDER = ((1, 3 / 4), (2, -3 / 20), (3, 1 / 60))


def sinc(x: Any) -> Any:
    return np.where(x == 0, 1.0, np.sin(x) / np.where(x == 0, 1.0, x))


def sinc_slope(x: Any) -> Any:
    small = np.abs(x) < _SERIES_BELOW
    closed = (np.cos(x) - sinc(x)) / np.where(small, 1.0, x)
    return np.where(small, x * np.polyval(_SINC_SLOPE, x * x), closed)


def exprel_slope(x: Any) -> Any:
    small = np.abs(x) < _SERIES_BELOW
    closed = (np.exp(x) - special.exprel(x)) / np.where(small, 1.0, x)
    return np.where(small, np.polyval(_EXPREL_SLOPE, x), closed)


def bessel(general: _Function, *first_orders: _Function) -> _Function:
    """A Bessel function that uses the routines for orders 0 and 1, which are ten times as quick."""

    def function(order: Any, x: Any) -> Any:
        if np.ndim(order) == 0 and order in (0, 1):
            return first_orders[int(order)](x)
        return general(order, x)

    return function


def lambertw(x: Any, branch: int = 0) -> Any:
    """A real branch of Lambert's function, which is NaN where the branch is not real."""
    w = special.lambertw(x, branch)
    return np.where(x == -1 / math.e, -1.0, np.where(w.imag == 0, w.real, np.nan))


def lambertw_exp(factor: Any, exponent: Any) -> Any:
    """W(factor·exp(exponent)), which is of moderate size long after the exponential overflows."""
    w = special.wrightomega(exponent + np.log(np.abs(factor)))
    if np.any(factor < 0):
        return np.where(factor < 0, lambertw(factor * np.exp(exponent)), w)
    return w


def expint(order: Any, x: Any) -> Any:
    """Eₙ(x) for a whole n, which in a derivative may be -1."""
    if np.all(order < 0):
        return np.exp(-x) * scaled_expint(order, x)
    return special.expn(np.asarray(order, dtype=np.int64), x)


def scaled_expint(order: Any, x: Any) -> Any:
    """exp(x)·Eₙ(x), by its continued fraction where the two factors would overflow."""
    if np.all(order <= 0):
        return (1 - order * scaled_expint(order + 1, x) if np.all(order) else 1.0) / x
    tail = 0.0
    for k in range(8, 0, -1):
        tail = k * (order + k - 1) / (x + order + 2 * k - tail)
    return np.where(x < _LARGEST_EXPONENT, np.exp(x) * expint(order, x), 1 / (x + order - tail))


def log_erfc(x: Any) -> Any:
    return special.log_ndtr(-math.sqrt(2) * x) + math.log(2)


def gamma_density(a: Any, x: Any) -> Any:
    return np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a))


def beta_density(a: Any, b: Any, x: Any) -> Any:
    return np.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b))


def differenced(function: _Function, place: int, *, positive: bool) -> _Function:
    """The derivative by one argument, from central differences that are good to about 1e-11.

    The steps suit an order or a shape, which has no unit. A `positive` one must stay above zero.
    """

    def derivative(*args: Any) -> Any:
        at = args[place]
        step = _STEP * np.minimum(at, np.sqrt(at)) if positive else _STEP

        def moved(steps: int) -> Any:
            return function(*args[:place], at + steps * step, *args[place + 1 :])

        return sum(weight * (moved(n) - moved(-n)) for n, weight in _SIXTH_ORDER) / step

    return derivative
