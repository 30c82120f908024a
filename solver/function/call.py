"""A Python function with each of its arguments bound to columns or to a parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats
from fitq.solver.errors import InputError
from fitq.solver.request.function import PythonFunction


@dataclass(frozen=True, eq=False)
class Call:
    function: PythonFunction
    columns: Mapping[str, Sequence[str]]
    """The columns of each argument that is a variable. Several are stacked, as SciPy takes them."""
    lower: Floats
    upper: Floats
    """The bounds of the parameters, outside which the function is never called."""

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.function.arguments if name not in self.columns)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for names in self.columns.values() for name in names)

    def arguments(self, values: Sequence[Any], places: Mapping[str, Any], stack: Any) -> list[Any]:
        given = dict(zip(self.parameters, values, strict=True))
        for name, own in self.columns.items():
            given[name] = places[own[0]] if len(own) == 1 else stack([places[n] for n in own])
        return [given[name] for name in self.function.arguments]

    def __call__(self, point: Floats, places: Mapping[str, Floats]) -> Array:
        """Call the function on copies of the columns, since it may change them in place."""
        copies = {name: places[name].copy() for name in self.variables}
        size = len(copies[self.variables[0]])
        found = np.asarray(self.function.call(*self.arguments(list(point), copies, np.array)))
        if found.dtype.kind not in "fiubc" or found.size not in (1, size):
            gave = f"shape {found.shape}" if found.dtype.kind in "fiubc" else repr(found.ravel()[0])
            message = f"{self.function.name} must return {size:,} numbers, one a row, not {gave}."
            raise InputError("model", message)
        return found.ravel() if found.size == size else np.full(size, found.item())

    def or_nan(self, point: Floats, places: Mapping[str, Floats]) -> Array:
        """Give NaN where Python's arithmetic raises in place of giving it, as `math` does."""
        try:
            return self(point, places)
        except Exception as error:
            if not (isinstance(error, ArithmeticError) or str(error) == "math domain error"):
                tried = ", ".join(
                    f"{n}={v:.6g}" for n, v in zip(self.parameters, point, strict=True)
                )
                error.add_note(
                    f"fitq was trying {tried}. Bounds keep it from values such as these."
                )
                raise
        return np.full(len(places[self.variables[0]]), np.nan)
