"""Compiles procedures that are written in a small part of Python.

The integrator and the descent of small fits are ordinary functions, which here become machine code.
Where LLVM cannot be loaded, Python runs the integrator as it stands. A procedure may use:

- `int`, `float`, `bool` and `Row` values, arrays of them, and the fields of a `Record`;
- assignment, `if`, `while`, `break`, `for` over a `range` or over constants (which is unrolled),
  and `return` outside loops;
- calls of other procedures, of a field that holds machine code, and of the `_BUILT_IN` functions.

A variable keeps the type of its first value, and lasts to the end of the block that gave it one.
Only the source of this package is ever translated.
"""

import ast
import builtins
import ctypes
import inspect
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.compiled.engine import Native, native
from fitq.solver.compiled.ir import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    POINTER,
    VOID,
    Function,
    Local,
    Type,
    Value,
)

LANES = 8
"""The numbers in a compiled `Row`. Run by Python, a row is wider if need be."""

Row: TypeAlias = Any
"""A vector of floats."""
Rows: TypeAlias = Floats


class Record:
    """Annotated fields of eight bytes each. A number that is not given starts at zero.

    Compiled code works on the copy at `address`, so the fields here do not show what it changed.
    """

    kinds: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        Record.kinds[cls.__name__] = cls

    def __init__(self, **values: Any) -> None:
        vars(self).update(dict.fromkeys(fields_of(type(self).__name__), 0), **values)

    @property
    def address(self) -> int:
        fields = vars(self)
        if "_copy" not in fields:
            kind = type(self).__name__
            # Of two threads that make a copy at once, both must use the one that is kept.
            fields.setdefault("_copy", _layout(kind)(*map(plain, map(fields.get, fields_of(kind)))))
        return ctypes.addressof(fields["_copy"])


@cache
def fields_of(record: str) -> dict[str, tuple[int, str]]:
    """The position and the annotation of each field."""
    annotations = Record.kinds[record].__annotations__
    return {name: (position, kind) for position, (name, kind) in enumerate(annotations.items())}


@cache
def _layout(record: str) -> type[ctypes.Structure]:
    types = {"int": ctypes.c_int64, "float": ctypes.c_double}
    fields = [(n, types.get(k, ctypes.c_void_p)) for n, (_, k) in fields_of(record).items()]
    return type(record, (ctypes.Structure,), {"_fields_": fields})


def plain(value: Any) -> Any:
    """A number as it is, and anything else as its address."""
    if isinstance(value, (int, float)):
        return value
    if isinstance(value, np.ndarray):
        return ctypes.addressof(ctypes.c_char.from_buffer(value.data)) if value.size else 0
    return value.address if isinstance(value, Native | Record) else value


def rows(count: int, lanes: int) -> Rows:
    """Rows of zeros that begin on a cache line, since a row across two is slow to store."""
    room = np.zeros((count + 1) * lanes + LANES)
    skipped = -plain(room) // room.itemsize % LANES
    return room[skipped : skipped + count * lanes].reshape(count, lanes)


ROW = FLOAT.times(LANES)
_TYPES = {"int": INTEGER, "float": FLOAT, "bool": BOOLEAN, "Row": ROW}
_ELEMENTS = {"Floats": FLOAT, "Indices": INTEGER, "Rows": ROW}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: Value.equals,
    ast.NotEq: lambda a, b: ~a.equals(b),
    ast.RShift: operator.rshift,
}


