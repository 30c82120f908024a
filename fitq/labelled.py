"""Data that know more than their numbers: data frames, xarray's dimensions, and pint's units.

None of those libraries is imported, since a caller who has such data has done so.
"""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

import numpy as np

from fitq.solver.columns import has_unit
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted

_RESPONSES = ("y", "y_imag", "controls")
_ERRORS = {"sigma": "y", "sigma_y": "y", "sigma_x": "x"}


def columns_in(table: Any, wanted: Collection[str] = (), along: Any = None) -> dict[str, Any]:
    """Give the columns of a mapping, a structured array, an xarray or any data frame.

    An xarray's coordinates are columns too. Where it has several dimensions, they are those that
    are `wanted`, and those of the dimension `along`, which is by default the last.
    """
    if hasattr(table, "coords"):
        arrays = dict(table.items()) if hasattr(table, "keys") else {table.name or "y": table}
        dims = max((each.dims for each in arrays.values()), key=len, default=())
        named = [table[n].dims for n in wanted if n in table.coords and table[n].ndim == 1]
        own = (along,) if along in dims else next(iter(named), dims[-1:])
        return {n: c for n, c in table.coords.items() if n in wanted or c.dims == own} | arrays
    if table is None or hasattr(table, "keys"):
        return {name: table[name] for name in (() if table is None else table.keys())}
    if isinstance(table, np.ndarray):
        return {name: table[name] for name in table.dtype.names or ()}
    import narwhals

    frame = narwhals.from_native(table)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    return {each.name: plain_column(each) for each in frame.iter_columns()}


def is_table(data: Any) -> bool:
    """Whether data are several named columns. A pandas Series has keys too, but is one column."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if hasattr(data, "keys"):
        return bool(getattr(data, "ndim", 2) == 2)
    return _narwhals_class(data).endswith("Frame")


def plain_column(column: Any) -> Any:
    """Give a series of polars or Arrow as an array or a list, and any other column as it is."""
    if hasattr(column, "keys") or _narwhals_class(column) != "Series":
        return column
    import narwhals

    series = narwhals.from_native(column, series_only=True)
    return series.to_numpy() if series.dtype.is_numeric() else series.to_list()


def _narwhals_class(data: Any) -> str:
    if data is None or isinstance(data, np.ndarray | list | tuple | Mapping | str | Real):
        return ""
    import narwhals  # A fit of arrays needs only NumPy and SciPy.

    return type(narwhals.from_native(data, allow_series=True, pass_through=True)).__name__


def aligned(
    data: Mapping[str, Any], roles: Mapping[str, Any], axis: Any, maps: Collection[str]
) -> tuple[dict[str, Any], Any, Any]:
    """Give each xarray the dimensions of the stack among them, by name and in its order.

    Also give the axes along which the curves run, and the stack's dimensions and coordinates.
    """
    arrays = {name: each for name, each in data.items() if hasattr(each, "dims")}
    name = max((n for n in arrays if n not in maps), key=lambda n: arrays[n].ndim, default="")
    if not name or (stack := arrays[name]).ndim < max(
        2, *(getattr(c, "ndim", 1) for c in data.values())
    ):
        return dict(data), axis, None
    if axis is None:
        # A formula may call x by another name, and it is then the first column of one dimension.
        names = _columns_of("x", data, roles)
        names = names or [n for n in data if np.ndim(data[n]) == 1 and n not in maps][:1]
        axis = [dim for each in names for dim in _dimensions_along(data[each], stack, name)]
    given = axis if isinstance(axis, list | tuple) else [axis]
    axes = list(dict.fromkeys(stack.dims.index(e) if e in stack.dims else e for e in given))
    turned = dict(data)
    for own, array in arrays.items():
        if not set(array.dims) <= set(stack.dims):
            continue  # Its shape must then tell.
        for dim in set(array.dims) & array.coords.keys() & stack.coords.keys():
            if not np.array_equal(array[dim], stack[dim]):
                message = f"{quoted(own)} and {quoted(name)} differ in their {quoted(dim)}."
                raise InputError(f"data.{own}", f"{message} Align them, as xarray.align does.")
        if array.ndim > 1 or own in maps or not {*map(stack.dims.index, array.dims)} <= {*axes}:
            whole = array.expand_dims([dim for dim in stack.dims if dim not in array.dims])
            turned[own] = whole.transpose(*stack.dims)
    return turned, axes or None, (stack.dims, stack.coords.to_dataset().coords)


def _dimensions_along(x: Any, stack: Any, name: str) -> list[str]:
    """The dimensions of a stack that x runs along: by name, by coordinates, or by length."""
    if named := [dim for dim in getattr(x, "dims", ()) if dim in stack.dims]:
        return named if len(named) < stack.ndim else named[-1:]
    fitting = [dim for dim in stack.dims if np.shape(x) == (stack.sizes[dim],)]
    dims = [d for d in fitting if d in stack.coords and np.array_equal(stack[d], x)] or fitting
    if len(dims) > 1:
        message = f"x could run along {quoted(dims[0])} or {quoted(dims[1])}."
        advice = f"Give x as the coordinate that is meant, such as array[{dims[0]!r}]."
        raise InputError(f"data.{name}", f"{message} {advice}")
    return dims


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
