"""The instructions for a graph, on scalars or on vectors of any width."""

import math
import operator
from collections.abc import Callable, Iterable, MutableMapping
from functools import cache

from fitq.solver.compiled import elementary
from fitq.solver.compiled.elementary import c_library, scipy_special
from fitq.solver.compiled.engine import MOST_INSTRUCTIONS, NotCompilableError
from fitq.solver.compiled.ir import POINTER, Function, Type, Value
from fitq.solver.expression.graph import NUMBER, Node, walk

_Form = Callable[..., Value]
_INLINED = 700
"""Past so many instructions, lengthy operations become calls, which are far quicker to compile."""
_LENGTHY = frozenset(
    {"exp", "expm1", "log", "log1p", "log2", "log10", "pow", "logaddexp", "sinc", "atan", "atan2"}
    | {"sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "coth"}
)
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
        elif has_form(each.op) and len(code) <= MOST_INSTRUCTIONS:
            operands = [known[arg] for arg in each.args]
            shared = len(code) > _INLINED and each.op in _LENGTHY
            known[each] = _shared(each.op, operands) if shared else _FORMS[each.op](*operands)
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


def _shared(op: str, operands: list[Value]) -> Value:
    """Call one copy of an operation's instructions."""
    code = operands[0].code
    operands = code.alike(*operands)
    type = operands[0].type
    if type.lanes == 1:
        return _FORMS[op](*operands)
    result = code.allocate(type)
    code.invoke(_function_of(op, type, len(operands)), result, *operands)
    return result.load(type)


@cache
def _function_of(op: str, type: Type, arity: int) -> Function:
    code = Function(POINTER, *[type] * arity)
    result, *operands = code.arguments
    result.store(_FORMS[op](*operands))
    return code


def _by_width(name: str, of_vectors: _Form) -> _Form:
    """For one number the C library is as quick, and a call is far quicker to compile."""
    of_scalars = c_library(name)

    def form(*operands: Value) -> Value:
        values = operands[0].code.alike(*operands)
        return (of_scalars if values[0].type.lanes == 1 else of_vectors)(*values)

    return form


def _condition(test: Callable[[Value, Value], Value]) -> _Form:
    return lambda a, b: a.code.indicator(test(a, b))


def _sign(x: Value) -> Value:
    return x.code.select(x > 0, 1.0, x.code.select(x < 0, -1.0, abs(x)))


def _heaviside(x: Value) -> Value:
    return (_sign(x) + 1) * 0.5


def _sinc(x: Value) -> Value:
    return x.code.select(x.equals(0), 1.0, _FORMS["sin"](x) / x)


def _logaddexp(a: Value, b: Value) -> Value:
    gap = a.code.select(a.equals(b), 0.0, abs(a - b))
    return _FORMS["max"](a, b) + _FORMS["log1p"](_FORMS["exp"](-gap))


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
    "floor": lambda x: x.code.intrinsic("floor", x),
    "ceil": lambda x: x.code.intrinsic("ceil", x),
    "sign": _sign,
    "heaviside": _heaviside,
    "min": lambda a, b: a.code.select((a < b) | a.is_nan(), a, b),
    "max": lambda a, b: a.code.select((a > b) | a.is_nan(), a, b),
    "where": lambda test, a, b: a.code.select(a.code.truth(test), a, b),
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
    "pow": _by_width("pow", elementary.power),
    "atan2": _by_width("atan2", elementary.atan2),
    "hypot": _by_width("hypot", elementary.hypot),
    "coth": lambda x: 1 / _FORMS["tanh"](x),
    "sinc": _sinc,
    "logaddexp": _logaddexp,
    "sech": lambda x: 1 / _FORMS["cosh"](x),
    "log_product": _log_product,
    **{name: c_library(name) for name in ("asin", "acos", "asinh", "acosh", "atanh")},
    **{name: scipy_special(name) for name in ("erf", "erfc", "erfcx", "gamma", "exprel", "expi")},
    "normcdf": scipy_special("ndtr"),
    "norminv": scipy_special("ndtri"),
    "dawson": scipy_special("dawsn"),
    "log_erfc": lambda x: scipy_special("log_ndtr")(x * -math.sqrt(2)) + math.log(2),
    "lgamma": scipy_special("gammaln"),
    "digamma": scipy_special("psi"),
}
