"""What each operation of the graph computes. Every kernel takes an optional `out` array."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import special

from fitq.solver.expression.graph import SOLVE, work_of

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


Kernel = Callable[..., Any]


def _storing(function: Kernel) -> Kernel:
    def kernel(*args: Any, out: Any = None) -> Any:
        result = function(*args)
        if out is None:
            return np.asarray(result, dtype=np.float64)
        out[...] = result
        return out

    return kernel


def _sech(value: Any, out: Any = None) -> Any:
    return np.reciprocal(np.cosh(value, out=out), out=out)


def _clean(value: Any, out: Any = None) -> Any:
    """Replace NaN by 0."""
    if out is None:
        return np.where(np.isnan(value), 0.0, value)
    if out is not value:
        out[...] = value
    np.copyto(out, 0.0, where=np.isnan(out))
    return out


def _log_product(factor: Any, rows: Any, out: Any = None) -> Any:
    """log(factor·rows) for a power, where a shared grid needs only one row of logarithms.

    The logarithm of 0 is kept finite, so that 0 times it is 0.
    """
    if not (factor > 0 if isinstance(factor, float) else (factor > 0).all()):
        return np.maximum(np.log(factor * rows), _LOG_OF_ZERO, out=out)
    return np.add(np.maximum(np.log(rows), _LOG_OF_ZERO), np.log(factor), out=out)


_LOG_OF_ZERO = np.array(-1e300)

COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}

FUNCTIONS: dict[str, tuple[int, Kernel]] = {
    "exp": (1, np.exp),
    "expm1": (1, np.expm1),
    "log": (1, np.log),
    "log10": (1, np.log10),
    "log2": (1, np.log2),
    "log1p": (1, np.log1p),
    "sqrt": (1, np.sqrt),
    "abs": (1, np.abs),
    "sign": (1, np.sign),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "asin": (1, np.arcsin),
    "acos": (1, np.arccos),
    "atan": (1, np.arctan),
    "atan2": (2, np.arctan2),
    "sinh": (1, np.sinh),
    "cosh": (1, np.cosh),
    "tanh": (1, np.tanh),
    "asinh": (1, np.arcsinh),
    "acosh": (1, np.arccosh),
    "atanh": (1, np.arctanh),
    "sech": (1, _sech),
    "erf": (1, special.erf),
    "erfc": (1, special.erfc),
    "erfcx": (1, special.erfcx),
    "gamma": (1, special.gamma),
    "lgamma": (1, special.gammaln),
    "faddeeva": (2, _storing(lambda x, y: special.wofz(x + 1j * y).real)),
    "where": (3, _storing(lambda test, a, b: np.where(test != 0, a, b))),
    "coth": (1, _storing(lambda x: 1 / np.tanh(x))),
    "sinc": (1, _storing(sinc)),
    "exprel": (1, special.exprel),
    "hypot": (2, np.hypot),
    "floor": (1, np.floor),
    "ceil": (1, np.ceil),
    "mod": (2, np.mod),
    "heaviside": (1, _storing(lambda x: np.heaviside(x, 0.5))),
    "besselj": (2, _storing(bessel(special.jv, special.j0, special.j1))),
    "bessely": (2, _storing(bessel(special.yv, special.y0, special.y1))),
    "besseli": (2, _storing(bessel(special.iv, special.i0, special.i1))),
    "besselk": (2, _storing(bessel(special.kv, special.k0, special.k1))),
    "lambertw": (1, _storing(lambertw)),
    "gammainc": (2, special.gammainc),
    "gammaincc": (2, special.gammaincc),
    "betainc": (3, special.betainc),
    "digamma": (1, special.digamma),
    "expint": (2, _storing(expint)),
    "expi": (1, special.expi),
    "airyai": (1, _storing(lambda x: special.airy(x)[0])),
    "ellipk": (1, special.ellipk),
    "ellipe": (1, special.ellipe),
    "dawson": (1, special.dawsn),
    "normcdf": (1, special.ndtr),
    "norminv": (1, special.ndtri),
}
"""The functions of real numbers that a user may call: the number of arguments, and the kernel."""

HOLOMORPHIC: dict[str, Kernel] = {
    **{name: FUNCTIONS[name][1] for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{name: FUNCTIONS[name][1] for name in ("erf", "erfc", "erfcx", "gamma", "digamma")},
    "besselj": special.jv,
    "bessely": special.yv,
    "besseli": special.iv,
    "besselk": special.kv,
    "dawson": special.dawsn,
    "lambertw": special.lambertw,
}
"""Functions whose last argument may be complex, and whose parts have no formula in real ones."""


def _part(function: Kernel, part: Kernel) -> Kernel:
    return _storing(lambda *args: part(function(*args[:-2], args[-2] + 1j * args[-1])))


class _Kernels(dict[str, Kernel]):
    def __missing__(self, op: str) -> Kernel:
        """Make the kernel of a root, or of a derivative that has no formula.

        `gammainc'0` is the derivative of `gammainc` by its argument 0.
        """
        if op.startswith(SOLVE):
            from fitq.solver.expression.roots import root_finder  # It evaluates with these kernels.

            return _storing(root_finder(op))
        function, _, place = op.rpartition("'")
        if not function:
            raise KeyError(op)
        positive = function.startswith(("gamma", "beta"))
        return _storing(differenced(self[function], int(place), positive=positive))


_KERNELS: dict[str, Kernel] = {
    **{name: kernel for name, (_, kernel) in FUNCTIONS.items()},
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "square": np.square,
    "lt": _storing(np.less),
    "le": _storing(np.less_equal),
    "gt": _storing(np.greater),
    "ge": _storing(np.greater_equal),
    "eq": _storing(np.equal),
    "ne": _storing(np.not_equal),
    "and": _storing(np.logical_and),
    "or": _storing(np.logical_or),
    "not": _storing(np.logical_not),
    **{f"real_{name}": _part(function, np.real) for name, function in HOLOMORPHIC.items()},
    **{f"imag_{name}": _part(function, np.imag) for name, function in HOLOMORPHIC.items()},
    "lambertw_lower": _storing(lambda x: lambertw(x, branch=-1)),
    "lambertw_exp": _storing(lambertw_exp),
    "trigamma": _storing(lambda x: special.polygamma(1, x)),
    "sinc_slope": _storing(sinc_slope),
    "exprel_slope": _storing(exprel_slope),
    "airyai_slope": _storing(lambda x: special.airy(x)[1]),
    "gamma_density": _storing(gamma_density),
    "beta_density": _storing(beta_density),
    "elliprd": special.elliprd,
    "log_erfc": _storing(log_erfc),
    "logaddexp": np.logaddexp,
    "scaled_besseli": _storing(bessel(special.ive, special.i0e, special.i1e)),
    "scaled_besselk": _storing(bessel(special.kve, special.k0e, special.k1e)),
    "scaled_expint": _storing(scaled_expint),
    "gamma_sign": special.gammasgn,
    "faddeeva_imag": _storing(lambda x, y: special.wofz(x + 1j * y).imag),
    "log_product": _log_product,
    "clean": _clean,
}
KERNELS = _Kernels(_KERNELS)

CONDITIONS = frozenset({"and", "or", "not", *COMPARISONS.values()})
"""Operations that give 1 or 0."""

STEPS = CONDITIONS | {"sign", "floor", "ceil", "heaviside", "gamma_sign"}
"""Operations whose derivative is zero although their value changes."""

CORNERS = STEPS | {"abs", "min", "max", "mod"}
"""Operations at which the cost may have a minimum with no zero gradient."""


_ARITHMETIC = "add sub mul div neg square abs sign min max where floor ceil heaviside"
_ELEMENTARY = (
    "exp expm1 log log10 log2 log1p sqrt pow sin cos tan asin acos atan sinh cosh tanh erf erfc"
)
_COSTS = dict.fromkeys([*_ARITHMETIC.split(), *CONDITIONS], 2) | dict.fromkeys(
    _ELEMENTARY.split(), 20
)
_OF_SPECIAL_FUNCTION = 1000
_OF_A_CALL = 2000


def evaluation_work(operations: Iterable[str], cells: int) -> int:
    """Estimate the work of some operations on so many cells, in additions."""
    costs = [_COSTS.get(each, _OF_SPECIAL_FUNCTION) * work_of(each) for each in operations]
    return sum(costs) * cells + _OF_A_CALL * len(costs)
