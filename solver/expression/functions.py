"""The names by which functions are called, here and in the languages that people come from."""

import math
import unicodedata
from collections.abc import Callable, Collection, Sequence
from enum import Flag, auto
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.expression.graph import NUMBER, ONE, TWO, ZERO, Node, node, number
from fitq.solver.expression.operations import FUNCTIONS
from fitq.solver.naming import quoted

PI, E = number(math.pi), number(math.e)
ON_TABLES = ("convolve", "interp")
"""The functions that read a column on all its rows, not just on the row at hand."""
JOINS = ("hold", "ramp")
"""How an input of a system runs between its rows: in steps, or in straight lines."""
COEFFICIENT = "spline_"
"""What begins the name of each coefficient of `spline`."""

_MOST = 1000
_NUMPY = ("np", "numpy")
_SPECIAL = ("scipy.special", "special", "sp.special", "sps")
_MODULES = (*_NUMPY, *_SPECIAL, "math", "cmath", "sp")
_BESSEL = tuple(f"bessel{kind}" for kind in "jyik")


class Misuse(ValueError):
    """A call that cannot stand, with the hint that says why."""


class Function(NamedTuple):
    fewest: int
    most: int
    make: Callable[..., Node]


def _plain(op: str, count: int) -> Function:
    return Function(count, count, partial(node, op))


def _unary(make: Callable[[Node], Node]) -> Function:
    return Function(1, 1, make)


def _folding(op: str) -> Function:
    return Function(2, _MOST, lambda *args: reduce(partial(node, op), args))


def _reciprocal(op: str) -> Function:
    return _unary(lambda u: node("div", ONE, node(op, u)))


def _log(u: Node, base: Node | None = None) -> Node:
    return node("log", u) if base is None else node("div", node("log", u), node("log", base))


def _heaviside(u: Node, at_zero: Node | None = None) -> Node:
    step = node("heaviside", u)
    return step if at_zero is None else node("where", node("eq", u, ZERO), at_zero, step)


def _expint(*args: Node) -> Node:
    order = args[0] if len(args) == 2 else ONE
    if order.op != NUMBER or not order.value.is_integer() or order.value > _MOST:
        raise Misuse(f"Call it as expint(n, x), with n a whole number from 0 to {_MOST}.")
    return node("expint", order, args[-1])


def _spline(x: Node, count: Node) -> Node:
    if count.op != NUMBER or count.value not in range(4, 101):
        raise Misuse("Call it as spline(x, n), with n a whole number from 4 to 100.")
    return node("spline", x, count)


def _lambertw(u: Node, branch: Node = ZERO) -> Node:
    if branch not in (ZERO, node("neg", ONE)):
        raise Misuse("Call it as lambertw(x), or as lambertw(x, -1) for the lower branch.")
    return node("lambertw" if branch is ZERO else "lambertw_lower", u)


_CALLS: dict[str, Function] = {
    **{name: _plain(name, count) for name, (count, _) in FUNCTIONS.items()},
    **{name: _plain(name, 1) for name in ("real", "imag", "conj", "arg", "wofz", "not", *JOINS)},
    **{name: _plain(name, 2) for name in ("pow", *ON_TABLES)},
    **{name: _folding(name) for name in ("min", "max", "and", "or")},
    "log": Function(1, 2, _log),
    "solve": _plain("solve", 3),
    "ln": _plain("log", 1),
    "heaviside": Function(1, 2, _heaviside),
    "expint": Function(1, 2, _expint),
    "lambertw": Function(1, 2, _lambertw),
    "spline": Function(2, 2, _spline),
    "pi": Function(0, 0, lambda: PI),
    "cot": _reciprocal("tan"),
    "sec": _reciprocal("cos"),
    "csc": _reciprocal("sin"),
    "csch": _reciprocal("sinh"),
    "exp2": _unary(lambda u: node("pow", TWO, u)),
    "cbrt": _unary(
        lambda u: node("mul", node("sign", u), node("pow", node("abs", u), number(1 / 3)))
    ),
    "radians": _unary(lambda u: node("div", node("mul", u, PI), number(180))),
    "degrees": _unary(lambda u: node("div", node("mul", u, number(180)), PI)),
    "expit": _unary(lambda u: node("div", ONE, node("add", ONE, node("exp", node("neg", u))))),
    "logit": _unary(lambda u: node("log", node("div", u, node("sub", ONE, u)))),
    "factorial": _unary(lambda u: node("gamma", node("add", u, ONE))),
    "clip": Function(3, 3, lambda u, low, high: node("min", node("max", u, low), high)),
}

_OWN_NAMES = tuple(_CALLS)

_SYNONYMS = {
    "log10": "lg",
    "ln": "loge log_e",
    "pow": "power",
    "where": "if ifelse iif",
    "abs": "absolute fabs",
    "sign": "sgn",
    "min": "minimum pmin",
    "max": "maximum pmax",
    "ceil": "ceiling",
    "csc": "cosec",
    "arg": "angle",
    "conj": "conjugate",
    "and": "logical_and",
    "or": "logical_or",
    "not": "logical_not",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "lgamma": "gammaln",
    "normcdf": "ndtr pnorm normsdist",
    "norminv": "ndtri qnorm normsinv",
    "expit": "plogis",
    "dawson": "dawsn",
    "expint": "expn",
    **{f"bessel{kind}": f"{kind}v" for kind in "jyik"},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}
_CALLS |= {other: _CALLS[name] for name, others in _SYNONYMS.items() for other in others.split()}

