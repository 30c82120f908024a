"""From a function's text to machine code for this processor, and the cache that keeps it."""

import ctypes
import sys
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from typing import Any

from fitq.solver.compiled.ir import FLOAT, INTEGER, POINTER, Function, Type
from fitq.solver.locks import COMPILING

try:
    # Loading takes 30 ms, which would double the time of the first job if that had to do it.
    import llvmlite.binding as llvm
except (ImportError, OSError):
    llvm = None

MOST_INSTRUCTIONS = 20_000
"""Bounds the time of one compilation, which cannot be interrupted, to under a second."""
_KEPT = 200_000
"""The instructions that the cache may hold: about 80 small kernels, in 6 MB."""
_OVERHEAD = 2_000
"""LLVM's own memory for each function, as the number of instructions that take as much."""
_ATTRIBUTES = 'nounwind alignstack=64 "min-legal-vector-width"="512"'
"""Unless the stack is aligned, a vector that is spilled to it may straddle two pages. The kernel
then takes up to twice as long, by the luck of the calling thread's depth."""

_C_TYPES: dict[Type, Any] = {
    FLOAT: ctypes.c_double,
    INTEGER: ctypes.c_int64,
    POINTER: ctypes.c_void_p,
}


class NotCompilableError(Exception):
    """Raised while a function is being written, to leave its work to NumPy."""


class _Compiler:
    """LLVM, set up for this processor. Its tables take a megabyte, so all functions share them."""

    def __init__(self) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        llvm.check_jit_execution()
        self.features: str = llvm.get_host_cpu_features().flatten()
        self._target = llvm.Target.from_triple(llvm.get_process_triple())
        self._machine = self._target.create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=self.features, opt=1, jit=True
        )

    def load(self, text: str) -> Any:
        """An execution engine that holds the module's code, and frees it when it goes."""
        empty = llvm.parse_assembly("")
        engine = llvm.create_mcjit_compiler(empty, self._target.create_target_machine(jit=True))
        engine.add_object_file(llvm.ObjectFileRef.from_data(self._object_code(text)))
        engine.finalize_object()
        return engine

    def _object_code(self, text: str) -> Any:
        # A context never frees its constants, so each module has its own.
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            module.triple = self._machine.triple
            module.data_layout = str(self._machine.target_data)
            # No optimiser is run: the text is already vectorised, hoisted and free of repeats.
            return self._machine.emit_object(module)


@cache
def _compiler() -> _Compiler | None:
    """There is none if LLVM cannot be loaded, or the system forbids generated code."""
    supported = sys.maxsize > 2**32 and sys.byteorder == "little"
    try:
        return _Compiler() if llvm is not None and supported else None
    except (OSError, RuntimeError):
        return None


@cache
def lanes() -> int:
    """The floats in a vector. Narrower processors take a vector of four in two halves."""
    with COMPILING:
        compiler = _compiler()
    return 8 if compiler is not None and "+avx512dq" in compiler.features else 4


_RETIRED: list[Any] = []
"""Engines whose code is out of use. LLVM is called only under the lock, even to free them."""


class Native:
    """Machine code, which is freed by the first compilation after this object has gone.

    `run` takes a number for each argument, an address for a pointer, and releases the GIL.
    """

    def __init__(self, compiler: _Compiler, code: Function) -> None:
        _RETIRED.clear()
        engine = compiler.load(_module(code))
        weakref.finalize(self, _RETIRED.append, engine)
        signature = ctypes.CFUNCTYPE(None, *(_C_TYPES[each.type] for each in code.arguments))
        self.address: int = engine.get_function_address("main")
        self.run: Callable[..., None] = signature(self.address)

    def __call__(self, *arguments: Any) -> None:
        """As `run`, but arrays stand for their addresses. Their layout is the caller's care."""
        self.run(*[each.ctypes.data if hasattr(each, "ctypes") else each for each in arguments])


def _module(code: Function) -> str:
    def declarations(function: Function) -> Iterator[str]:
        yield from function.declarations
        for callee in function.callees:
            yield from declarations(callee)

    attributes = f"attributes #0 = {{ {_ATTRIBUTES} }}"
    return "\n".join([code.text("main"), *dict.fromkeys(declarations(code)), attributes])


class _Cache:
    """The functions used last. One that is dropped lives on for as long as a caller holds it."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Native | None, int]] = OrderedDict()
        self._size = 0

    def get(self, key: Hashable, write: Callable[[], Function]) -> Native | None:
        with COMPILING:
            if key not in self._entries:
                self._entries[key] = _, size = _compile(write)
                self._size += size
                while self._size > _KEPT:
                    self._size -= self._entries.popitem(last=False)[1][1]
            self._entries.move_to_end(key)
            return self._entries[key][0]


def _compile(write: Callable[[], Function]) -> tuple[Native | None, int]:
    compiler = _compiler()
    try:
        if compiler is not None and len(code := write()) <= MOST_INSTRUCTIONS:
            return Native(compiler, code), len(code) + _OVERHEAD
    except NotCompilableError:
        pass
    return None, MOST_INSTRUCTIONS


_CACHE = _Cache()


def native(key: Hashable, write: Callable[[], Function]) -> Native | None:
    """The function that `write` makes, compiled, and kept under `key`.

    There is none if LLVM is not available, an operation has no compiled form, or the function is
    too long. That depends on the function and the machine alone, never on what is in the cache.
    """
    return _CACHE.get(key, write)
