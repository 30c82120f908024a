"""Arrays that know more than their numbers: pint's units, and xarray's names of dimensions.

Neither library is imported, since a caller who has such arrays has done so.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitq.solver.columns import has_unit
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted

_RESPONSES = ("y", "y_imag", "controls")
_ERRORS = {"sigma": "y", "sigma_y": "y", "sigma_x": "x"}


def with_x_last(data: Mapping[str, Any], roles: Mapping[str, Any]) -> dict[str, Any]:
    """Turn each xarray of two dimensions so that its curves run along the last, as x does."""
    turned = dict(data)
    for name in (name for name in data if len(getattr(data[name], "dims", ())) == 2):
        # A formula may call x by another name, and it is then the first column of one dimension.
        names = _columns_of("x", data, roles) or [n for n in data if np.ndim(data[n]) == 1]
        x = data[names[0]] if names else None
        dims = _dimensions_along(x, data[name])
        if len(dims) > 1:
            message = f"x could run along {quoted(dims[0])} or {quoted(dims[1])}."
            advice = f"Give x as the coordinate that is meant, such as array[{dims[0]!r}]."
            raise InputError(f"data.{name}", f"{message} {advice}")
        turned[name] = data[name].transpose(..., *dims)
    return turned


def _dimensions_along(x: Any, stack: Any) -> list[str]:
    """The dimensions of a stack that x may run along: by name, by coordinates, or by length."""
    if named := [dim for dim in getattr(x, "dims", ())[-1:] if dim in stack.dims]:
        return named
    fitting = [dim for dim in stack.dims if np.shape(x) == (stack.sizes[dim],)]
    return [d for d in fitting if d in stack.coords and np.array_equal(stack[d], x)] or fitting


def without_units(
    data: Mapping[str, Any], roles: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the columns as plain numbers, and the unit of each that had one.

    Replicates, controls and errors are put in the unit of what they belong to. Any other two
    columns of one dimension must have one unit, since a formula may add or compare them.
    """
    quantities = {name: found for name in data if has_unit(found := _quantity(name, data[name]))}
    if not quantities:
        return dict(data), {}
    own = {role: _columns_of(role, quantities, roles) for role in ("x", *_RESPONSES, *_ERRORS)}
    responses = [name for role in _RESPONSES for name in own[role]]
    units = dict.fromkeys(responses, quantities[responses[0]].units) if responses else {}
    for role, measured in _ERRORS.items():
        for name in own[role] if own[measured] else ():
            # An error is a difference, so 1 K of it is 1 °C.
            error, value = quantities[name], quantities[own[measured][0]]
            quantities[name] = error - type(error)(0, error.units)
            units[name] = (value - value).units
    firsts: dict[Any, str] = {}
    for name in [name for name in quantities if name not in units]:
        unit = units[name] = quantities[name].units
        if units[other := firsts.setdefault(unit.dimensionality, name)] != unit:
            message = f"{quoted(other)} is in {units[other]}, and {quoted(name)} in {unit}."
            advice = "Convert one with .to(), or give their magnitudes to fit them as they are."
            raise InputError(f"data.{name}", f"{message} {advice}")
    return {**data, **{n: in_unit(n, each, units[n]) for n, each in quantities.items()}}, units


def in_unit(name: str, column: Any, unit: Any) -> Any:
    """Give a quantity's magnitude in a unit. With no unit, or no quantity, nothing is changed."""
    quantity = _quantity(name, column)
    if unit is None or not has_unit(quantity):
        return column
    if not quantity.is_compatible_with(unit):
        message = f"{quoted(name)} is in {quantity.units}, which cannot be put in {unit}."
        raise InputError(f"data.{name}", message)
    return quantity.m_as(unit)


def _quantity(name: str, column: Any) -> Any:
    """A list of quantities as one, in the unit of the first; or the array within an xarray."""
    if isinstance(column, list | tuple) and column and has_unit(first := column[0]):
        return type(first)([in_unit(name, each, first.units) for each in column], first.units)
    return column.data if hasattr(column, "dims") else column


def _columns_of(role: str, data: Mapping[str, Any], roles: Mapping[str, Any]) -> list[str]:
    """The names among the data that are given a role, or else that are called by it."""
    given = roles.get(role, [name for name in data if str(name).lower() == role])
    return [name for name in _flattened(given) if isinstance(name, str) and name in data]


def _flattened(given: Any) -> list[Any]:
    if not isinstance(given, Mapping | list | tuple):
        return [given]
    parts = given.values() if isinstance(given, Mapping) else given
    return [name for part in parts for name in _flattened(part)]
