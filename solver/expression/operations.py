"""What each operation of the graph computes. Every kernel takes an optional `out` array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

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
    if not (factor > 0).all():
        return np.maximum(np.log(factor * rows), _LOG_OF_ZERO, out=out)
    return np.add(np.maximum(np.log(rows), _LOG_OF_ZERO), np.log(factor), out=out)


_LOG_OF_ZERO = -1e300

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
}
"""What a user may call: the number of arguments, and the kernel."""

ALIASES = {
    "ln": "log",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}

KERNELS: dict[str, Kernel] = {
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
    "digamma": special.digamma,
    "faddeeva_imag": _storing(lambda x, y: special.wofz(x + 1j * y).imag),
    "log_product": _log_product,
    "clean": _clean,
}

STEPS = frozenset({"sign", *COMPARISONS.values()})
"""Operations whose derivative is zero although their value changes."""

CORNERS = STEPS | {"abs", "min", "max"}
"""Operations at which the cost may have a minimum with no zero gradient."""
