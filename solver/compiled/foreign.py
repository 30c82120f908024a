"""Calls to the C library's mathematical functions and to SciPy's, one lane at a time."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache

from fitq.solver.compiled.engine import NotCompilableError
from fitq.solver.compiled.ir import FLOAT, Type, Value

_SKIP_DISPATCH = Type("i32")
"""The last argument of every function that Cython exports for both C and Python."""


def c_library(name: str) -> Callable[..., Value]:
    def call(*operands: Value) -> Value:
        return operands[0].code.call(_in_c_library(name), FLOAT, *operands)

    return lambda *operands: _by_lane(call, operands)


def scipy_special(name: str) -> Callable[..., Value]:
    def call(*operands: Value) -> Value:
        code = operands[0].code
        address = _in_scipy(name, len(operands))
        return code.call(address, FLOAT, *operands, code.constant(0, _SKIP_DISPATCH))

    return lambda *operands: _by_lane(call, operands)


def _by_lane(call: Callable[..., Value], operands: tuple[Value, ...]) -> Value:
    code = operands[0].code
    values = code.alike(*operands)
    type = values[0].type
    if type.lanes == 1:
        return call(*values)
    rooms = [code.allocate(type) for _ in values]
    for room, value in zip(rooms, values, strict=True):
        room.store(value)
    with code.range(0, type.lanes) as lane:
        rooms[0][lane] = call(*(room[lane] for room in rooms))
    return rooms[0].load(type)


@cache
def _in_c_library(name: str) -> int:
    try:
        function = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)[name]
    except (AttributeError, OSError):
        raise NotCompilableError(name) from None
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@cache
def _in_scipy(name: str, arity: int) -> int:
    """The real version of a function of `scipy.special.cython_special`, known by its signature."""
    from scipy.special import cython_special

    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    matches = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for exported, capsule in cython_special.__pyx_capi__.items():
        # A function of several types is exported once for each, as `__pyx_fuse_0_1name`.
        named = exported.removeprefix("__pyx_fuse").lstrip("_0123456789") == name
        if named and matches(("PyCapsule_IsValid", ctypes.pythonapi))(capsule, signature):
            return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))
    raise NotCompilableError(name)
