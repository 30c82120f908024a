"""Typed values, whose operators write instructions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from fitq.solver.compiled.ir.function import Function


class Type(NamedTuple):
    element: str
    lanes: int = 1

    def __str__(self) -> str:
        return self.element if self.lanes == 1 else f"<{self.lanes} x {self.element}>"

    def of(self, element: "Type") -> "Type":
        """As many lanes of another element."""
        return Type(element.element, self.lanes)

    def times(self, lanes: int) -> "Type":
        return Type(self.element, lanes)

    @property
    def suffix(self) -> str:
        """How the type is spelt in the name of an intrinsic."""
        element = "f64" if self.element == "double" else self.element
        return element if self.lanes == 1 else f"v{self.lanes}{element}"


FLOAT, INTEGER, BOOLEAN, POINTER = Type("double"), Type("i64"), Type("i1"), Type("ptr")
VOID = Type("void")


class Value:
    """The result of an instruction, or a constant. A comparison with NaN is false."""

    __slots__ = ("code", "name", "type")

    def __init__(self, code: "Function", type: Type, name: str) -> None:
        self.code = code
        self.type = type
        self.name = name

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("A value is not known until the code runs: use `when` or `select`.")

    def __add__(self, other: "Operand") -> "Value":
        return self.code.binary("fadd", "add", self, other)

    def __sub__(self, other: "Operand") -> "Value":
        return self.code.binary("fsub", "sub", self, other)

    def __rsub__(self, other: float) -> "Value":
        return self.code.binary("fsub", "sub", other, self)

    def __mul__(self, other: "Operand") -> "Value":
        return self.code.binary("fmul", "mul", self, other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self.code.binary("fdiv", "sdiv", self, other)

    def __rtruediv__(self, other: float) -> "Value":
        return self.code.binary("fdiv", "sdiv", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Value":
        return self.code.pure(self.type, f"fneg {self}") if self._real else 0 - self

    def __abs__(self) -> "Value":
        return self.code.intrinsic("fabs", self)

    def __and__(self, other: "Operand") -> "Value":
        return self.code.binary("", "and", self, other)

    def __or__(self, other: "Operand") -> "Value":
        return self.code.binary("", "or", self, other)

    def __xor__(self, other: "Operand") -> "Value":
        return self.code.binary("", "xor", self, other)

    def __invert__(self) -> "Value":
        return self ^ -1

    def __lshift__(self, other: "Operand") -> "Value":
        return self.code.binary("", "shl", self, other)

    def __rshift__(self, other: int) -> "Value":
        """A shift that brings in zeros, which every processor has for vectors."""
        return self.code.binary("", "lshr", self, other)

    def __lt__(self, other: "Operand") -> "Value":
        return self.code.binary("fcmp olt", "icmp slt", self, other)

    def __le__(self, other: "Operand") -> "Value":
        return self.code.binary("fcmp ole", "icmp sle", self, other)

    def __gt__(self, other: "Operand") -> "Value":
        return self.code.binary("fcmp ogt", "icmp sgt", self, other)

    def __ge__(self, other: "Operand") -> "Value":
        return self.code.binary("fcmp oge", "icmp sge", self, other)

    def equals(self, other: "Operand") -> "Value":
        return self.code.binary("fcmp oeq", "icmp eq", self, other)

    def is_nan(self) -> "Value":
        return self.code.binary("fcmp uno", "", self, 0.0)

    def any(self) -> "Value":
        """Whether some lane of a condition is true."""
        if self.type.lanes == 1:
            return self
        return self.code.intrinsic("vector.reduce.or", self, result=BOOLEAN)

    def reinterpreted(self) -> "Value":
        """The bits of a float as an integer, or the reverse."""
        other = self.type.of(INTEGER if self._real else FLOAT)
        return self.code.pure(other, f"bitcast {self} to {other}")

    def spread(self, lanes: int) -> "Value":
        """A scalar in every lane of a vector."""
        if lanes == self.type.lanes:
            return self
        wide = self.type.times(lanes)
        if not self.name.startswith("%"):
            return Value(self.code, wide, f"<{', '.join([str(self)] * lanes)}>")
        first = self.code.pure(wide, f"insertelement {wide} poison, {self}, i64 0")
        return first.shuffled([0] * lanes)

    def lane(self, index: "Operand") -> "Value":
        position = self.code.coerced(index, INTEGER)
        return self.code.pure(self.type.times(1), f"extractelement {self}, {position}")

    def shuffled(self, lanes: Sequence[int], other: "Value | None" = None) -> "Value":
        """The given lanes of this vector, which the lanes of `other` follow."""
        order = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        second = self if other is None else other
        return self.code.pure(
            self.type.times(len(lanes)), f"shufflevector {self}, {second}, {order}"
        )

    def offset(self, index: "Operand") -> "Value":
        """A pointer moved on by some elements. Floats, integers and pointers all take 8 bytes."""
        steps = self.code.coerced(index, INTEGER)
        return self.code.pure(POINTER, f"getelementptr double, {self}, {steps}")

    def load(self, type: Type = FLOAT) -> "Value":
        return self.code.emit(type, f"load {type}, {self}, align 8")

    def prefetch(self) -> None:
        """Ask for this address to be cached. It need not be a valid one."""
        self.code.declarations["declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"] = None
        self.code.emit(VOID, f"call void @llvm.prefetch.p0({self}, i32 0, i32 3, i32 1)")

    def store(self, value: "Operand") -> None:
        stored = value if isinstance(value, Value) else self.code.constant(value, FLOAT)
        self.code.emit(VOID, f"store {stored}, {self}, align 8")

    def __getitem__(self, index: "Operand") -> "Value":
        return self.offset(index).load()

    def __setitem__(self, index: "Operand", value: "Operand") -> None:
        self.offset(index).store(value)

    @property
    def _real(self) -> bool:
        return self.type.element == "double"


Operand = Value | float
