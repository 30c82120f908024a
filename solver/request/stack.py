"""A stack: an array of any dimensions, with a curve at each place of a map.

The solver sees a matrix with a row for each curve inside the mask. A request is stored in that
form, with the stack's `shape`, by which the results are laid out as maps again.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices
from fitq.solver.censoring import has_censored
from fitq.solver.declaration import Section, declared
from fitq.solver.errors import InputError, OverLimit
from fitq.solver.naming import choices, quoted


@dataclass(frozen=True)
class Stack(Section):
    """How the curves lie in an array of any dimensions. The other axes make the maps."""

    axis: tuple[int, ...] = declared(
        "The axis along which each curve runs, or the axes of an image. By default the last.",
        int | list[int],
        (),
        most=8,
    )
    mask: str | None = declared(
        "A map that is true or 1 where a curve is to be fitted. By default, one called mask.", str
    )
    constants: tuple[str, ...] = declared(
        "Maps that hold one known value for each curve, which the model reads by name.",
        list[str],
        (),
        most=200,
    )
    starts: Mapping[str, str] = declared(
        "By parameter: a map of its starts.", dict[str, str], {}, most=200
    )
    shape: tuple[int, ...] = declared(
        "The stack's shape, if the data have a list for each curve inside the mask, as in JSON.",
        list[int],
        (),
        minimum=1,
        most=16,
    )
    held: Mapping[str, Array] = field(default_factory=dict, compare=False)
    """The mask and the starts, which no model reads."""
    coordinates: Any = field(default=None, compare=False)
    """In a library call, xarray's dimensions and coordinates. They are not stored."""

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        axis = values.pop("axis", ())
        return cls(axis=(axis,) if isinstance(axis, int) else axis, **values)

    @property
    def map_shape(self) -> tuple[int, ...]:
        return tuple(size for axis, size in enumerate(self.shape) if axis not in self.axis)

    @property
    def curve_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.axis)

    @cached_property
    def inside(self) -> Indices | None:
        """The place of each curve in a flattened map, if there is a mask."""
        return None if self.mask is None else np.flatnonzero(self.held[self.mask])

    @property
    def count(self) -> int:
        return math.prod(self.map_shape) if self.inside is None else len(self.inside)

    def labels(self, curves: Indices) -> list[str]:
        """Name curves by their places, such as '3,17'."""
        places = curves if self.inside is None else self.inside[curves]
        indices = (each.tolist() for each in np.unravel_index(places, self.map_shape))
        return [",".join(map(str, place)) for place in zip(*indices, strict=True)]

    def curve_at(self, place: Sequence[int]) -> int:
        if len(place) != len(self.map_shape):
            raise IndexError(f"The maps have the shape {self.map_shape}.")
        within = tuple(range(size)[n] for n, size in zip(place, self.map_shape, strict=True))
        flat = int(np.ravel_multi_index(within, self.map_shape))
        if self.mask is not None and not self.held[self.mask][flat]:
            raise IndexError(f"{tuple(place)} is outside the mask.")
        return flat if self.inside is None else int(self.inside.searchsorted(flat))

    def as_map(self, figures: Array) -> Array:
        """Lay out an entry for each curve, with NaN, false or no text outside the mask."""
        if self.inside is not None:
            gap = {"b": False, "O": "", "U": ""}.get(figures.dtype.kind, np.nan)
            whole = np.full((math.prod(self.map_shape), *figures.shape[1:]), gap, figures.dtype)
            whole[self.inside] = figures
            figures = whole
        return figures.reshape((*self.map_shape, *figures.shape[1:]))

    def as_stack(self, curves: Array) -> Array:
        """Lay out curves of any shape, with their own axes where the data's are."""
        own, whole = curves.ndim - 1, self.as_map(curves)
        places = self.axis if own == len(self.axis) else range(self.axis[0], self.axis[0] + own)
        return np.moveaxis(whole, range(-own, 0), places)

    def rows_of(self, array: Array) -> Array:
        """Give a row for each curve of an array whose other axes broadcast to the maps."""
        moved = np.moveaxis(array, self.axis, range(-len(self.axis), 0))
        whole = np.broadcast_to(moved, self.map_shape + moved.shape[len(self.map_shape) :])
        if self.inside is not None:
            whole = whole[np.unravel_index(self.inside, self.map_shape)]
        return whole.reshape(self.count, -1)

    def stored(self, data: Mapping[str, Array]) -> dict[str, Array]:
        """Give the data from which `read_stack` makes these again."""
        return {**data, **{name: data[name][:, :1] for name in self.constants}, **self.held}

    def start_of(self, name: str) -> Floats:
        """Give a parameter's start in each curve, or NaN where it has none."""
        starts = self.held[self.starts[name]].ravel()
        return np.where(np.isfinite(starts), starts, np.nan)