_OF_MODULES = {
    "square": _unary(lambda u: node("pow", u, TWO)),
    **{
        f"{kind}{order}": _unary(partial(node, f"bessel{kind}", number(order)))
        for kind in "jyik"
        for order in (0, 1)
    },
}
"""Names that are functions only after a module's: alone, `y0(1 - x)` is more likely a product."""


class Dialect(Flag):
    """The other tools whose text a formula plainly is. They give some spellings another meaning."""

    NONE = 0
    EXCEL = auto()
    PRISM = auto()
    MATLAB = auto()
    PYTHON = auto()


_TWO_MEANINGS = {
    "log": (
        Dialect.EXCEL | Dialect.PRISM,
        "the natural logarithm, ln(x), or the decimal one of Excel and Prism, log10(x)",
    ),
    "sqr": (Dialect.NONE, "the square, x^2, or the root, sqrt(x)"),
    "atan2": (Dialect.EXCEL, "atan2(y, x), which is np.arctan2(y, x), or Excel's, with x first"),
    "sinc": (
        Dialect.MATLAB | Dialect.PYTHON,
        "sin(x)/x, or the sin(pi*x)/(pi*x) of MATLAB and NumPy, which is np.sinc(x)",
    ),
    "gammainc": (Dialect.MATLAB, "special.gammainc(a, x), or MATLAB's, which takes x first"),
    "betainc": (Dialect.MATLAB, "special.betainc(a, b, x), or MATLAB's, which takes x first"),
}
"""Functions that are refused in text of these dialects, and in any spelling but our own."""

_INSTEAD = {
    **dict.fromkeys(("normpdf", "dnorm"), "The normal density is exp(-x^2/2)/sqrt(2*pi)."),
    **{f"{name}d": f"For degrees, write {name}(radians(x))." for name in ("sin", "cos", "tan")},
    **{f"j{order}": f"The Bessel function is besselj({order}, x)." for order in (0, 1)},
    "re": "The real part is real(z).",
    "im": "The imaginary part is imag(z).",
    "γ": "The gamma function is gamma(x).",
    "round": "To round to a whole number, write floor(x + 0.5).",
    **dict.fromkeys(("acot", "acoth", "arccot", "airybi", "besselh", "sum", "fix"), ""),
}


def find_function(
    spelling: str, args: Sequence[Node] = (), dialect: Dialect = Dialect.NONE
) -> Function | None:
    """Look a function up. Raises `Misuse` if it has two meanings with these arguments."""
    module, name = _split(spelling)
    if module not in ("", *_MODULES):
        return None
    folded = name.lower()
    if args and module in _NUMPY and name in ON_TABLES:
        raise Misuse(f"NumPy's {name} has another meaning than {name} has here: see the manual.")
    if name == "sinc" and module:
        if module in _NUMPY or module in _SPECIAL:
            return _unary(lambda u: node("sinc", node("mul", PI, u)))
        module, dialect = "", Dialect.PYTHON  # `sp` may be SciPy or SymPy.
    respelt = name != folded or name not in _CALLS
    if args and not module and folded in _TWO_MEANINGS and (folded, len(args)) != ("log", 2):
        dialects, meanings = _TWO_MEANINGS[folded]
        if dialect & dialects or respelt:
            raise Misuse(f"It may mean {meanings}. Write the one that you mean.")
    if not module and (respelt or Dialect.EXCEL in dialect) and folded in _BESSEL:
        return Function(2, 2, partial(_bessel, folded))
    return _CALLS.get(folded) or (_OF_MODULES.get(folded) if module else None)


def find_constant(spelling: str) -> Node | None:
    """Look up a module's constant, such as `np.pi` or `Math.E`."""
    module, name = _split(spelling)
    return {"pi": PI, "e": E}.get(name.lower()) if module in (*_MODULES, "scipy") else None


def _split(spelling: str) -> tuple[str, str]:
    module, _, name = unicodedata.normalize("NFKC", spelling).rpartition(".")
    return module.lower(), name.replace("log_1", "log1").replace("log_2", "log2")


def _bessel(op: str, a: Node, b: Node) -> Node:
    """Make a Bessel function whose order may be either argument.

    Excel's BESSELJ and R's besselJ take the order last, so only a number shows which it is.
    """
    if (a.op == NUMBER) == (b.op == NUMBER):
        raise Misuse(f"The order may be first, or last as in Excel and R. Write {op}(order, x).")
    return node(op, a, b) if a.op == NUMBER else node(op, b, a)


def hint_for_unknown(spelling: str, models: Collection[str]) -> str:
    """Offers a name only for a slip of the finger, since a name that is merely near means another
    function: erfi is no erf, and normpdf no normcdf."""
    name = _split(spelling)[1].lower()
    if name in _INSTEAD:
        return _INSTEAD[name]
    if not any(hasattr(library, name) for library in (np, special, math)):
        for known in (*_OWN_NAMES, *models):
            if _is_slip(name, known) or (len(name) > 4 and known in models and name in known):
                return f"Did you mean {quoted(known)}?"
    return ""


def _is_slip(typed: str, known: str) -> bool:
    """Say whether one letter is wrong, missing or doubled, or two are in the wrong order."""
    if min(len(typed), len(known)) < 3 or abs(len(typed) - len(known)) > 1:
        return False
    at = next((n for n, (a, b) in enumerate(zip(typed, known, strict=False)) if a != b), None)
    if at is None:
        return typed == known + known[-1]
    if (typed[at] + known[at]).isalpha() and typed[at + 1 :] == known[at + 1 :]:
        return True
    swapped = known[:at] + known[at : at + 2][::-1] + known[at + 2 :]
    return typed in (swapped, known[:at] + known[at + 1 :], known[:at] + known[at - 1 :])
