"""The values that the integrator's procedures share, laid out for machine code to read."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, TypeAlias

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.compiled.engine import Native

LANES = 8
"""The numbers in a compiled `Row`. Run by Python, a row is wider if need be."""

Row: TypeAlias = Any
"""A quantity in lane 0, and its derivatives by some parameters in the other lanes."""
Rows: TypeAlias = Floats
Equations: TypeAlias = Callable[[Rows, Rows, Floats, Rows], None]
"""Given the states, the parameters and the scalars, fills in the rows of some expressions."""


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
            fields.setdefault("_copy", _layout(kind)(*(plain(fields[n]) for n in fields_of(kind))))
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
    if isinstance(value, np.ndarray):
        return ctypes.addressof(ctypes.c_char.from_buffer(value.data)) if value.size else 0
    if isinstance(value, Native):
        run: Any = value.run
        return ctypes.cast(run, ctypes.c_void_p).value
    return value.address if isinstance(value, Record) else value


def rows(count: int, lanes: int) -> Rows:
    """Rows of zeros that begin on a cache line, since a row across two is slow to store."""
    room = np.zeros((count + 1) * lanes + LANES)
    skipped = -room.ctypes.data // room.itemsize % LANES
    return room[skipped : skipped + count * lanes].reshape(count, lanes)
