"""The instructions for a graph, on scalars or on vectors of any width."""

import math
import operator
from collections.abc import Callable, Iterable, MutableMapping

from solver.compiled import elementary
from solver.compiled.engine import MOST_INSTRUCTIONS, NotCompilableError
from solver.compiled.foreign import c_library, scipy_special
from solver.compiled.ir import Function, Value
from solver.expression.graph import NUMBER, Node, walk

_Form = Callable[..., Value]
_LOG_OF_ZERO = -1e300
"""As in NumPy's kernel of `log_product`."""


def emit(code: Function, roots: Iterable[Node], known: MutableMapping[Node, Value]) -> list[Value]:
    """The values of `roots`, given those of their parameters and variables in `known`.

    A node is a vector if one of its arguments is. Each is added to `known`, so that a later call
    in the same or an inner scope does not compute it again.
    """
    roots = list(roots)
    for each in needed(roots, known):
        if each.op == NUMBER:
            known[each] = code.constant(each.value)
        elif each.op in _FORMS and len(code) <= MOST_INSTRUCTIONS:
            known[each] = _FORMS[each.op](*(known[arg] for arg in each.args))
        else:
            raise NotCompilableError(each.op)
    return [known[root] for root in roots]


def needed(roots: list[Node], known: Iterable[Node]) -> list[Node]:
    """The nodes that lie between those that are known and the roots, each after its arguments."""
    given, wanted, found = set(known), set(roots), []
    for each in reversed(walk(roots)):
        if each in wanted and each not in given:
            wanted.update(each.args)
            found.append(each)
    return found[::-1]


def has_form(op: str) -> bool:
    return op in _FORMS


def _by_width(name: str, of_vectors: _Form) -> _Form:
    """For one number the C library is as quick, and a call is far quicker to compile."""
    of_scalars = c_library(name)
    return lambda *xs: (of_scalars if all(x.type.lanes == 1 for x in xs) else of_vectors)(*xs)


def _condition(test: Callable[[Value, Value], Value]) -> _Form:
    return lambda a, b: a.code.select(test(a, b), 1.0, 0.0)


def _sign(x: Value) -> Value:
    return x.code.select(x > 0, 1.0, x.code.select(x < 0, -1.0, abs(x)))


def _log_product(factor: Value, rows: Value) -> Value:
    """log(factor·rows) as a sum, since the product could overflow."""
    select = factor.code.select
    positive = factor > 0
    of_rows = _FORMS["log"](select(positive, 1.0, factor) * rows)
    of_factor = _FORMS["log"](select(positive, factor, 1.0))
    return select(of_rows < _LOG_OF_ZERO, _LOG_OF_ZERO, of_rows) + of_factor


_FORMS: dict[str, _Form] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": operator.abs,
    "square": lambda x: x * x,
    "sqrt": lambda x: x.code.intrinsic("sqrt", x),
    "sign": _sign,
    "min": lambda a, b: a.code.select((a < b) | a.is_nan(), a, b),
    "max": lambda a, b: a.code.select((a > b) | a.is_nan(), a, b),
    "where": lambda test, a, b: a.code.select(test.equals(0), b, a),
    "clean": lambda x: x.code.select(x.is_nan(), 0.0, x),
    **{name: _condition(getattr(operator, name)) for name in ("lt", "le", "gt", "ge")},
    "eq": _condition(Value.equals),
    "ne": _condition(lambda a, b: ~a.equals(b)),
    **{
        name: _by_width(name, getattr(elementary, name))
        for name in ("exp", "expm1", "log", "log1p", "sin", "cos", "atan", "sinh", "cosh", "tanh")
    },
    "log10": _by_width("log10", lambda x: elementary.log(x) / math.log(10)),
    "log2": _by_width("log2", lambda x: elementary.log(x) / math.log(2)),
    "tan": _by_width("tan", lambda x: elementary.sin(x) / elementary.cos(x)),
    "pow": _by_width("pow", lambda a, b: elementary.power(*a.code.alike(a, b))),
    "sech": lambda x: 1 / _FORMS["cosh"](x),
    "log_product": _log_product,
    **{name: c_library(name) for name in ("asin", "acos", "atan2", "asinh", "acosh", "atanh")},
    **{name: scipy_special(name) for name in ("erf", "erfc", "erfcx", "gamma")},
    "lgamma": scipy_special("gammaln"),
    "digamma": scipy_special("psi"),
}