def holds_stack(data: Mapping[str, Array]) -> bool:
    """Say whether data are a stack, although the request does not say so."""
    mask = data.get("mask")
    return any(
        each.ndim > 2
        or (mask is not None and each.ndim == 2 and mask.shape == each.shape[:1] != each.shape[1:])
        for each in data.values()
    )


def read_stack(
    stack: Stack, data: Mapping[str, Array], most: int
) -> tuple[Stack, dict[str, Array]]:
    """Give a stack with its shape and axes settled, and its data with a row for each curve.

    A constant becomes a row too, which takes no memory. `most` is the limit on values.
    """
    maps = [*filter(None, [stack.mask]), *stack.constants, *stack.starts.values()]
    for name in maps:
        if name not in data:
            advice = choices(name, data, "columns")
            raise InputError("stack", f"There is no column {quoted(name)}. {advice}")
        if data[name].dtype.kind not in "fiub" and name != stack.mask:
            raise InputError(f"data.{name}", f"{quoted(name)} must hold numbers.", column=name)
    if stack.shape:
        stack = _with_axes(stack, stack.shape, {})
        stack = replace(stack, held=_mask(stack, data, (math.prod(stack.map_shape),)))
        flat = {name: column for name, column in data.items() if name != stack.mask}
    else:
        stack, flat = _flattened(stack, data, maps, most)
    shape = stack.count, math.prod(stack.curve_shape)
    for name, column in flat.items():
        wanted = (shape[0], 1) if name in (*stack.constants, *stack.starts.values()) else shape
        if column.shape != wanted and (name in maps or column.ndim > 1):
            message = f"{quoted(name)} must have {wanted[0]:,} lists of {wanted[1]:,}"
            raise InputError(f"data.{name}", f"{message}, one for each curve of the stack.")
    _check_size(math.prod(shape) * len(stack.constants), most)
    starts = {name: flat.pop(name).astype(np.float64) for name in set(stack.starts.values())}
    for name in stack.constants:
        if name in starts:
            raise InputError("stack", f"{quoted(name)} cannot be both a constant and a start.")
        flat[name] = np.broadcast_to(flat[name].astype(np.float64), shape)
    return replace(stack, held={**stack.held, **starts}), flat


def _flattened(
    stack: Stack, data: Mapping[str, Array], maps: Sequence[str], most: int
) -> tuple[Stack, dict[str, Array]]:
    others = {name: column for name, column in data.items() if name not in maps}
    shape = max(((e.ndim, e.size, e.shape) for e in others.values()), default=(0, 0, ()))[2]
    if len(shape) < 2 or not math.prod(shape):
        message = "A mask, an axis, or constants and starts for each curve need a stack: an array"
        raise InputError("stack", f"{message} of curves, with two dimensions or more.")
    stack = _with_axes(stack, shape, others)
    if stack.mask is None and "mask" in others and others["mask"].shape != stack.curve_shape:
        stack = replace(stack, mask="mask")
    stack = replace(stack, held=_mask(stack, data, stack.map_shape))
    flat, constants, size = {}, [*stack.constants], math.prod(stack.curve_shape)
    for name, column in data.items():
        if name == stack.mask:
            continue
        labels = column.dtype.kind == "O" and not has_censored(column)
        if name not in maps and (_is_shared(stack, column) or labels):
            flat[name] = column.ravel()
            continue
        if column.ndim == len(shape) - len(stack.axis):
            column = np.expand_dims(column, stack.axis)
        if not _broadcasts(column.shape, shape) or column.dtype.kind not in "fiubcO":
            raise _misfit(stack, name, data[name].shape, name in maps)
        if all(column.shape[axis] == 1 for axis in stack.axis):
            constants += [name] * (name not in maps)
        elif name in maps:
            raise _misfit(stack, name, column.shape, True)
        _check_size(stack.count * size * (sum(each.ndim > 1 for each in flat.values()) + 1), most)
        flat[name] = stack.rows_of(column)
    return replace(stack, constants=tuple(constants)), flat


