"""Slips in a request that are legal, but likely to be the cause when its fit goes wrong."""

from collections.abc import Iterator

import numpy as np

from fitq.solver.naming import quoted
from fitq.solver.problem.design import Design

_FAR_FROM_ZERO = 30
_CONSTANTS = {
    **dict.fromkeys(("PI", "Pi"), "pi for the constant"),
    **dict.fromkeys("ij", "1j for the imaginary unit"),
}


def hints(design: Design) -> Iterator[str]:
    binding, data = design.binding, design.request.data
    functions = frozenset().union(*(each.model.functions for each in binding.responses))
    typed = binding.parameters if binding.catalogue is None else ()
    if "e" in typed and "pow" in functions:
        yield "Here e is a parameter: write exp(…) for the exponential."
    for name in (name for name in typed if name in _CONSTANTS):
        yield f"Here {name} is a parameter: write {_CONSTANTS[name]}."
    if len(design.layout.groups) > 1 and not any(s.per_group for s in design.layout.specs.values()):
        yield "All groups share every parameter: mark some per_group, or fit the groups as a batch."
    if design.options.loss_scale is not None:
        yield "Check that loss_scale is not far below the noise, or leave it to be estimated."
    columns = {name.casefold(): name for name in data if name not in binding.variables}
    for name in typed:
        if name.casefold() in columns:
            column_name = quoted(columns[name.casefold()])
            yield f"Here {name} is a parameter: did you mean the column {column_name}?"
        elif name == "x" and data:
            yield "Here x is a parameter: to make it a variable, name its column in columns.x."
    for name in binding.variables:
        if name in ("sigma", "weight") or (
            name != "x" and {name, "x"} <= binding.aliases.keys() and binding.aliases["x"] == name
        ):
            yield f"Here {name} is a column of the data, not a parameter."
        column = data[name]
        if column.dtype.kind == "f" and functions & {"exp", "pow"}:
            low, high = float(np.nanmin(column)), float(np.nanmax(column))
            if low > _FAR_FROM_ZERO * (high - low) > 0:
                yield (
                    f"Column {quoted(name)} is far from zero for its range. If the model has no "
                    f"parameter for position, subtract {low:.10g} from it."
                )
