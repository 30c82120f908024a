"""A complex expression of real parameters, as two real graphs.

All that follows, from derivatives to compiled code, then works on real numbers alone.

The *shadow* is one real graph that stands in for a complex one where starts are drawn. The real
and imaginary parts repeat each parameter in many places, which hides what it does. In the shadow
each stands where it was written, and each part is about as large as its modulus.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from fitq.solver.expression.algebra import add, build, div, mul, neg, square, sub
from fitq.solver.expression.cache import cached
from fitq.solver.expression.graph import (
    IMAGINARY,
    IMAGINARY_UNIT,
    NUMBER,
    ONE,
    TWO,
    ZERO,
    Node,
    node,
    number,
    walk,
)
from fitq.solver.expression.operations import HOLOMORPHIC

_REAL_VALUED = ("real", "imag", "abs", "arg")
_MOST_MULTIPLIED = 4
"""Whole powers up to this are products, which stay exact where the base is zero or negative."""


class NotReal(ValueError):
    """An operation that is defined for real numbers alone met a complex one."""

    def __init__(self, op: str) -> None:
        super().__init__(op)
        self.op = op


class _Complex(NamedTuple):
    real: Node
    imag: Node


_ONE = _Complex(ONE, ZERO)


def complex_nodes(roots: Iterable[Node]) -> set[Node]:
    """Find the nodes whose values are complex, which is far quicker than to lower them."""
    found: set[Node] = set()
    for each in walk(roots):
        inherits = each.op not in _REAL_VALUED and not found.isdisjoint(each.args)
        if inherits or each.op in (IMAGINARY, "wofz"):
            found.add(each)
    return found


@cached
def lowered(root: Node) -> tuple[Node, Node | None]:
    """Give the real and imaginary parts. A real expression has no second. Raises `NotReal`."""
    order = walk([root])
    if not any(each.op == IMAGINARY or each.op in _PARTS for each in order):
        return root, None
    made: dict[Node, Node | _Complex] = {}
    for each in order:
        args = [made[arg] for arg in each.args]
        reals = [arg for arg in args if isinstance(arg, Node)]
        if each.op == IMAGINARY:
            made[each] = _Complex(ZERO, ONE)
        elif each.op in _PARTS:
            made[each] = _PARTS[each.op](args[0])
        elif len(reals) < len(args):
            made[each] = _operation(each.op, args)
        else:
            made[each] = node(each.op, *reals) if args else each
    found = made[root]
    return (found, None) if isinstance(found, Node) else found


def _complex(z: Node | _Complex) -> _Complex:
    return _Complex(z, ZERO) if isinstance(z, Node) else z


def _operation(op: str, args: list[Node | _Complex]) -> Node | _Complex:
    first, last = args[0], args[-1]
    if op in _FORMULAS:
        return _FORMULAS[op](*map(_complex, args))
    if op == "abs":
        return _modulus(_complex(first))
    if op == "pow":
        return _power(_complex(first), last)
    if op == "where" and isinstance(first, Node):
        pairs = zip(_complex(args[1]), _complex(last), strict=True)
        return _Complex(*(node(op, first, a, b) for a, b in pairs))
    if op == "convolve" and isinstance(last, Node):
        return _Complex(*(node(op, part, last) for part in _complex(first)))
    order = [arg for arg in args[:-1] if isinstance(arg, Node)]
    if op in HOLOMORPHIC and len(order) == len(args) - 1:
        return _Complex(
            *(node(f"{part}_{op}", *order, *_complex(last)) for part in _Complex._fields)
        )
    raise NotReal(op)


def _modulus(z: _Complex) -> Node:
    return build("hypot", *z)


def _angle(z: _Complex) -> Node:
    return build("atan2", z.imag, z.real)


def _polar(modulus: Node, angle: Node) -> _Complex:
    return _Complex(mul(modulus, build("cos", angle)), mul(modulus, build("sin", angle)))


def _times(z: _Complex, w: _Complex) -> _Complex:
    return _Complex(
        sub(mul(z.real, w.real), mul(z.imag, w.imag)), add(mul(z.real, w.imag), mul(z.imag, w.real))
    )


def _over(z: _Complex, w: _Complex) -> _Complex:
    if w.imag is ZERO:
        return _Complex(div(z.real, w.real), div(z.imag, w.real))
    if w.real is ZERO:
        return _Complex(div(z.imag, w.imag), neg(div(z.real, w.imag)))
    size = add(square(w.real), square(w.imag))
    return _times(z, _Complex(div(w.real, size), neg(div(w.imag, size))))


def _power(base: _Complex, exponent: Node | _Complex) -> _Complex:
    if isinstance(exponent, _Complex):
        return _exp(_times(exponent, _log(base)))
    if exponent.op == "neg" and exponent.args[0].op == NUMBER:
        exponent = neg(exponent.args[0])
    if exponent.op == NUMBER and abs(exponent.value) in range(_MOST_MULTIPLIED + 1):
        product = _ONE
        for _ in range(int(abs(exponent.value))):
            product = _times(product, base)
        return product if exponent.value >= 0 else _over(_ONE, product)
    return _polar(build("pow", _modulus(base), exponent), mul(exponent, _angle(base)))


def _exp(z: _Complex) -> _Complex:
    return _polar(build("exp", z.real), z.imag)


def _expm1(z: _Complex) -> _Complex:
    versine = mul(TWO, square(build("sin", div(z.imag, TWO))))
    return _Complex(sub(mul(build("expm1", z.real), build("cos", z.imag)), versine), _exp(z).imag)


def _log(z: _Complex, base: float = math.e) -> _Complex:
    unit = number(math.log(base))
    return _Complex(div(build("log", _modulus(z)), unit), div(_angle(z), unit))


def _hyperbolic(of_real: str, of_imaginary: str) -> Callable[[_Complex], _Complex]:
    return lambda z: _Complex(
        mul(build(of_real, z.real), build("cos", z.imag)),
        mul(build(of_imaginary, z.real), build("sin", z.imag)),
    )


def _tanh(z: _Complex) -> _Complex:
    """Give the parts of a complex tanh.

    This form does not overflow, as sinh/cosh would in a diffusion element at high frequency.
    """
    tanh, sin, cos = build("tanh", z.real), build("sin", z.imag), build("cos", z.imag)
    size = add(square(cos), square(mul(tanh, sin)))
    return _Complex(div(tanh, size), div(mul(mul(sin, cos), square(build("sech", z.real))), size))


def _times_i(z: _Complex) -> _Complex:
    return _Complex(neg(z.imag), z.real)


def _over_i(z: _Complex) -> _Complex:
    return _Complex(z.imag, neg(z.real))


_sinh, _cosh = _hyperbolic("sinh", "cosh"), _hyperbolic("cosh", "sinh")

_FORMULAS: dict[str, Callable[..., _Complex]] = {
    "add": lambda z, w: _Complex(add(z.real, w.real), add(z.imag, w.imag)),
    "sub": lambda z, w: _Complex(sub(z.real, w.real), sub(z.imag, w.imag)),
    "neg": lambda z: _Complex(neg(z.real), neg(z.imag)),
    "mul": _times,
    "div": _over,
    "square": lambda z: _times(z, z),
    "sqrt": lambda z: _power(z, number(0.5)),
    "exp": _exp,
    "expm1": _expm1,
    "exprel": lambda z: _over(_expm1(z), z),
    "log": _log,
    "log10": lambda z: _log(z, 10),
    "log2": lambda z: _log(z, 2),
    "log1p": lambda z: _log(_Complex(add(ONE, z.real), z.imag)),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "coth": lambda z: _over(_ONE, _tanh(z)),
    "sech": lambda z: _over(_ONE, _cosh(z)),
    "sin": lambda z: _over_i(_sinh(_times_i(z))),
    "cos": lambda z: _cosh(_times_i(z)),
    "tan": lambda z: _over_i(_tanh(_times_i(z))),
    "sinc": lambda z: _over(_over_i(_sinh(_times_i(z))), z),
}

_PARTS: dict[str, Callable[[Node | _Complex], Node | _Complex]] = {
    "real": lambda z: _complex(z).real,
    "imag": lambda z: _complex(z).imag,
    "arg": lambda z: _angle(_complex(z)),
    "conj": lambda z: z if isinstance(z, Node) else _Complex(z.real, neg(z.imag)),
    "wofz": lambda z: _Complex(node("faddeeva", *_complex(z)), node("faddeeva_imag", *_complex(z))),
}
"""The functions that exist only for the sake of complex values."""


def shadow(root: Node) -> Node:
    unreal, made = complex_nodes([root]), {IMAGINARY_UNIT: ONE}
    parts = {IMAGINARY_UNIT: (ZERO, ONE)}  # Those of values that are written as a + i·b.
    for each in walk([root]):
        args = [made[arg] for arg in each.args]
        turned = [arg for arg in each.args if arg in unreal]
        imaginary = len(turned) == 1 and turned[0] in parts and parts[turned[0]][0] is ZERO
        if each.op in ("add", "sub") and turned and all(arg in parts for arg in turned):
            first, second = (parts.get(arg, (made[arg], ZERO)) for arg in each.args)
            real, imag = (_sum(each.op, a, b) for a, b in zip(first, second, strict=True))
            parts[each] = real, imag
            # As a modulus, the 1 + i(x - c)/w of a resonance has its centre among the data.
            squares = node("add", node("pow", real, TWO), node("pow", imag, TWO))
            made[each] = node("sqrt", squares) if each.varies else node(each.op, *args)
        elif each.op in ("add", "sub"):
            made[each] = _sum(each.op, *args)
        elif each.op == "exp" and imaginary:
            made[each] = node("cos", *args)
        elif each.op in ("arg", "wofz"):
            made[each] = node("atan", *args)
        elif each.op in ("real", "imag", "conj"):
            made[each] = args[0]
        else:
            made.setdefault(each, node(each.op, *args) if args else each)
            if imaginary and each.op in ("mul", "div", "neg"):
                parts[each] = ZERO, made[each]
    return made[root]


def _sum(op: str, a: Node, b: Node) -> Node:
    if ZERO in (a, b):
        return b if a is ZERO else a
    if op == "sub" and (ratio := _detuning(a, b) or _detuning(b, a)):
        return node("div", node("sub", *ratio.args), ratio.args[1])
    return node(op, a, b)


def _detuning(a: Node, b: Node) -> Node | None:
    """Find the x/c of x/c - 1, x/c - c/x or (x/c)^2 - 1, all of which vanish as x - c does."""
    ratio = a.args[0] if a.op == "pow" and b is ONE else a
    if ratio.op != "div" or not ratio.args[0].varies or ratio.args[1].varies:
        return None
    return ratio if b is ONE or b is node("div", *ratio.args[::-1]) else None