def _total(row: Value) -> Value:
    while (half := row.type.lanes // 2) > 1:
        row = row.shuffled(range(half)) + row.shuffled(range(half, 2 * half))
    return row.lane(0) + row.lane(1)


_BUILT_IN: dict[Any, Callable[..., Value]] = {
    abs: abs,
    float: lambda x: x.code.pure(FLOAT, f"sitofp {x} to double") if x.type == INTEGER else x,
    max: lambda a, b: a.code.select(b > a, b, a),
    min: lambda a, b: a.code.select(b < a, b, a),
    math.sqrt: lambda x: x.code.intrinsic("sqrt", x),
    np.floor: lambda x: x.code.intrinsic("floor", x),
    np.maximum: lambda a, b: a.code.select(b > a, b, a),
    np.where: lambda test, a, b: test.code.select(test, a, b),
    np.sum: _total,
}


class _Reference(NamedTuple):
    """A pointer, and the annotation that says what it points to."""

    address: Value
    kind: str


@cache
def translated(procedure: Callable[..., Any]) -> Native:
    """The machine code of a procedure, which leaves its result at one more, last, argument."""
    code = native(procedure, lambda: _Module(procedure))
    assert code is not None
    return code


def _signature(procedure: Callable[..., Any]) -> tuple[ast.FunctionDef, list[str], Type | None]:
    """The definition, the annotations of the arguments, and the type of the result."""
    definition = _definition(procedure)
    kinds = [ast.unparse(each.annotation or each) for each in definition.args.args]
    return definition, kinds, _TYPES.get(ast.unparse(definition.returns or definition))


@cache
def _definition(procedure: Callable[..., Any]) -> ast.FunctionDef:
    (definition,) = ast.parse(inspect.getsource(procedure)).body
    assert isinstance(definition, ast.FunctionDef)
    return definition


class _Module(Function):
    """A procedure with all that it calls, each once. Compiling them apart takes twice as long."""

    def __init__(self, procedure: Callable[..., Any]) -> None:
        super().__init__(*_argument_types(procedure))
        self._others: dict[Callable[..., Any], tuple[str, Function]] = {}
        _Translator(procedure, self, self).write()

    def name_of(self, procedure: Callable[..., Any]) -> str:
        if procedure not in self._others:
            code = Function(*_argument_types(procedure))
            self._others[procedure] = f"procedure{len(self._others)}", code
            _Translator(procedure, code, self).write()
            self.declarations |= code.declarations
        return self._others[procedure][0]

    def text(self, name: str) -> str:
        return super().text(name) + "".join(code.text(own) for own, code in self._others.values())


def _argument_types(procedure: Callable[..., Any]) -> list[Type]:
    return [*(_TYPES.get(kind, POINTER) for kind in _signature(procedure)[1]), POINTER]


class _Translator:
    """Translates one procedure to instructions.

    An expression becomes a `Value`, a `_Reference`, or a Python object if it is a constant.
    """

    def __init__(self, procedure: Callable[..., Any], code: Function, module: _Module) -> None:
        self._definition, kinds, self._result = _signature(procedure)
        self._code, self._module = code, module
        self._names: dict[str, Any] = {**vars(builtins), **procedure.__globals__}
        self._variables: dict[str, Local] = {}
        for each, kind, value in zip(
            self._definition.args.args, kinds, self._code.arguments, strict=False
        ):
            self._assign(ast.Name(each.arg), value if kind in _TYPES else _Reference(value, kind))

    def write(self) -> None:
        """Write the procedure's instructions.

        The body is a loop that runs once, so that `return` can leave it.
        """
        with self._code.loop():
            self._run([*self._definition.body, ast.Break()])

    def _run(self, statements: list[ast.stmt]) -> None:
        outside = self._variables.copy()
        for each in statements:
            self._statement(each)
        self._variables = outside

    def _statement(self, statement: ast.stmt) -> None:
        code = self._code
        match statement:
            case ast.Assign([target], value):
                self._assign(target, self._value(value))
            case ast.AugAssign(target, op, value):
                self._assign(target, self._value(ast.BinOp(target, op, value)))
            case ast.Expr(value):
                self._value(value)
            case ast.If(test, body, otherwise):
                holds = self._held(self._value(test))
                with code.when(holds):
                    self._run(body)
                if otherwise:
                    with code.when(~holds):
                        self._run(otherwise)
            case ast.While(test, body):
                with code.loop():
                    code.leave_if(~self._held(self._value(test)))
                    self._run(body)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), limits), body):
                *start, stop = (self._held(self._value(each)) for each in limits)
                with code.range(start[0] if start else 0, stop) as self._names[name]:
                    self._run(body)
            case ast.For(target, constants, body):
                for each in self._value(constants):
                    self._bind(target, each)
                    self._run(body)
            case ast.Break():
                code.leave_if(self._held(True))
            case ast.Return(value):
                if value is not None and self._result is not None:
                    code.arguments[-1].store(code.coerced(self._value(value), self._result))
                code.leave_if(self._held(True))
            case _:
                raise NotImplementedError(ast.unparse(statement))

    def _bind(self, target: ast.expr, constant: Any) -> None:
        if isinstance(target, ast.Tuple):
            for part, each in zip(target.elts, constant, strict=True):
                self._bind(part, each)
        else:
            self._names[ast.unparse(target)] = constant

    def _assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Tuple):
            for part, each in zip(target.elts, value, strict=True):
                self._assign(part, each)
        elif not isinstance(target, ast.Name):
            address, kind = self._place(target)
            address.store(self._held(value, _TYPES.get(kind)))
        elif isinstance(value, _Reference):
            self._names[target.id] = value
        elif target.id in self._variables:
            self._variables[target.id].set(value)
        else:
            self._variables[target.id] = self._code.local(self._held(value))

    def _held(self, value: Any, type: Type | None = None) -> Value:
        """Give an expression as an operand of an instruction."""
        if isinstance(value, _Reference):
            return value.address
        if isinstance(value, Value):
            return value if type is None else self._code.coerced(value, type)
        own = BOOLEAN if isinstance(value, bool) else INTEGER if isinstance(value, int) else FLOAT
        return self._code.constant(value, type or own)

    def _place(self, expression: ast.expr) -> tuple[Value, str]:
        """The address of a field or an element, and its annotation."""
        if isinstance(expression, ast.Attribute):
            address, record = self._value(expression.value)
            position, kind = fields_of(record)[expression.attr]
            return address.offset(position), kind
        assert isinstance(expression, ast.Subscript)
        (address, array), index = self._value(expression.value), self._value(expression.slice)
        if isinstance(index, tuple):
            return address.offset(index[0] * LANES + index[1]), "float"
        element = _ELEMENTS[array]
        kind = next(name for name, type in _TYPES.items() if type == element)
        return address.offset(index * element.lanes), kind

    def _value(self, expression: ast.expr) -> Any:
        code = self._code
        match expression:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                return self._variables[name].get() if name in self._variables else self._names[name]
            case ast.Tuple(parts):
                return tuple(self._value(each) for each in parts)
            case ast.Attribute(owner, name) if not isinstance(self._value(owner), _Reference):
                return getattr(self._value(owner), name)
            case ast.Subscript(array, ast.Slice(ast.expr() as first)):
                address, kind = self._value(array)
                return _Reference(address.offset(self._value(first) * _ELEMENTS[kind].lanes), kind)
            case ast.Subscript(row, lane) if isinstance(self._value(row), Value):
                return self._value(row).lane(self._value(lane))
            case ast.Attribute() | ast.Subscript():
                address, kind = self._place(expression)
                loaded = address.load(_TYPES.get(kind, POINTER))
                return loaded if kind in _TYPES else _Reference(loaded, kind)
            case ast.UnaryOp(op, operand):
                return ~self._value(operand) if isinstance(op, ast.Not) else -self._value(operand)
            case ast.BinOp(rest, ast.Add(), ast.BinOp(a, ast.Mult(), b)):
                rest, a, b = (self._value(each) for each in (rest, a, b))
                real = any(isinstance(e, Value) and e.type != INTEGER for e in (rest, a, b))
                return code.multiply_add(a, b, rest) if real else rest + a * b
            case ast.BinOp(left, how, right) | ast.Compare(left, [how], [right]):
                return _OPERATORS[type(how)](self._value(left), self._value(right))
            case ast.BoolOp(op, [first, *rest]):
                result = code.local(self._value(first))
                for each in rest:
                    with code.when(result.get() if isinstance(op, ast.And) else ~result.get()):
                        result.set(self._value(each))
                return result.get()
            case ast.IfExp(test, ast.Call() as first, second):
                holds, result = self._value(test), code.local(0.0)
                for branch, taken in ((first, holds), (second, ~holds)):
                    with code.when(taken):
                        result.set(self._value(branch))
                return result.get()
            case ast.IfExp(test, first, second):
                a, b = self._value(first), self._value(second)
                return code.select(self._value(test), self._held(a) if isinstance(b, int) else a, b)
            case ast.Call(function, arguments):
                return self._call(self._value(function), [self._value(e) for e in arguments])
        raise NotImplementedError(ast.unparse(expression))

    def _call(self, function: Any, arguments: list[Any]) -> Value | None:
        code = self._code
        if isinstance(function, _Reference):
            self._invoke(function.address.name, [self._held(each) for each in arguments])
            return None
        if function in _BUILT_IN:
            same = arguments if function is np.where else code.alike(*arguments)
            return _BUILT_IN[function](*same)
        _, kinds, result = _signature(function)
        operands = [self._held(a, _TYPES.get(k)) for a, k in zip(arguments, kinds, strict=True)]
        room = code.allocate(result or FLOAT)
        self._invoke(f"@{self._module.name_of(function)}", [*operands, room])
        return None if result is None else room.load(result)

    def _invoke(self, callee: str, operands: list[Value]) -> None:
        self._code.emit(VOID, f"call void {callee}({', '.join(map(str, operands))})")
