"""What each operation of the graph computes. Every kernel takes an optional `out` array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fitq.solver.expression import special_functions as own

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
    "sinc": (1, _storing(own.sinc)),
    "exprel": (1, special.exprel),
    "hypot": (2, np.hypot),
    "floor": (1, np.floor),
    "ceil": (1, np.ceil),
    "mod": (2, np.mod),
    "heaviside": (1, _storing(lambda x: np.heaviside(x, 0.5))),
    "besselj": (2, _storing(own.bessel(special.jv, special.j0, special.j1))),
    "bessely": (2, _storing(own.bessel(special.yv, special.y0, special.y1))),
    "besseli": (2, _storing(own.bessel(special.iv, special.i0, special.i1))),
    "besselk": (2, _storing(own.bessel(special.kv, special.k0, special.k1))),
    "lambertw": (1, _storing(own.lambertw)),
    "gammainc": (2, special.gammainc),
    "gammaincc": (2, special.gammaincc),
    "betainc": (3, special.betainc),
    "digamma": (1, special.digamma),
    "expint": (2, _storing(own.expint)),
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
        """`gammainc'0` is the derivative of `gammainc` by its argument 0, which has no formula."""
        function, _, place = op.rpartition("'")
        if not function:
            raise KeyError(op)
        positive = function.startswith(("gamma", "beta"))
        return _storing(own.differenced(self[function], int(place), positive=positive))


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
    "lambertw_lower": _storing(lambda x: own.lambertw(x, branch=-1)),
    "lambertw_exp": _storing(own.lambertw_exp),
    "trigamma": _storing(lambda x: special.polygamma(1, x)),
    "sinc_slope": _storing(own.sinc_slope),
    "exprel_slope": _storing(own.exprel_slope),
    "airyai_slope": _storing(lambda x: special.airy(x)[1]),
    "gamma_density": _storing(own.gamma_density),
    "beta_density": _storing(own.beta_density),
    "elliprd": special.elliprd,
    "log_erfc": _storing(own.log_erfc),
    "logaddexp": np.logaddexp,
    "scaled_besseli": _storing(own.bessel(special.ive, special.i0e, special.i1e)),
    "scaled_besselk": _storing(own.bessel(special.kve, special.k0e, special.k1e)),
    "scaled_expint": _storing(own.scaled_expint),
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
