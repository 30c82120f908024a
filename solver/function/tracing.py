"""Record what a NumPy function does to its arguments, as the graph of a formula.

Anything that a formula cannot say raises an error: a branch on a value, a sum over the rows, an
array from outside. The caller then uses the function as it is.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fitq.solver.expression.functions import find_function
from fitq.solver.expression.graph import (
    IMAGINARY_UNIT,
    ONE,
    ZERO,
    Node,
    node,
    number,
    parameter,
    variable,
)
from fitq.solver.function.call import Call

_OPERATIONS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "div",
    "negative": "neg",
    "float_power": "pow",
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
    "equal": "eq",
    "not_equal": "ne",
    "bitwise_and": "and",
    "bitwise_or": "or",
    "invert": "not",
    "remainder": "mod",
}
_MOST_STEPS = 2000
"""A function that takes more is a loop, which is better called than written out."""


@dataclass
class _Tape:
    steps: int = 0
    ended: bool = False


def trace(call: Call) -> Node | None:
    """Give the function's graph, or `None` if it has none. The graph is still to be checked."""
    tape = _Tape()
    values = [_Traced(parameter(name), tape) for name in call.parameters]
    places = {name: _Traced(variable(name), tape) for name in call.variables}
    try:
        return _node_of(call.function.call(*call.arguments(values, places.__getitem__, tuple)))
    except Exception:  # Whatever is wrong with the function itself shows when it is called.
        return None
    finally:
        tape.ended = True


def _node_of(value: Any) -> Node:
    if isinstance(value, _Traced):
        return value.node
    held = np.asarray(value)
    if held.ndim or (held.dtype.kind == "O" and not isinstance(held.item(), _Traced)):
        raise TypeError("A formula holds no array.")
    if held.dtype.kind == "O":
        return _node_of(held.item())
    if not np.isfinite(held):
        raise ValueError("A formula holds only finite numbers.")
    if held.dtype.kind != "c":
        return number(held.item())
    imaginary = node("mul", number(held.imag.item()), IMAGINARY_UNIT)
    return node("add", number(held.real.item()), imaginary) if held.real else imaginary


def _applied(name: str, *values: Any) -> Node:
    args = [_node_of(value) for value in values]
    if name in _OPERATIONS:
        return node(_OPERATIONS[name], *args)
    if name in ("positive", "reciprocal"):
        return args[0] if name == "positive" else node("div", ONE, args[0])
    if name == "voigt_profile":
        return _voigt_profile(*args)
    function = find_function(f"np.{name}", args)
    if function is None or not function.fewest <= len(args) <= function.most:
        raise TypeError(f"A formula has no {name}.")
    return function.make(*args)


def _voigt_profile(x: Node, sigma: Node, gamma: Node) -> Node:
    """Write SciPy's profile by the Faddeeva function, with a sigma that is never quite zero."""
    width = node("mul", number(np.sqrt(2)), node("add", sigma, number(1e-100)))
    shape = node("faddeeva", node("div", x, width), node("div", gamma, width))
    return node("div", shape, node("mul", number(np.sqrt(np.pi)), width))


def _polynomial(coefficients: Sequence[Any], at: Any) -> Node:
    x, (first, *others) = _node_of(at), map(_node_of, coefficients)
    return reduce(lambda total, each: node("add", node("mul", total, x), each), others, first)


_ARRAY_FUNCTIONS: Mapping[str, Callable[..., Node]] = {
    **{
        name: partial(_applied, name) for name in ("where", "clip", "sinc", "real", "imag", "angle")
    },
    "zeros_like": lambda _, dtype=None: ZERO,
    "ones_like": lambda _, dtype=None: ONE,
    "full_like": lambda _, value, dtype=None: _node_of(value),
    "atleast_1d": _node_of,
    "polyval": _polynomial,
}


class _Traced(NDArrayOperatorsMixin):
    """Stands for an array or a number."""

    def __init__(self, root: Node, tape: _Tape) -> None:
        self.node, self._tape = root, tape

    def _then(self, root: Node) -> "_Traced":
        self._tape.steps += 1
        if self._tape.steps > _MOST_STEPS:
            raise TypeError("A formula has no loop.")
        return _Traced(root, self._tape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **more: Any) -> Any:
        if self._tape.ended:  # The function kept this, as a cache would. It must match no number.
            return ufunc(*(np.nan if isinstance(each, _Traced) else each for each in inputs))
        # An operator such as += names its left side as `out`, and Python rebinds that name.
        if (
            method != "__call__"
            or any(each is not inputs[0] for each in more.pop("out", ()))
            or more
        ):
            return NotImplemented
        return self._then(_applied(ufunc.__name__, *inputs))

    def __array_function__(self, function: Any, _: Any, args: Any, keywords: Any) -> Any:
        return self._then(_ARRAY_FUNCTIONS[function.__name__](*args, **keywords))

    def __getattr__(self, name: str) -> Any:
        """NumPy applies a function to an array of objects by calling the method of that name."""
        if name in ("real", "imag"):
            return self._then(_applied(name, self))
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(name)
        return lambda *others: self._then(_applied(name, self, *others))

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on a value.")
