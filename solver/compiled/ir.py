"""A function in LLVM's intermediate representation, written with Python's operators.

The text is written directly, because llvmlite's own builder takes longer to describe a kernel than
LLVM takes to compile it. Every name in it is a counter and every number is written as its bits, so
no text of a user's can reach it.

Arithmetic is IEEE's, in the order written. A Python number or a scalar that meets a vector is
spread over its lanes, and an instruction that is repeated is emitted once.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple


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


class Local:
    """A variable that can be assigned in loops and branches."""

    def __init__(self, initial: Value) -> None:
        self._value = initial

    def get(self) -> Value:
        return self._value

    def set(self, value: Operand) -> None:
        self._value = self._value.code.coerced(value, self._value.type)


class _Edge(NamedTuple):
    """The block that a jump leaves, and what each local then holds."""

    block: str
    values: list[Value]


class Function:
    """A function that returns nothing: its results go through its pointer `arguments`."""

    def __init__(self, *types: Type) -> None:
        self.arguments = [Value(self, type, f"%a{index}") for index, type in enumerate(types)]
        self.declarations: dict[str, None] = {}
        self.callees: list[Function] = []
        self._names = count()
        self._allocations: list[str] = []
        self._lines: list[str] = []
        self._known: dict[str, Value] = {}
        self._block = "entry"
        self._locals: list[Local] = []
        self._exits: list[tuple[str, list[_Edge]]] = []

    def __len__(self) -> int:
        """The number of instructions, with those of the functions that it invokes."""
        return len(self._lines) + sum(map(len, self.callees))

    def text(self, name: str) -> str:
        """The definitions of this function and of those that it invokes."""
        body = "\n".join(["entry:", *self._allocations, *self._lines]).replace(
            "@callee", f"@{name}."
        )
        signature = ", ".join(map(str, self.arguments))
        own = f"define void @{name}({signature}) #0 {{\n{body}\nret void\n}}\n"
        return own + "".join(each.text(f"{name}.{i}") for i, each in enumerate(self.callees))

    def emit(self, type: Type, instruction: str) -> Value:
        name = f"%v{next(self._names)}"
        self._lines.append(instruction if type is VOID else f"{name} = {instruction}")
        return Value(self, type, name)

    def pure(self, type: Type, instruction: str) -> Value:
        """An instruction whose result depends on its operands alone."""
        if instruction not in self._known:
            self._known[instruction] = self.emit(type, instruction)
        return self._known[instruction]

    def constant(self, number: float, type: Type = FLOAT) -> Value:
        if type.element == "double":
            name = "0x" + struct.pack(">d", number).hex()
        else:
            name = str(int(number))
        return Value(self, type.times(1), name).spread(type.lanes)

    def coerced(self, operand: Operand, type: Type) -> Value:
        if isinstance(operand, Value):
            return operand.spread(type.lanes)
        return self.constant(operand, type)

    def alike(self, *operands: Operand, lanes: int = 1) -> list[Value]:
        """The operands in the widest of their types. Python numbers alone count as floats."""
        types = [each.type for each in operands if isinstance(each, Value)] or [FLOAT]
        widest = types[0].times(max(lanes, *(type.lanes for type in types)))
        return [self.coerced(each, widest) for each in operands]

    def binary(self, of_floats: str, of_integers: str, left: Operand, right: Operand) -> Value:
        a, b = self.alike(left, right)
        how = of_floats if a.type.element == "double" else of_integers
        return self.pure(a.type.of(BOOLEAN) if "cmp" in how else a.type, f"{how} {a}, {b.name}")

    def select(self, test: Value, if_true: Operand, if_false: Operand) -> Value:
        a, b = self.alike(if_true, if_false, lanes=test.type.lanes)
        return self.pure(a.type, f"select {test.spread(a.type.lanes)}, {a}, {b}")

    def indicator(self, test: Value) -> Value:
        """Give 1 where a condition holds, and 0 elsewhere."""
        number = self.select(test, 1.0, 0.0)
        self._known[f"truth {number}"] = test
        return number

    def truth(self, number: Value) -> Value:
        """Give the condition that a number is not 0. An indicator's is at hand already."""
        known = self._known.get(f"truth {number}")
        return ~number.equals(0) if known is None else known

    def intrinsic(self, name: str, *operands: Operand, result: Type | None = None) -> Value:
        """One of LLVM's own functions, such as `sqrt`, `floor` or `copysign`."""
        values = self.alike(*operands)
        result = result or values[0].type
        callee = f"{result} @llvm.{name}.{values[0].type.suffix}"
        self.declarations[f"declare {callee}({', '.join(str(v.type) for v in values)})"] = None
        return self.pure(result, f"call {callee}({', '.join(map(str, values))})")

    def multiply_add(self, a: Operand, b: Operand, c: Operand) -> Value:
        """a·b + c, rounded once where the processor can."""
        return self.intrinsic("fmuladd", a, b, c)

    def call(self, address: int, result: Type, *operands: Value) -> Value:
        """A C function of this process."""
        listed = ", ".join(map(str, operands))
        return self.emit(result, f"call {result} inttoptr (i64 {address:d} to ptr)({listed})")

    def invoke(self, callee: "Function", *operands: Operand) -> None:
        """Another function, which is compiled once however often it is invoked."""
        if callee not in self.callees:
            self.callees.append(callee)
        pairs = zip(operands, callee.arguments, strict=True)
        listed = ", ".join(str(self.coerced(given, wanted.type)) for given, wanted in pairs)
        self.emit(VOID, f"call void @callee{self.callees.index(callee)}({listed})")

    def allocate(self, type: Type = FLOAT, size: int = 1) -> Value:
        """A pointer to room on the stack, for the whole of one call."""
        name = f"%v{next(self._names)}"
        self._allocations.append(f"{name} = alloca {type if size == 1 else f'[{size} x {type}]'}")
        return Value(self, POINTER, name)

    def local(self, initial: Operand, type: Type = FLOAT) -> Local:
        value = initial if isinstance(initial, Value) else self.constant(initial, type)
        self._locals.append(Local(value))
        return self._locals[-1]

    @contextmanager
    def when(self, test: Value) -> Iterator[None]:
        """Runs the body if a scalar condition holds. Values made in a body last until its end."""
        inside, after = self._label(), self._label()
        skipped = self._jump(f"{test}, label %{inside}, label %{after}", inside)
        with self._scope():
            yield
        self._merge([skipped, self._jump(f"label %{after}", after)])

    @contextmanager
    def loop(self) -> Iterator[None]:
        """Repeats the body until `leave_if` ends it."""
        top, after = self._label(), self._label()
        entered = self._jump(f"label %{top}", top)
        first = len(self._lines)
        for local, value in zip(self._locals, entered.values, strict=True):
            local.set(self.emit(value.type, f"phi {value.type} [{value.name}, %{entered.block}]"))
        self._exits.append((after, []))
        with self._scope():
            yield
        repeated = self._jump(f"label %{top}", after)
        for line, value in enumerate(repeated.values, first):
            self._lines[line] += f", [{value.name}, %{repeated.block}]"
        self._merge(self._exits.pop()[1])

    def leave_if(self, test: Value) -> None:
        """Leaves the innermost loop."""
        stay, (after, edges) = self._label(), self._exits[-1]
        edges.append(self._jump(f"{test}, label %{after}, label %{stay}", stay))

    @contextmanager
    def range(self, start: Operand, stop: Operand, step: int = 1) -> Iterator[Value]:
        counter = self.local(start, INTEGER)
        with self.loop():
            index = counter.get()
            self.leave_if(index >= stop)
            yield index
            counter.set(index + step)

    @contextmanager
    def _scope(self) -> Iterator[None]:
        known, locals = self._known.copy(), self._locals.copy()
        yield
        self._known, self._locals = known, locals

    def _jump(self, targets: str, following: str) -> _Edge:
        """Ends the present block, and begins the `following` one."""
        edge = _Edge(self._block, [local.get() for local in self._locals])
        self._lines.append(f"br {targets}\n{following}:")
        self._block = following
        return edge

    def _merge(self, edges: Sequence[_Edge]) -> None:
        """Gives each local the value that it had on the edge by which this block was reached."""
        for index, local in enumerate(self._locals):
            value = edges[0].values[index]
            if any(edge.values[index] is not value for edge in edges):
                sources = ", ".join(f"[{e.values[index].name}, %{e.block}]" for e in edges)
                value = self.emit(value.type, f"phi {value.type} {sources}")
            local.set(value)

    def _label(self) -> str:
        return f"b{next(self._names)}"