def _with_axes(stack: Stack, shape: tuple[int, ...], data: Mapping[str, Array]) -> Stack:
    """Count the axes from 0. By default they are the last, or those of an image's variables."""
    shapes = {column.shape for column in data.values()}
    count = next((n for n in range(1, len(shape)) if shape[-n:] in shapes), 1)
    given = stack.axis or range(-count, 0)
    axes = sorted({axis % len(shape) for axis in given if -len(shape) <= axis < len(shape)})
    if not len(given) == len(axes) < len(shape):
        message = f"The stack has the shape {shape}, so its curves cannot run along that axis."
        raise InputError("stack.axis", message)
    return replace(stack, shape=shape, axis=tuple(axes))


def _mask(stack: Stack, data: Mapping[str, Array], shape: tuple[int, ...]) -> dict[str, Array]:
    if stack.mask is None:
        return {}
    mask = data[stack.mask]
    if mask.dtype.kind == "O":  # A list of true and false is read as labels.
        mask = np.select([mask == "true", mask == "false"], [1, 0], np.nan)
    if _broadcasts(mask.shape, stack.shape) and all(mask.shape[n] == 1 for n in stack.axis):
        mask = np.broadcast_to(mask.squeeze(stack.axis), stack.map_shape).reshape(shape)
    if mask.shape != shape:
        raise _misfit(stack, stack.mask, mask.shape, True)
    if not (((mask == 0) | (mask == 1)).all() and mask.any()):
        message = "The mask must be true or 1 for some curves, and false or 0 for all others."
        raise InputError("stack.mask", f"{message} Compare it with a number, as in mask > 0.")
    return {stack.mask: mask.ravel().astype(np.uint8)}


def _is_shared(stack: Stack, column: Array) -> bool:
    """Say whether all curves share a column. The edges of a histogram's bins are one more."""
    own, size = stack.curve_shape, math.prod(stack.curve_shape)
    broadcast = tuple(n if axis in stack.axis else 1 for axis, n in enumerate(stack.shape))
    edges = column.shape == (size + 1,) != stack.map_shape
    return edges or column.shape in (own, (size,)) or column.shape == broadcast != stack.shape


def _broadcasts(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    return len(own) == len(shape) and all(a in (1, b) for a, b in zip(own, shape, strict=True))


def _misfit(stack: Stack, name: str, shape: tuple[int, ...], is_map: bool) -> InputError:
    wanted = f"the maps have {stack.map_shape}"
    wanted += "" if is_map else f" and the curves {stack.curve_shape}"
    advice = f"If the curves do not run along axis {', '.join(map(str, stack.axis))}, set axis."
    return InputError(
        f"data.{name}", f"{quoted(name)} has the shape {shape}, but {wanted}. {advice}"
    )


def _check_size(values: int, most: int) -> None:
    if values > most:
        message = f"Written out for each curve, the data hold more than {most:,} values"
        raise OverLimit("data", f"{message}: split the job.")


def as_groups(stack: Stack, data: Mapping[str, Array], most: int) -> dict[str, Array]:
    """Give the curves of a stack end to end, as the groups of one fit."""
    if stack.starts:
        raise InputError("stack.starts", "In one fit, give a group its start by name, as in k[0].")
    shape = stack.count, math.prod(stack.curve_shape)
    _check_size(math.prod(shape) * (len(data) + 1), most)
    for name, column in data.items():
        if column.shape[-1] != shape[1] or name == "group":
            message = f"Each row of the matrix is a group, with {shape[1]:,} values"
            raise InputError(f"data.{name}", f"{message}, so {quoted(name)} has no place.")
    long = {name: np.broadcast_to(column, shape).ravel() for name, column in data.items()}
    labels = np.array(stack.labels(np.arange(shape[0])), dtype=object)
    return long | {"group": labels.repeat(shape[1])}
