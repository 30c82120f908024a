"""A function in LLVM's intermediate representation, written with Python's operators.

The text is written directly, because llvmlite's own builder takes longer to describe a kernel than
LLVM takes to compile it. Every name in it is a counter and every number is written as its bits, so
no text of a user's can reach it.

Arithmetic is IEEE's, in the order written. A Python number or a scalar that meets a vector is
spread over its lanes, and an instruction that is repeated is emitted once.
"""

from fitq.solver.compiled.ir.function import Function, Local
from fitq.solver.compiled.ir.value import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    POINTER,
    VOID,
    Operand,
    Type,
    Value,
)

__all__ = [
    "BOOLEAN",
    "FLOAT",
    "INTEGER",
    "POINTER",
    "VOID",
    "Function",
    "Local",
    "Operand",
    "Type",
    "Value",
]
