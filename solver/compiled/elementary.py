"""Elementary functions of whole vectors, within a few units in the last place.

Each reduces its argument to a short interval and sums a Taylor series there (Cody and Waite's
method). Overflow, subnormal numbers, infinities and NaN come out as they do in NumPy, and no lane
depends on its neighbours.
"""

import ctypes
import math
import sys
from collections.abc import Callable, Sequence
from functools import cache

from fitq.solver.compiled.engine import NotCompilableError
from fitq.solver.compiled.ir import FLOAT, Operand, Type, Value

_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a float to a whole number, and leaves that number in its lowest bits."""
_LN2 = float.fromhex("0x1.62e42fee00000p-1"), float.fromhex("0x1.a39ef35793c76p-33")
_HALF_PI = tuple(
    map(float.fromhex, ("0x1.921fb544p+0", "0x1.0b4611a6p-34", "0x1.3198a2e037073p-69"))
)
"""Constants in parts. The leading parts end in zeros, so their whole multiples are exact."""
_LARGEST_ANGLE = 1e6
"""Beyond this the multiples of `_HALF_PI` are no longer exact."""
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BIAS, _MANTISSA = 1023, 52

_EXP = [1 / math.factorial(n) for n in range(2, 14)]
_ATANH = [2 / n for n in range(3, 23, 2)]
_ATAN = [(-1) ** n / (2 * n + 1) for n in range(1, 21)]
_SIN = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 9)]
_COS = [(-1) ** n / math.factorial(2 * n) for n in range(1, 9)]


def _series(x: Value, coefficients: Sequence[float]) -> Value:
    """Σ cₙxⁿ. Summing terms in pairs (Estrin's scheme) lets the processor overlap the steps."""
    terms: list[Operand] = list(coefficients)
    while True:
        pairs = [
            x.code.multiply_add(b, x, a) for a, b in zip(terms[::2], terms[1::2], strict=False)
        ]
        if len(terms) == 2:
            return pairs[0]
        terms, x = [*pairs, *terms[2 * len(pairs) :]], x * x


def _clamped(x: Value, low: float, high: float) -> Value:
    x = x.code.select(x < low, low, x)
    return x.code.select(x > high, high, x)


def _reduced(x: Value, period: Sequence[float]) -> tuple[Value, Value]:
    """k and r in x = k·period + r. The lowest bits of the first result hold k."""
    rounded = x.code.multiply_add(x, 1 / sum(period), _ROUNDER)
    multiple = rounded - _ROUNDER
    for part in period:
        x = x.code.multiply_add(multiple, -part, x)
    return rounded.reinterpreted(), x


def _power_of_two(k: Value, more: int = 0) -> Value:
    return ((k + (_BIAS + more)) << _MANTISSA).reinterpreted()


def _small_expm1(r: Value) -> Value:
    return r.code.multiply_add(r * r, _series(r, _EXP), r)


def exp(x: Value, doublings: int = 0) -> Value:
    """eˣ·2^doublings. The power of two comes in halves, since whole it could overflow."""
    k, r = _reduced(_clamped(x, -750.0, 715.0), _LN2)
    half = k >> 1
    first = _power_of_two(half)
    return x.code.multiply_add(_small_expm1(r), first, first) * _power_of_two(k - half, doublings)


def expm1(x: Value) -> Value:
    k, r = _reduced(_clamped(x, -60.0, 710.0), _LN2)
    half = _power_of_two(k, -1)
    whole = 2 * x.code.multiply_add(half, _small_expm1(r), half - 0.5)
    return x.code.select(abs(x) < 1e-300, x, whole)


def cosh(x: Value) -> Value:
    half = exp(abs(x), -1)
    return half + 0.25 / half


def sinh(x: Value) -> Value:
    half, square = exp(abs(x), -1), x * x
    small = x.code.multiply_add(x * square, _series(square, [abs(c) for c in _SIN]), x)
    return x.code.select(abs(x) < 1, small, x.code.intrinsic("copysign", half - 0.25 / half, x))


def tanh(x: Value) -> Value:
    fall = expm1(-2 * abs(x))
    return x.code.intrinsic("copysign", fall / (fall + 2), x)


def log(x: Value) -> Value:
    """With x = 2ᵏ(1 + f) and s = f/(2 + f), log x = k·log 2 + 2·atanh s."""
    code = x.code
    subnormal = x < 2.0**-1022
    bits = code.select(subnormal, x * 2.0**54, x).reinterpreted()
    shifted = bits + ((_BIAS << _MANTISSA) - _BITS_OF_ROOT_HALF)
    f = ((shifted & (2**_MANTISSA - 1)) + _BITS_OF_ROOT_HALF).reinterpreted() - 1
    exponent = ((shifted >> _MANTISSA) | code.constant(2.0**52).reinterpreted()).reinterpreted()
    k = exponent - code.select(subnormal, 2.0**52 + _BIAS + 54, 2.0**52 + _BIAS)
    s = f / (f + 2)
    rest = s * code.multiply_add(s * s, _series(s * s, _ATANH), -f)
    ordinary = code.multiply_add(k, _LN2[0], f + code.multiply_add(k, _LN2[1], rest))
    special = code.select(x.equals(0), -math.inf, code.select(x < 0, math.nan, x))
    return code.select((x > 0) & (x < math.inf), ordinary, special)


def log1p(x: Value) -> Value:
    total = x + 1
    lost = (x - (total - 1)) / total
    return log(total) + x.code.select(lost.is_nan(), 0.0, lost)


def power(base: Value, exponent: Value) -> Value:
    """exp(b·log|a|), whose error grows with |b·log a|, with the special cases of C's `pow`."""
    code = base.code
    size = exp(exponent * log(abs(base)))
    whole = code.intrinsic("floor", exponent).equals(exponent)
    odd = whole & ~code.intrinsic("floor", exponent * 0.5).equals(exponent * 0.5)
    size = code.select(abs(base).equals(1) & ~exponent.is_nan(), 1.0, size)
    signed = code.select(odd, code.intrinsic("copysign", size, base), size)
    defined = code.select((base < 0) & (base > -math.inf) & ~whole, math.nan, signed)
    return code.select(exponent.equals(0) | base.equals(1), 1.0, defined)


def sin(x: Value) -> Value:
    return _turned(x, 0, "sin")


def cos(x: Value) -> Value:
    return _turned(x, 1, "cos")


def _turned(x: Value, quarters: int, name: str) -> Value:
    """sin(x + quarters·π/2). Huge angles are left to the function `name` of the C library."""
    code = x.code
    k, r = _reduced(x, _HALF_PI)
    k, square = k + quarters, r * r
    sine = code.multiply_add(r * square, _series(square, _SIN), r)
    cosine = code.multiply_add(square, _series(square, _COS), 1.0)
    size = code.select((k & 1).equals(0), sine, cosine)
    near = (size.reinterpreted() ^ ((k & 2) << 62)).reinterpreted()
    result, huge = code.local(near), abs(x) > _LARGEST_ANGLE
    with code.when(huge.any()):
        result.set(code.select(huge, c_library(name)(x), near))
    return result.get()


def atan(x: Value) -> Value:
    """The angle is measured from 0, π/4 or π/2, whichever is nearest."""
    code, size = x.code, abs(x)
    low, high = size < math.tan(math.pi / 8), size > math.tan(3 * math.pi / 8)
    above = code.select(low, size, code.select(high, -1.0, size - 1))
    t = above / code.select(low, 1.0, code.select(high, size, size + 1))
    origin = code.select(low, 0.0, code.select(high, math.pi / 2, math.pi / 4))
    angle = origin + code.multiply_add(t * (t * t), _series(t * t, _ATAN), t)
    return code.intrinsic("copysign", angle, x)


def atan2(y: Value, x: Value) -> Value:
    code = y.code
    # Two zeros make no angle, and two infinities half a right one.
    slope = code.select(abs(y).equals(abs(x)), code.select(y.equals(0), 0.0, 1.0), abs(y / x))
    angle = code.select(x.reinterpreted() < 0, math.pi - atan(slope), atan(slope))
    return code.intrinsic("copysign", angle, y)


def hypot(a: Value, b: Value) -> Value:
    """Scale by the larger side, whose square could overflow."""
    code, a, b = a.code, abs(a), abs(b)
    larger, smaller = code.select(a > b, a, b), code.select(a > b, b, a)
    ratio = code.select(smaller.equals(0), 0.0, smaller / larger)
    length = larger * code.intrinsic("sqrt", code.multiply_add(ratio, ratio, 1.0))
    return code.select(a.equals(math.inf) | b.equals(math.inf), math.inf, length)


_SKIP_DISPATCH = Type("i32")
"""The last argument of every function that Cython exports for both C and Python."""


def c_library(name: str) -> Callable[..., Value]:
    """Give a function of the C library, which is called one lane at a time."""

    def call(*operands: Value) -> Value:
        return operands[0].code.call(_in_c_library(name), FLOAT, *operands)

    return lambda *operands: _by_lane(call, operands)


def scipy_special(name: str) -> Callable[..., Value]:
    """Give a function of `scipy.special`, which is called one lane at a time."""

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
